"""Every setting's resolved value, where it came from, and the loads in words."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from inverter_gym._config.grid import Grid
from inverter_gym._config.loads import Load, RandomConnection
from inverter_gym._config.settings import Settings
from inverter_gym._support.plain import plain

USER, SCENARIO, PAPER = "you", "scenario", "paper"
_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_NAMES_BY_UNIT = {
    "H": "circuit.l1 circuit.l2 circuit.l_line",
    "F": "circuit.c dc_link.capacitance",
    "VA": "grid.rating",
    "Ω": "circuit.r1 circuit.r2 circuit.r_c circuit.r_line circuit.r_load",
    "V": "circuit.u_dc circuit.u_link reference.peak noise.voltage dc_link.trip_offset "
    "sensors.voltage.offset sensors.voltage.range",
    "A": "current_limit saturation.current noise.current sensors.current.offset sensors.current.range",
    "Hz": "control_rate carrier_frequency reference.frequency dc_link.ripple_frequency "
    "sensors.voltage.bandwidth sensors.current.bandwidth",
    "s": "delay dead_time reference.ramp",
}
_UNITS = {name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names.split()}
_LINK = ("circuit.u_link", "circuit.u_dc")  # either gives both


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """As in "1.2 mH"."""
    rounded = float(f"{value:.{digits}g}")
    thousands = min(max(math.floor(math.log10(abs(rounded)) / 3), -3), 3) if rounded else 0
    return f"{rounded / 1000.0**thousands:g} {_PREFIXES[thousands]}{unit}"


def shown(name: str, value: Any, error_unit: str = "V") -> str:
    if value is None or value == []:
        return "none"
    if name == "dc_link.offset":
        return span(value[0], value[1], "V")
    if name in _UNITS or name == "reward.scale":
        return quantity(value, _UNITS.get(name, error_unit), digits=5)
    if isinstance(value, list):
        return f"[{', '.join(shown('', item) for item in value)}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def resolved_values(
    settings: Settings, merged: Mapping[str, Any], own: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The "value" in SI units and the "source" of each dotted name but the load's.

    `merged` is all that the environment is made with, and `own` the user's part of that.
    """
    found = {}
    for name, value in _leaves("", settings):
        spellings = _LINK if name in _LINK else (name,)
        if any(_holds(own, each) for each in spellings):
            source = USER
        else:
            source = SCENARIO if any(_holds(merged, each) for each in spellings) else PAPER
        found[name] = {"value": value, "source": source}
    return found


def far_end_source(name: str, merged: Mapping[str, Any], own: Mapping[str, Any]) -> str:
    """Of the "load" or the "grid"."""
    if name not in own:
        return SCENARIO if name in merged else PAPER
    # A change of one key leaves the scenario's others.
    return USER if (merged[name] or {}).keys() <= (own[name] or {}).keys() else f"{USER} and {SCENARIO}"


def _leaves(prefix: str, section: Any) -> Iterator[tuple[str, Any]]:
    for field in fields(section):
        name, value = prefix + field.name, getattr(section, field.name)
        if name == "circuit.u_dc":
            yield "circuit.u_link", section.u_link
        if not is_dataclass(value):
            yield name, plain(value)
        elif isinstance(value, Grid):  # the rest is put in words, as the load is
            yield "grid.rating", value.rating
        elif name != "load":
            yield from _leaves(f"{name}.", value)


def _holds(settings: Any, dotted: str) -> bool:
    """Whether they give this name, or turn off a section that it lies in."""
    key, _, rest = dotted.partition(".")
    if key not in settings:
        return False
    return not rest or not settings[key] or _holds(settings[key], rest)


def loads_in_words(settings: Settings) -> list[str]:
    lines = [_load_in_words(load) for load in settings.loads]
    if ohms := settings.load.least_ohms:
        rating = quantity(settings.reference.peak**2 / 2 / ohms, "VA")
        lines.append(f"those that connect at random wait for room under {rating} a phase")
    return lines


def _load_in_words(load: Load) -> str:
    words = [_resistance(load)]
    if load.power_factor:
        words.append("at a power factor of " + " to ".join(f"{x:g}" for x in sorted({*load.power_factor})))
    if load.inductance:
        words.append(f"with {quantity(load.inductance, 'H')} in series")
    if load.bridge:
        capacitance = span(load.capacitance, load.most_capacitance, "F")
        words.append(f"behind a {load.bridge} diode bridge with {capacitance}")
    if load.r_series:
        words.append(f"fed through {'at least ' * load.rated}{quantity(load.r_series, 'Ω')}")
    if isinstance(load.connected, RandomConnection):
        words.append(f"on for {span(*load.connected.on, 's')} and off for {span(*load.connected.off, 's')}")
    elif load.connected is not None:
        words.append(f"connected by a timetable, {len(load.connected)} time(s)")
    return ", ".join(words)


def _resistance(load: Load) -> str:
    low, high = load.extremes
    if low == math.inf:
        return "an open circuit"
    ohms = span(low, high, "Ω") if high else "a short circuit"
    if load.random:
        interval = load.random.mean_interval
        when = "for each episode" if interval == math.inf else f"about every {quantity(interval, 's')}"
        return f"{ohms} drawn {when}"
    ohms += " or open" * bool((load.ohms == math.inf).any())
    return ohms if len(load.times) == 1 else f"{ohms} in {len(load.times)} stretches"


def span(low: float, high: float, unit: str) -> str:
    return " to ".join(dict.fromkeys(quantity(value, unit) for value in (low, high)))
