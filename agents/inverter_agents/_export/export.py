"""`export`: a learned policy as a file for other runtimes."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from inverter_agents._export.c99 import c_source, check_prefix, footprint
from inverter_agents._policies.guard import CurrentGuard
from inverter_agents._policies.learned import LearnedPolicy
from inverter_agents._policies.recurrent import RecurrentPolicy
from inverter_gym import make_policy
from inverter_gym._internal import Scenario, atomic_write, check_writable, checks, policy_name, require_extra


def export(
    policy: Any,
    env: str,
    *,
    format: str,
    out: str | os.PathLike[str],
    config: Mapping[str, Any] | None = None,
    force: bool = False,
    prefix: str = "inverter_policy",
) -> dict[str, int]:
    """Write a learned policy, features and any current guard included.

    Args:
        policy: a pretrained name, a policy file, or what `train` returned.
        env, config: the environment that it is to control.
        format: "onnx", from observations to actions; or "c", from volts and amperes to switch states.
        force: replace an existing file.
        prefix: what every name in the C file begins with, so that several policies link in one program.

    Returns:
        "multiply_adds" and "other_operations" in a decision, and estimates of the C file's "flash_bytes"
        and "ram_bytes" on a Cortex-M7.
    """
    checks.choice("format", format, ("onnx", "c"))
    check_prefix(prefix)
    check_writable([Path(out)], force)
    base = Scenario.resolve(env, config).make(1)
    built = make_policy(policy, base) if isinstance(policy, str | os.PathLike) else policy
    learned = built.supervised if isinstance(built, CurrentGuard) else built
    if isinstance(learned, RecurrentPolicy):
        raise ValueError(
            f"only policies that set the switches can be exported, and {policy_name(policy)} gives duties"
        )
    if not isinstance(learned, LearnedPolicy):
        raise ValueError(f"only learned policies can be exported, and {policy_name(policy)} is not one")
    if isinstance(built, CurrentGuard):
        if built.options.get("anticipate"):
            raise ValueError("a guard with anticipate=true cannot be exported")
        limit = min(built.options["current_limit"], learned._limit or math.inf)  # it may have its own guard
        learned = LearnedPolicy(base, learned._file, True, limit)
    elif built is policy:
        learned = learned.rebuilt(base)
    program, file = learned._program(), learned._file
    if format == "c":
        period = learned.nominal.dt if learned._features.scales else file.metadata["constants"]["dt"]
        content = c_source(program, file.layers, period, learned._limit, prefix).encode()
    else:
        require_extra("export")
        from inverter_agents._export.onnx_model import onnx_bytes

        content = onnx_bytes(program, file, base.observation_units)
    with atomic_write(Path(out)) as target:
        target.write(content)
    return footprint(program, file.layers)
