"""The `load` setting: each load's resistance over time, what lies before it, and when it is connected."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverter_gym._config.profile.quantities import MAX_OHMS
from inverter_gym._config.profile.read import OPTIONS, Profile, read_profile
from inverter_gym._support import checks

MAX_LOADS = 6  # three phases of these, with the filter's branches, fit a set of 31 bits
_CIRCUIT_KEYS = ("inductance", "power_factor", "rectifier", "connected")
# For each kind: the required keys, then the optional ones.
_KIND_KEYS = {
    "constant": ((), ("ohms", *_CIRCUIT_KEYS)),
    "steps": (("times", "ohms"), _CIRCUIT_KEYS),
    "random": ((), ("low", "high", "distribution", "mean_interval", "per_phase", *_CIRCUIT_KEYS)),
    "csv": (("path",), (*OPTIONS, *_CIRCUIT_KEYS)),
    "iec-62040-3": (("rating",), ("connected",)),
    "parallel": (("loads",), ("rating",)),
}
BRIDGE_OHMS = 1.22**2 / 0.66  # by IEC 62040-3: the resistance behind a bridge, over the impedance of its VA
_WORDS = {"open": math.inf, "short": 0.0}

Range = tuple[float, float]


@dataclass(frozen=True)
class RandomSteps:
    """Resistances drawn from [low, high] Ω, held for exponential times with a mean of `mean_interval` s."""

    low: float
    high: float
    distribution: str
    mean_interval: float
    per_phase: bool


@dataclass(frozen=True)
class RandomConnection:
    """Connected at the start with this `chance`, then on and off in turn for times in s from these ranges."""

    on: Range
    off: Range
    chance: float
    per_phase: bool


@dataclass(frozen=True, eq=False)
class Load:
    """`ohms[k]` (3 phases; inf is open, 0 a short) holds from `times[k]` s on, unless it is `random`."""

    times: np.ndarray
    ohms: np.ndarray
    random: RandomSteps | None = None
    inductance: float = 0.0  # H, in series
    power_factor: Range | None = None  # drawn from these. `ohms` is then the impedance's magnitude
    bridge: str | None = None
    capacitance: float = 0.0  # F, behind the bridge; drawn up to `most_capacitance`
    most_capacitance: float = 0.0
    precharge: float | None = 0.0  # V on that capacitor whenever it connects; None for its steady charge
    r_series: float = 0.0  # Ω, before the bridge
    rated: bool = False  # if so, a drawn resistance scales r_series from the least, and C from the most
    connected: tuple[Range, ...] | RandomConnection | None = None  # None for always
    parts: tuple["Load", ...] = ()  # of a parallel load, which has nothing else but
    least_ohms: float = 0.0  # the impedance of its rating on a phase, at which further loads wait
    profile: Profile | None = None  # that the steps were read from

    @property
    def extremes(self) -> Range:
        """The least resistance, and the greatest that is not an open circuit (0 if there is none)."""
        if self.random:
            return self.random.low, self.random.high
        return float(self.ohms.min()), float(self.ohms.max(initial=0.0, where=self.ohms < math.inf))

    def admittance(self, ohms: np.ndarray, power_factor: np.ndarray | float, omega: float) -> np.ndarray:
        """With these drawn values, in complex siemens. A bridge counts as the resistor that takes its VA."""
        magnitude = np.clip(ohms / BRIDGE_OHMS if self.bridge else ohms, 1 / MAX_OHMS, MAX_OHMS**2)
        return 1 / (magnitude * np.exp(1j * np.arccos(power_factor)) + 1j * omega * self.inductance)


def parse_load(value: Any, r_load: float, peak: float, frequency: float) -> Load:
    """Check a `load` mapping. `r_load` (Ω) holds until a first step; the reference sizes a rated load."""
    value = {"kind": "constant"} if value is None else value
    if not isinstance(value, Mapping):
        raise ValueError(f"load must be a mapping with a 'kind' ({', '.join(_KIND_KEYS)}), got {value!r}")
    kind = checks.choice("load.kind", value.get("kind"), _KIND_KEYS)
    required, optional = _KIND_KEYS[kind]
    given = checks.section(f"a {kind} load", value, ("kind", *required, *optional), required)
    if kind == "parallel":
        load = _parallel(given["loads"], lambda part: parse_load(part, r_load, peak, frequency))
        rating = given.get("rating")
        return load if rating is None else replace(load, least_ohms=_base_ohms(rating, peak))
    if kind == "iec-62040-3":
        return _rated(given, peak, frequency)

    profile = None
    if kind == "steps":
        times, ohms = _steps(given)
    elif kind == "csv":
        if given.get("quantity") not in (None, "ohms") and (
            given.get("rectifier") or given.get("inductance") or given.get("power_factor")
        ):
            raise ValueError(
                "watts and amperes give a plain resistor; set load.rectifier and load.inductance to null, "
                "and load.power_factor too"
            )
        profile = read_profile(given["path"], given, peak)
        times, ohms = profile.times, profile.ohms
    else:
        times, ohms = np.zeros(1), np.array([_phase_ohms("load.ohms", given.get("ohms", r_load))])
    if times[0] > 0:
        times, ohms = np.insert(times, 0, 0.0), np.insert(ohms, 0, r_load, axis=0)
    load = Load(
        times,
        ohms,
        _random(given) if kind == "random" else None,
        checks.number("load.inductance", given.get("inductance", 0.0), high=1e9),
        connected=_connection(given.get("connected")),
        profile=profile,
    )
    if given.get("power_factor") is not None:
        return _with_power_factor(load, given)
    return load if given.get("rectifier") is None else _behind_bridge(load, given["rectifier"])


def with_schedule(load: Mapping[str, Any], schedule: dict[str, Any]) -> dict[str, Any]:
    """A `load` mapping with other resistances, in the same circuit."""
    kept = (*_CIRCUIT_KEYS, *(OPTIONS if schedule["kind"] == load.get("kind") == "csv" else ()))
    return schedule | {key: load[key] for key in kept if key in load}


def listed_loads(load: Any) -> list[dict[str, Any]]:
    """The mappings of the single loads in a `load` setting, which need not have been checked."""
    if not isinstance(load, dict):
        return []
    parts = load.get("loads")
    return [each for part in parts for each in listed_loads(part)] if isinstance(parts, list) else [load]


def _parallel(listed: Any, parse: Callable[[Any], Load]) -> Load:
    parts: list[Load] = []
    for index, entry in enumerate(checks.items("load.loads", listed)):
        try:
            load = parse({} if entry is None else entry)
        except ValueError as error:
            raise ValueError(f"in load.loads[{index}]: {error}") from None
        if load.least_ohms:
            raise ValueError(f"in load.loads[{index}]: only the outermost parallel load takes a rating")
        parts += load.parts or [load]
        if len(parts) > MAX_LOADS:
            break
    if not 1 <= len(parts) <= MAX_LOADS:
        raise ValueError(f"a parallel load takes 1 to {MAX_LOADS} loads")
    return Load(np.zeros(1), np.full((1, 3), math.inf), parts=tuple(parts))


def _base_ohms(rating: Any, peak: float) -> float:
    """The impedance that draws `rating` VA."""
    volts = checks.positive("the reference's peak, for a rated load", peak)
    return volts**2 / 2 / checks.positive("load.rating", rating)


def _rated(given: dict[str, Any], peak: float, frequency: float) -> Load:
    """The standard's non-linear load, for a rating in VA on each phase, or a range to draw it from."""
    light, heavy = (_base_ohms(rating, peak) for rating in _range("load.rating", given["rating"]))
    low, high = BRIDGE_OHMS * heavy, BRIDGE_OHMS * light
    return Load(
        np.zeros(1),
        np.array([_phase_ohms("the rated load's resistance", low)]),
        RandomSteps(low, high, "log-uniform", math.inf, True) if high > low else None,
        bridge="single-phase",
        capacitance=7.5 / (frequency * high),
        most_capacitance=7.5 / (frequency * low),
        precharge=None,
        r_series=0.04 * heavy,
        rated=high > low,
        connected=_connection(given.get("connected")),
    )


