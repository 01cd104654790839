"""The `grid` setting: the source at the far end of the line, and the power that is asked for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from inverter_gym._support import checks

MAX_HARMONICS, MAX_CHANGES = 6, 256
_HIGHEST_ORDER = 50
_MOST_VOLTAGE = 2.0  # of the nominal one

Range = tuple[float, float]  # drawn uniformly; equal ends are a fixed value


@dataclass(frozen=True)
class Step:
    """A lasting change at `time` s. What is None stays as it was.

    The powers are in W and var, `frequency` in Hz, `jump` in degrees and `voltage` a share of the nominal.
    """

    time: Range
    power: Range | None = None
    reactive_power: Range | None = None
    frequency: Range | None = None
    jump: Range | None = None
    voltage: Range | None = None


@dataclass(frozen=True)
class Fault:
    """From `time` s on, for `duration` s, `phases` keep the share `voltage`. All jump by `jump` degrees."""

    time: Range
    duration: Range
    voltage: Range = (1.0, 1.0)
    jump: Range = (0.0, 0.0)
    phases: str = "abc"


@dataclass(frozen=True)
class Grid:
    """`rating` is the inverter's, in VA of all three phases. Each episode has one of the `faults`.

    `harmonics` pairs each order with its share of the nominal peak. A controller's has only the rating, and
    the defaults below, which then mean "not told".
    """

    rating: float
    short_circuit_ratio: Range | None = None
    harmonics: tuple[tuple[int, Range], ...] = ()
    power: Range = (0.0, 0.0)
    reactive_power: Range = (0.0, 0.0)
    steps: tuple[Step, ...] = ()
    faults: tuple[Fault, ...] = ()


def drawn_range(name: str, value: Any, low: float, high: float) -> Range:
    """A number, or [least, most] to draw it from."""
    ends = checks.items(f"{name}, as [low, high],", value, 2) if checks.is_list(value) else (value, value)
    least = checks.number(name, ends[0], low, high)
    return least, checks.number(name, ends[1], least, high)


def parse_grid(value: Any, usual_rating: float, control_rate: float) -> Grid | None:
    if value is None:
        return None
    given = checks.section("grid", value, _names(Grid))
    rating = checks.positive("grid.rating", given.get("rating", usual_rating), 1e12)
    limits = {
        "time": (0.0, 1e9),
        "duration": (1e-9, 1e9),
        "power": (-1e12, 1e12),
        "reactive_power": (-1e12, 1e12),
        "frequency": (1e-3, control_rate / 2),
        "jump": (-180.0, 180.0),
        "voltage": (0.0, _MOST_VOLTAGE),
    }
    ratio = given.get("short_circuit_ratio")
    return Grid(
        rating,
        None if ratio is None else drawn_range("grid.short_circuit_ratio", ratio, 1.0, 1e6),
        _harmonics(given.get("harmonics")),
        drawn_range("grid.power", given.get("power", rating), *limits["power"]),
        drawn_range("grid.reactive_power", given.get("reactive_power", 0.0), *limits["reactive_power"]),
        _steps(given.get("steps"), limits),
        _faults(given.get("faults"), limits),
    )


def _names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def _harmonics(value: Any) -> tuple[tuple[int, Range], ...]:
    value = {} if value is None else value
    if not isinstance(value, Mapping) or len(value) > MAX_HARMONICS:
        raise ValueError(
            f'grid.harmonics must map up to {MAX_HARMONICS} orders to shares, as in {{"5": 0.05}}; '
            f"got {value!r}"
        )
    shares = {}
    for key, share in value.items():
        given = int(key) if isinstance(key, str) and key.isdecimal() else key  # JSON's keys are text
        order = checks.integer("each order in grid.harmonics", given, 2, _HIGHEST_ORDER)
        if order in shares:
            raise ValueError(f"grid.harmonics has the order {order} twice")
        shares[order] = drawn_range(f"grid.harmonics.{key}, a share of the peak,", share, 0.0, 1.0)
    return tuple(sorted(shares.items()))


def _entries(name: str, value: Any, kind: type, required: tuple[str, ...]) -> list[dict[str, Any]]:
    listed = checks.items(name, () if value is None else value)
    if len(listed) > MAX_CHANGES:
        raise ValueError(f"{name} takes up to {MAX_CHANGES} entries, got {len(listed)}")
    return [checks.section(f"each of {name}", entry, _names(kind), required) for entry in listed]


def _ranges(name: str, entry: dict[str, Any], limits: dict[str, Range]) -> dict[str, Any]:
    return {key: drawn_range(f"{name}.{key}", value, *limits[key]) for key, value in entry.items()}


def _steps(value: Any, limits: dict[str, Range]) -> tuple[Step, ...]:
    entries = _entries("grid.steps", value, Step, ("time",))
    steps = tuple(Step(**_ranges("grid.steps", entry, limits)) for entry in entries)
    latest = -math.inf
    for step in steps:
        if step.time[0] <= latest:
            raise ValueError(
                f"the times of grid.steps must be sorted and must not overlap, but {step.time[0]:g} follows "
                f"{latest:g}"
            )
        latest = step.time[1]
    return steps


def _faults(value: Any, limits: dict[str, Range]) -> tuple[Fault, ...]:
    faults = []
    for entry in _entries("grid.faults", value, Fault, ("time", "duration")):
        phases = entry.pop("phases", "abc")
        if not (isinstance(phases, str) and phases and set(phases) <= set("abc")):
            raise ValueError(f"grid.faults.phases must be letters from 'abc', such as 'bc'; got {phases!r}")
        faults.append(Fault(**_ranges("grid.faults", entry, limits), phases=phases))
    return tuple(faults)
