"""What the header of a load profile says about its columns: role, phase and unit."""

import re
import unicodedata
from dataclasses import dataclass

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME_WORDS = TIME_UNITS | {
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("μs", "usec", "μsec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
}
_TIME_NAMES = {"t", "time", "timestamp", "zeit", "temps", "tiempo", "tempo"}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "kil": 1e3, "meg": 1e6, "mega": 1e6, "milli": 1e-3}
_OHM = re.compile(r"(.*?)(?:ohms?|ω)")
_BRACKETED = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_PHASE = re.compile(r"(?:r|l|ch|load|phase|rload|resistance)?([abc123uvw])")
_OTHER_QUANTITIES = {"current", "voltage", "power", "conductance", "amps", "volts", "watts", "kw", "kv", "ma"}


@dataclass(frozen=True)
class Columns:
    """Positions and factors to SI units: time first, then the resistances in phase order."""

    positions: list[int]
    scales: list[float]


def is_header(cells: list[str]) -> bool:
    """Whether a row of text names a time column, or gives a unit of time or resistance."""
    return any(_is_time(cell) or any(map(_is_ohm, _words(cell))) for cell in cells)


def interpret(names: list[str], time_unit: str | None) -> Columns:
    """Raises ValueError where a column is not understood. Names are empty when there is no header."""
    timed = [position for position, name in enumerate(names) if _is_time(name)]
    if len(timed) > 1:
        raise ValueError(f"both {names[timed[0]]!r} and {names[timed[1]]!r} look like the time column")
    time = timed[0] if timed else 0
    if not timed and any(map(_is_ohm, _words(names[0]))):
        raise ValueError(f"the first column, {names[0]!r}, is a resistance; name one column 'time'")
    loads = [position for position in range(len(names)) if position != time]
    phases = {position: _phase(names[position]) for position in loads}
    if len(loads) == 3 and any(phase is not None for phase in phases.values()):
        if set(phases.values()) != {0, 1, 2}:
            raise ValueError(f"cannot tell phases A, B and C from {[names[p] for p in loads]}")
        loads.sort(key=lambda position: phases[position] or 0)
    ohms = [_ohm_scale(names[position]) for position in loads]
    if None in ohms and set(ohms) - {None, 1.0}:
        raise ValueError("some resistance columns have a unit and others have none; give each its unit")
    return Columns([time, *loads], [_time_scale(names[time], time_unit), *(scale or 1.0 for scale in ohms)])


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))  # TimeMs
    name = re.sub(r"(?i)(?<![a-z])(k|m|kilo|mega|milli)[ -](?=ohm|ω)", r"\1", name)  # k ohm
    return re.findall(r"[^\s_,;:/()\[\]{}#.\-*]+", name)


def _is_ohm(word: str) -> bool:
    return _OHM.fullmatch(word.lower()) is not None


def _is_time(name: str) -> bool:
    words = [word.lower() for word in _words(name)]
    return any(word in _TIME_NAMES or word in _TIME_WORDS for word in words) and not any(map(_is_ohm, words))


def _phase(name: str) -> int | None:
    for word in reversed(_words(name)):
        if match := _PHASE.fullmatch(word.lower()):
            return "abc123uvw".index(match[1]) % 3
    return None


def _stated_units(name: str) -> list[str]:
    """The text that stands where a unit would: in brackets, after a slash, or after 'in'."""
    return _BRACKETED.findall(name) + re.findall(r"(?i)(?:/|\bin\b)\s*(\S+)\s*$", name)


def _time_scale(name: str, time_unit: str | None) -> float:
    scales = {_TIME_WORDS[word.lower()] for word in _words(name) if word.lower() in _TIME_WORDS}
    if len(scales) > 1 or (scales and time_unit and scales != {TIME_UNITS[time_unit]}):
        raise ValueError(f"conflicting time units for the column {name!r}")
    if time_unit:
        return TIME_UNITS[time_unit]
    if not scales and (_stated_units(name) or not name.isascii()):
        raise ValueError(
            f"unknown time unit in {name!r}; write one of {', '.join(TIME_UNITS)}, "
            "or set the load's time_unit or encoding"
        )
    return scales.pop() if scales else 1.0


def _ohm_scale(name: str) -> float | None:
    for word in _words(name):
        if match := _OHM.fullmatch(word.lower()):
            if match[1] in _PREFIXES:
                return _PREFIXES[match[1]]
            # Milli and mega differ in case alone, which a header in one case throughout has lost.
            cased = name.replace("Ω", "").replace("\u2126", "")
            if match[1] == "m" and not (cased.isupper() and len(cased) > 6) and not cased.islower():
                return 1e6 if word[0] == "M" else 1e-3
            raise ValueError(f"the unit in {name!r} is ambiguous; write ohm, kohm, megohm or milliohm")
    words = {word.lower() for word in _words(name)}
    if "k" in words:
        return 1e3
    units = [unit for unit in _stated_units(name) if not unit.lower().startswith("phase")]
    if (
        units
        or words & _OTHER_QUANTITIES
        or "?" in name
        or any(not w.isascii() and len(w) < 4 for w in words)
    ):
        raise ValueError(
            f"{name!r} is not a resistance in a known unit; write ohm, kohm or megohm, "
            "or set the load's encoding if the file uses a legacy code page"
        )
    return None
