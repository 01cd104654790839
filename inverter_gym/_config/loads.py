"""The `load` setting: a resistance schedule, and what lies between it and the line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._config.csv_profile import MAX_OHMS, read_profile
from inverter_gym._support import checks

_CIRCUIT_KEYS = ("inductance", "rectifier")
_COMMON_KEYS = ("kind", *_CIRCUIT_KEYS)
# For each kind: the required keys, then the optional ones.
_KIND_KEYS = {
    "constant": ((), ("ohms",)),
    "steps": (("times", "ohms"), ()),
    "random": ((), ("low", "high", "distribution", "mean_interval", "per_phase")),
    "csv": (("path",), ("time_unit", "decimal", "encoding")),
}


@dataclass(frozen=True)
class RandomSteps:
    """Resistances drawn from [low, high] Ω, held for exponential times with a mean of `mean_interval` s."""

    low: float
    high: float
    distribution: str
    mean_interval: float
    per_phase: bool


@dataclass(frozen=True, eq=False)
class Load:
    """`ohms[k]` (3 phases, inf for open) holds from `times[k]` s on, unless `random` replaces them."""

    times: np.ndarray
    ohms: np.ndarray
    random: RandomSteps | None
    inductance: float  # H, in series
    capacitance: float  # F, behind a diode bridge; 0 without one
    precharge: float  # V on that capacitor at reset


def parse_load(value: Any, r_load: float) -> Load:
    """Check a `load` mapping. `r_load` (Ω) holds until its first step."""
    value = {"kind": "constant"} if value is None else value
    if not isinstance(value, Mapping):
        raise ValueError(f"load must be a mapping with a 'kind' ({', '.join(_KIND_KEYS)}), got {value!r}")
    kind = checks.choice("load.kind", value.get("kind"), _KIND_KEYS)
    required, optional = _KIND_KEYS[kind]
    given = checks.section(f"a {kind} load", value, _COMMON_KEYS + required + optional, required)

    if kind == "steps":
        times, ohms = _steps(given)
    elif kind == "csv":
        times, ohms = read_profile(given["path"], **{key: given[key] for key in optional if key in given})
    else:
        times, ohms = np.zeros(1), np.array([_phase_ohms("load.ohms", given.get("ohms", r_load))])
    if times[0] > 0:
        times, ohms = np.insert(times, 0, 0.0), np.insert(ohms, 0, r_load, axis=0)

    capacitance = precharge = 0.0
    if given.get("rectifier") is not None:
        bridge = checks.section(
            "load.rectifier", given["rectifier"], ("capacitance", "precharge"), ("capacitance",)
        )
        capacitance = checks.positive("load.rectifier.capacitance", bridge["capacitance"])
        precharge = checks.number("load.rectifier.precharge", bridge.get("precharge", 0.0), high=1e9)
    inductance = checks.number("load.inductance", given.get("inductance", 0.0), high=1e9)
    return Load(times, ohms, _random(given) if kind == "random" else None, inductance, capacitance, precharge)


def with_schedule(load: Mapping[str, Any], schedule: dict[str, Any]) -> dict[str, Any]:
    """A `load` mapping with other resistances, behind the same inductance and rectifier."""
    return schedule | {key: load[key] for key in _CIRCUIT_KEYS if key in load}


def _steps(given: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    times = [checks.number("load.times", time) for time in checks.items("load.times", given["times"])]
    ohms = [_phase_ohms("load.ohms", entry) for entry in checks.items("load.ohms", given["ohms"])]
    if not times or len(times) != len(ohms):
        raise ValueError(
            f"load.times and load.ohms need the same length, at least 1; got {len(times)} and {len(ohms)}"
        )
    checks.increasing("load.times", times)
    return np.array(times), np.array(ohms)


def _random(given: dict[str, Any]) -> RandomSteps:
    low = checks.positive("load.low", given.get("low", 40.0), MAX_OHMS)
    return RandomSteps(
        low,
        checks.number("load.high", given.get("high", 200.0), low, MAX_OHMS),
        checks.choice("load.distribution", given.get("distribution", "uniform"), ("uniform", "log-uniform")),
        checks.positive("load.mean_interval", given.get("mean_interval", 0.02)),
        checks.flag("load.per_phase", given.get("per_phase", False)),
    )


def _phase_ohms(name: str, entry: Any) -> list[float]:
    values = checks.items(f"a per-phase entry of {name}", entry, 3) if checks.is_list(entry) else [entry] * 3
    return [
        math.inf if isinstance(value, str) and value == "open" else checks.positive(name, value, MAX_OHMS)
        for value in values
    ]
