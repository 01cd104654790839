"""What the header of a load profile says about its columns: role and unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from inverter_gym._config.profile.phases import mentions_phase, phases
from inverter_gym._config.profile.quantities import require
from inverter_gym._config.profile.timing import names_time
from inverter_gym._config.profile.units import OHMS, Unit, named_quantity, stated, time_scales, unit_of, words

_NOTES = re.compile(r"(?i)(?:remark|note|comment|description|label|event)s?")
_INDEX = re.compile(r"(?i)|index|idx|unnamed: 0|#|no\.?|nr\.?|row|sample|id|step")
_COUNTER = re.compile(r"(?i)n|k|count|(?:sample|step|cycle|point|record|scan)s?(?:[ _]?(?:no\.?|number|#))?")
# As in "R (x1000)", "t / 10^-3 s", "time (10 ms)" and "R (ohm/km)".
_FACTOR = re.compile(
    r"(?i)(?:(?<![a-z])x|[×*/])\s*1[0e]|10\s*(?:\^|\*\*|[⁻²³⁶])|(?<![\w.])1e[-+]?\d|thousand"
    r"|[(\[]\s*(?:10+|0[.,]0*1)\s*[^\W\d]+\s*[)\]]"
    r"|(?:ohms?|ω|[(\[ ][km]?[wa])\s*(?:/|per )\s*(?:[kcm]?m|div|s|h|min)[2²]?(?![a-z])"
)
# These have the unit of a load's resistance, and are something else.
_OTHER_OHMS = re.compile(r"(?i)^\s*(?:x_?[lc]?|d_?r)(?![a-z])|reactance|reaktanz|[Δ∆]|delta|dreieck|\bchange")


class Column(NamedTuple):
    position: int
    name: str

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"column {self.position + 1}"


def is_time(name: str) -> bool:
    """'P min (W)' and 'P_S (W)' are not, as their units say."""
    if any(re.search("ohms?$|ω$", word.lower()) for word in words(name)):
        return False
    has_other_unit = any(re.fullmatch(r"\s*[kmM]?[WAV]\s*", text) for text in stated(name))
    return names_time(name) and not has_other_unit


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row of text names a time column, or gives a unit of time or resistance."""
    return any(is_time(cell) or re.search(r"(?i)(?:ohms?|ω)\b", cell) for cell in cells)


def is_notes(name: str) -> bool:
    return _NOTES.fullmatch(name.strip()) is not None


def may_hold_text(name: str) -> bool:
    """Whether a column without any numbers can be left out, as its name promised none."""
    promising = mentions_phase(name) or "load" in words(name.lower())
    return not (promising or is_time(name) or named_quantity(name))


def choose(
    columns: list[Column], time_name: str | None, load_names: list[str] | None
) -> tuple[Column, list[Column]]:
    """The time column, and the load columns in the file's order or the user's."""
    loads = [_find(columns, name) for name in load_names or ()]
    others = [column for column in columns if column not in loads]
    timed = [_find(columns, time_name)] if time_name else [each for each in others if is_time(each.name)]
    rest = [column for column in others if column not in timed[:1]]
    if timed and rest and rest[0] is columns[0] and _INDEX.fullmatch(rest[0].name):
        rest = rest[1:]  # pandas and R write their row numbers first
    # Phases S and T look like a unit and a name of time.
    if len(timed) > 1 and not phases([each.name for each in rest]):
        raise ValueError(f"both {timed[0].label} and {timed[1].label} may be the time; set load.time_column")
    if timed:
        return timed[0], loads or rest
    if not others or re.search(r"(?i)ohm|[ωΩ]", others[0].name):
        raise ValueError(f"the first column, {columns[0].name!r}, is a resistance; set load.time_column")
    return others[0], loads or others[1:]


def _find(columns: list[Column], name: str) -> Column:
    """By its whole name, or else by that without its unit."""
    for flags, pattern in ((re.NOFLAG, ""), (re.I, ""), (re.I, r"\s*[(\[].*")):
        wanted = re.compile(re.escape(name.strip()) + pattern, flags)
        found = [each for each in columns if wanted.fullmatch(each.name)]
        if len(found) == 1:
            return found[0]
    names = [each.name for each in columns]
    raise ValueError(f"no single column is named {name!r}; load.time_column and load.columns take {names}")


def check_unnamed_time(name: str) -> None:
    """The first column is the time by its place alone, unless its name says that it is something else."""
    unit = named_quantity(name)
    is_other_quantity = unit and unit.certain and not is_time(name)
    if name and (is_other_quantity or _INDEX.fullmatch(name) or _COUNTER.fullmatch(name)):
        raise ValueError(f"{name!r} names no time; set load.time_column, or load.time_unit if it is one")


def time_scale(name: str, given: float | None) -> float | None:
    _check_plain_unit(name)
    scales = time_scales(name)
    if len(scales) > 1 or (scales and given and scales != {given}):
        remedy = "leave one in its name" if len(scales) > 1 else "leave load.time_unit out"
        raise ValueError(f"conflicting time units for the column {name!r}; {remedy}")
    known = all(re.search(r"(?i):|utc|iso", text) for text in stated(name)) and name.isascii()
    if not (scales or given or known):
        raise ValueError(
            f"unknown time unit in {name!r}; write ms or s, or set load.time_unit or load.encoding"
        )
    return scales.pop() if scales else given


def load_unit(name: str, bare: str, asked: str | None) -> Unit | None:
    """`bare` is the name without its phase, and `asked` the quantity that the user gave."""
    unit = named_quantity(bare)
    if unit and asked and not unit.certain:
        unit = unit._replace(quantity=asked)
    if unit:
        require(unit, asked, f"the column {name!r}")
    if unit and unit.quantity == OHMS and not asked and _OTHER_OHMS.search(bare):
        raise ValueError(
            f"{name!r} may be a reactance, a change or a delta's branch; give each phase's resistance "
            "to the star point, or set load.quantity to 'ohms' if it is that"
        )
    if unit is None or unit.scale is None:
        if "?" in name or any(not word.isascii() and len(word) < 5 for word in words(name)):
            raise ValueError(f"the unit in {name!r} is unreadable; write ohm or kohm, or set load.encoding")
        if stated(bare) and not re.match(r"(?i)\s*[ip]\(", name):
            raise ValueError(f"{name!r} has an unknown unit, {stated(bare)[0]!r}; write ohm or kohm")
    _check_plain_unit(bare)
    written = {unit_of(text.strip(), bare) for text in stated(bare)}
    if unit and any(each and each.quantity == unit.quantity and each != unit for each in written):
        raise ValueError(f"conflicting units for the column {name!r}; leave one in its name")
    return unit


def _check_plain_unit(name: str) -> None:
    if _FACTOR.search(name):
        raise ValueError(f"the unit in {name!r} has a factor or a divisor; use one such as ms or kohm")