def _with_power_factor(load: Load, given: dict[str, Any]) -> Load:
    if load.inductance or given.get("rectifier") is not None:
        raise ValueError("load.power_factor sets the inductance, so it takes no inductance and no rectifier")
    if load.extremes[0] == 0:
        raise ValueError("a 'short' has no power factor; put it in a load of its own")
    low, high = _range("load.power_factor", given["power_factor"])
    checks.number("load.power_factor", high, 0.0, 1.0)
    return load if low == 1 else replace(load, power_factor=(low, high))


def _behind_bridge(load: Load, value: Any) -> Load:
    keys = ("capacitance", "precharge", "bridge", "r_series")
    given = checks.section("load.rectifier", value, keys, keys[:1])
    least, most = _range("load.rectifier.capacitance", given["capacitance"])
    precharge = given.get("precharge", 0.0)
    load = replace(
        load,
        bridge=checks.choice(
            "load.rectifier.bridge", given.get("bridge", "single-phase"), ("single-phase", "six-pulse")
        ),
        capacitance=least,
        most_capacitance=most,
        precharge=None
        if precharge == "steady"
        else checks.number("load.rectifier.precharge", precharge, high=1e9),
        r_series=checks.number("load.rectifier.r_series", given.get("r_series", 0.0), high=MAX_OHMS),
    )
    if load.extremes[0] == 0:
        raise ValueError("a 'short' behind a bridge would short its capacitor, with no limit to the current")
    separate = any(getattr(part, "per_phase", False) for part in (load.random, load.connected))
    if load.bridge == "six-pulse" and (separate or (load.ohms != load.ohms[:, :1]).any()):
        raise ValueError(
            "a six-pulse bridge is one load for all phases, so nothing of it can differ between them"
        )
    return load


