"""`export`: a learned policy as a file for other runtimes."""

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from inverter_agents._export.c99 import c_source, check_prefix
from inverter_agents._export.exportable import Exportable
from inverter_agents._export.footprint import footprint
from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.guard import CurrentGuard
from inverter_agents._policies.learned import LearnedPolicy
from inverter_gym._internal import (
    Scenario,
    Supervisor,
    atomic_write,
    check_writable,
    checks,
    policy_name,
    require_extra,
)


def export(
    policy: Any,
    env: str,
    *,
    format: str,
    out: str | os.PathLike[str],
    config: Mapping[str, Any] | None = None,
    force: bool = False,
    prefix: str = "inverter_policy",
    allow_pickle: bool = False,
) -> dict[str, int]:
    """Write a learned policy, features and any current guard included.

    Args:
        policy: a pretrained name, a policy file, what `train` returned, or a Stable-Baselines3 model or
            its file.
        env, config: the environment that it is to control.
        format: "onnx", from observations to actions; "c", from volts and amperes to switch states or
            duties; or "fmu", that C as a block for other simulators.
        force: replace an existing file.
        prefix: what every name in the C file begins with, so that several policies link in one program.
        allow_pickle: needed for a Stable-Baselines3 file, whose loading runs any code that it holds.

    Returns:
        "multiply_adds" and "other_operations" in a decision, and estimates of the C file's "flash_bytes",
        "ram_bytes" and, as a part of those, "stack_bytes", built by gcc -O2 for a Cortex-M7.
    """
    checks.choice("format", format, ("onnx", "c", "fmu"))
    check_prefix(prefix)
    check_writable([Path(out)], force)
    scenario = Scenario.resolve(env, config)
    base = scenario.make(1)
    exportable = _exportable(policy, scenario, base, allow_pickle).trimmed()
    if format == "c":
        content = c_source(exportable, prefix).encode()
    elif format == "fmu":
        require_extra("export", only="fmpy")
        from inverter_agents._export.fmu import fmu_bytes

        content = fmu_bytes(exportable, prefix)
    else:
        require_extra("export")
        from inverter_agents._export.onnx_model import onnx_bytes

        content = onnx_bytes(exportable, base.observation_units)
    with atomic_write(Path(out)) as target:
        target.write(content)
    return footprint(exportable)


class _Opened(Supervisor):
    """Its `supervised` is any policy, opened as a guard opens its own."""

    needed_sensors, tracks, leg_levels = (), ("voltage", "current"), (2, 3)

    def decide(self, *_: Any) -> NoReturn:
        raise TypeError("this only opens a policy")


def _exportable(policy: Any, scenario: Scenario, base: Any, allow_pickle: bool) -> Exportable:
    built, limit = _Opened(base, policy, allow_pickle).supervised, None
    if isinstance(built, CurrentGuard):
        if built.options.get("anticipate"):
            raise ValueError("a guard with anticipate=true cannot be exported")
        built, limit = built.supervised, built.options["current_limit"]

    if isinstance(built, NetworkPolicy):
        if limit and built.nominal.grid:
            raise ValueError(
                "a grid policy exports with its own guard only; give current_limit to the policy"
            )
        if limit:
            built = built.rebuilt(base, min(limit, built._limit or math.inf))  # it may have its own guard
        return _learned(built.rebuilt(base) if built is policy else built)
    if not hasattr(built, "normaliser"):
        raise ValueError(
            f"only learned policies and Stable-Baselines3 models can be exported, and {policy_name(policy)} "
            "is neither"
        )
    from inverter_agents._export.sb3 import exportable_model

    try:
        exportable = exportable_model(built, scenario, limit)
    except ValueError as error:
        raise ValueError(f"cannot export {policy_name(policy)}: {error}") from None
    for caution in exportable.cautions:
        warnings.warn(caution, stacklevel=3)
    return exportable


def _learned(policy: NetworkPolicy) -> Exportable:
    program = policy._program()
    return Exportable(
        program,
        policy._layers,
        ["Relu"] * (len(policy._layers) - 1) + ["Identity"],
        policy.nominal,
        policy._period,
        policy._limit,
        policy._cautions_on(policy.nominal),
        learned_limit=policy._learned_limit,
        legs_fail_alone=isinstance(policy, LearnedPolicy) and len(program.features) == 3,
        holds_budget=policy.nominal.grid is not None,
        metadata=policy.metadata,
    )
