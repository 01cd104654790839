"""The registered scenarios. A released id never changes: a change gets a new version beside it."""

import copy
import importlib
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, get_env_id

NAMESPACE = "InverterGym"
ENTRY_POINT = "inverter_gym:InverterEnv"
VECTOR_ENTRY_POINT = "inverter_gym:InverterVectorEnv"
EPISODE_STEPS = 2000

_RANDOM_LOAD = {
    "load": {"kind": "random", "low": 40.0, "high": 200.0, "mean_interval": 0.02},
    "random_start": True,
}
_HARDWARE = {
    "off_mode": "diodes",
    "dead_time": 1e-6,
    "delay": 50e-6,
    "noise": {"voltage": 1.0, "current": 0.05},
    "spread": {"l1": 0.15, "l2": 0.15, "c": 0.15, "u_dc": 0.05},
}
_BRIDGE = {"kind": "constant", "ohms": 150.0, "rectifier": {"capacitance": 330e-6, "precharge": 340.0}}

SCENARIOS: dict[str, tuple[str, dict[str, Any]]] = {
    "Nominal-v0": ("the paper's plant with a constant 100 Ω load", {}),
    "LoadShift-v0": (
        "the paper's load shifts: 100, 150, 50, 100 Ω",
        {"load": {"kind": "steps", "times": [0.0, 0.02, 0.05, 0.08], "ohms": [100.0, 150.0, 50.0, 100.0]}},
    ),
    "RandomLoad-v0": ("the paper's plant with random load steps, 40 to 200 Ω", _RANDOM_LOAD),
    "Realistic-v0": ("RandomLoad with diodes, dead time, delay, noise and spread", _RANDOM_LOAD | _HARDWARE),
    "Rectifier-v0": (
        "Realistic hardware feeding a diode bridge",
        {"load": _BRIDGE, "random_start": True} | _HARDWARE,
    ),
}


def register() -> None:
    for name, (_, kwargs) in SCENARIOS.items():
        gymnasium.register(
            f"{NAMESPACE}/{name}",
            entry_point=ENTRY_POINT,
            vector_entry_point=VECTOR_ENTRY_POINT,
            max_episode_steps=EPISODE_STEPS,
            kwargs=copy.deepcopy(kwargs),
        )


def find_spec(env: str) -> EnvSpec:
    """The registration of an id of ours, as `gymnasium.make` takes it. The namespace may be left out too."""
    module, _, name = env.rpartition(":") if isinstance(env, str) else ("", "", "")
    if module:
        try:
            importlib.import_module(module)
        except (ImportError, TypeError) as error:
            raise ValueError(f"cannot import the module of the environment {env!r}: {error}") from None
    known = {key: spec for key, spec in gymnasium.registry.items() if spec.entry_point == ENTRY_POINT}
    for full in (name, f"{NAMESPACE}/{name}"):
        versions = [
            spec for key, spec in known.items() if full in (key, get_env_id(spec.namespace, spec.name, None))
        ]
        if versions:
            return max(versions, key=lambda spec: spec.version or 0)
    raise ValueError(f"unknown environment {env!r}; the ids are {', '.join(known)}")
