"""What the header of a load profile says about its columns: role, phase and unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from inverter_gym._config.profile.units import OHMS, TIME, Unit, named_quantity, stated, unit_of, words

_TIME_NAMES = {"t", "time", "timestamp", "datetime", "zeit", "temps", "tiempo", "tempo"}
_DURATION_NAMES = {"duration", "durations", "dwell", "hold", "interval", "dt", "dauer"}
_NOTES = re.compile(r"(?i)(?:remark|note|comment|description|label|event)s?")
_INDEX = re.compile(r"(?i)|index|idx|unnamed: 0|#|no\.?|nr\.?|row|sample|id|step")
_PHASE = re.compile(r"(?:(r|rload|resistance|[ipvu])|l|ch|load|phase)?([abc123uvw])")


class Column(NamedTuple):
    position: int
    name: str


def is_duration(name: str) -> bool:
    return any(word.lower() in _DURATION_NAMES for word in words(name))


def is_time(name: str) -> bool:
    lower = [word.lower() for word in words(name)]
    if any(re.search("ohms?$|ω$", word) for word in lower):
        return False
    return is_duration(name) or any(word in _TIME_NAMES for word in lower) or bool(time_scales(name))


def time_scales(name: str) -> set[float | None]:
    units = [unit_of(word) for word in words(name) if not re.fullmatch(r"(?i)m(?:ohms?|ω|w|watts?)", word)]
    return {unit.scale for unit in units if unit and unit.quantity == TIME}


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row of text names a time column, or gives a unit of time or resistance."""
    return any(is_time(cell) or re.search(r"(?i)(?:ohms?|ω)\b", cell) for cell in cells)


def is_notes(name: str) -> bool:
    return _NOTES.fullmatch(name.strip()) is not None


def may_hold_text(name: str) -> bool:
    """Whether a column without any numbers can be left out, as its name promised none."""
    promising = any(_PHASE.fullmatch(word.lower()) or word.lower() == "load" for word in words(name))
    return not (promising or is_time(name) or named_quantity(name))


def choose(
    columns: list[Column], time_name: str | None, load_names: list[str] | None
) -> tuple[Column, list[Column]]:
    """The time column, and the load columns in the file's order or the user's."""
    loads = [_find(columns, name) for name in load_names or ()]
    others = [column for column in columns if column not in loads]
    timed = [_find(columns, time_name)] if time_name else [each for each in others if is_time(each.name)]
    if len(timed) > 1:
        raise ValueError(
            f"both {timed[0].name!r} and {timed[1].name!r} look like the time; set load.time_column"
        )
    if not others or (not timed and re.search(r"(?i)ohm|[ωΩ]", others[0].name)):
        raise ValueError(f"the first column, {columns[0].name!r}, is a resistance; name one column 'time'")
    time = (timed or others)[0]
    rest = [column for column in others if column != time]
    # pandas and R write their row numbers first.
    return time, loads or [
        each for each in rest if not (timed and each is columns[0] and _INDEX.fullmatch(each.name))
    ]


def _find(columns: list[Column], name: str) -> Column:
    """By its whole name, or else by that without its unit."""
    for pattern in ("", r"\s*[(\[].*"):
        found = [each for each in columns if re.fullmatch(re.escape(name.strip()) + pattern, each.name, re.I)]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"no single column is named {name!r}; there are {[each.name for each in columns]}")


def phases(names: list[str]) -> tuple[list[int] | None, list[str]]:
    """Each of three columns' phase, if their names tell, and the names without the phases."""
    marks = [
        [
            (token, match)
            for token in re.finditer(r"[^\W_]+", name)
            if (match := _PHASE.fullmatch(token[0].lower()))
        ][::-1]
        for name in names
    ]
    for found in zip(*marks, strict=False):
        order = ["abc123uvw".index(match[2]) % 3 for _, match in found]
        if sorted(order) == [0, 1, 2]:
            return order, [
                name[: token.start()] + (match[1] or "").upper() + name[token.end() :]
                for name, (token, match) in zip(names, found, strict=True)
            ]
    return None, names


def mentions_phase(name: str) -> bool:
    return any(_PHASE.fullmatch(word.lower()) for word in words(re.sub(r"[(\[].*", "", name)))


def time_scale(name: str, given: float | None) -> float | None:
    scales = time_scales(name)
    if len(scales) > 1 or (scales and given and scales != {given}):
        raise ValueError(f"conflicting time units for the column {name!r}")
    known = all(re.search(r"(?i):|utc|iso", text) for text in stated(name)) and name.isascii()
    if not (scales or given or known):
        raise ValueError(
            f"unknown time unit in {name!r}; write s or ms, or set load.time_unit or load.encoding"
        )
    return scales.pop() if scales else given


def load_unit(name: str, bare: str, asked: str | None) -> Unit | None:
    """`bare` is the name without its phase, and `asked` the quantity that the user gave."""
    unit = named_quantity(bare)
    if unit and asked and not unit.certain:
        unit = unit._replace(quantity=asked)
    if unit:
        require(unit, asked, f"the column {name!r}")
    if unit is None or unit.scale is None:
        if "?" in name or any(not word.isascii() and len(word) < 5 for word in words(name)):
            raise ValueError(f"the unit in {name!r} is unreadable; write ohm or kohm, or set load.encoding")
        if stated(bare) and not re.match(r"(?i)\s*[ip]\(", name):
            raise ValueError(
                f"{name!r} has an unknown unit, {stated(bare)[0]!r}; write one such as ohm or kohm"
            )
    return unit


def require(unit: Unit, asked: str | None, what: str) -> None:
    if unit.quantity == (asked or OHMS):
        return
    remedy = "choose other columns with load.columns"
    if unit.quantity in ("ohms", "watts", "amperes"):
        total = " (or 'total-watts', for all three phases)" * (unit.quantity == "watts")
        remedy = f"set load.quantity to {unit.quantity!r}{total}, or {remedy}"
    elif not unit.certain:
        remedy += ", or set load.quantity to 'ohms' if it does hold those"
    wanted = f"not {asked}" if asked else "and is not a resistance"
    raise ValueError(f"{what} holds {unit.quantity}, {wanted}; {remedy}")