def _connection(value: Any) -> tuple[Range, ...] | RandomConnection | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        given = checks.section("load.connected", value, ("on", "off", "chance", "per_phase"), ("on", "off"))
        return RandomConnection(
            _range("load.connected.on", given["on"]),
            _range("load.connected.off", given["off"]),
            checks.number("load.connected.chance", given.get("chance", 0.5), high=1.0),
            checks.flag("load.connected.per_phase", given.get("per_phase", False)),
        )
    spans = []
    for span in checks.items("load.connected", value):
        start, end = checks.items("each [start, end] of load.connected", span, 2)
        end = math.inf if end is None else checks.number("load.connected", end)
        spans.append((checks.number("load.connected", start), end))
    checks.increasing("the times in load.connected", [time for span in spans for time in span])
    return tuple(spans)


def _range(name: str, value: Any) -> Range:
    low, high = (
        checks.items(f"{name}, as [low, high],", value, 2) if checks.is_list(value) else (value, value)
    )
    return checks.positive(name, low), checks.number(name, high, low, 1e9)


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
    interval = given.get("mean_interval", 0.02)
    return RandomSteps(
        low,
        checks.number("load.high", given.get("high", 200.0), low, MAX_OHMS),
        checks.choice("load.distribution", given.get("distribution", "uniform"), ("uniform", "log-uniform")),
        math.inf if interval is None else checks.positive("load.mean_interval", interval),
        checks.flag("load.per_phase", given.get("per_phase", False)),
    )


def _phase_ohms(name: str, entry: Any) -> list[float]:
    values = checks.items(f"a per-phase entry of {name}", entry, 3) if checks.is_list(entry) else [entry] * 3
    return [
        _WORDS[value]
        if isinstance(value, str) and value in _WORDS
        else checks.positive(name, value, MAX_OHMS)
        for value in values
    ]
