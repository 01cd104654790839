"""`export`: a learned policy as a file for other runtimes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from inverter_agents._export.c99 import c_source
from inverter_agents._policies.learned import LearnedPolicy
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
) -> None:
    """Write a learned policy, features included.

    Args:
        policy: a pretrained name, a policy file, or what `train` returned.
        env, config: the environment whose observations an ONNX model will take.
        format: "onnx", from observations to actions; or "c", from volts and amperes to switch states.
        force: replace an existing file.
    """
    checks.choice("format", format, ("onnx", "c"))
    check_writable([Path(out)], force)
    base = Scenario.resolve(env, config).make(1)
    built = make_policy(policy, base) if isinstance(policy, str | os.PathLike) else policy
    if not isinstance(built, LearnedPolicy):
        raise ValueError(f"only learned policies can be exported, and {policy_name(policy)} is not one")
    if format == "c":
        content = c_source(built._file).encode()
    else:
        require_extra("export")
        from inverter_agents._export.onnx_model import onnx_bytes

        content = onnx_bytes(built._file, base.observation_units.reshape(3, -1)[0])
    with atomic_write(Path(out)) as file:
        file.write(content)
