"""A column's cells as numbers in SI units."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from inverter_gym._config.profile.clock import Clock, is_timestamp
from inverter_gym._config.profile.columns import Column
from inverter_gym._config.profile.numbers import is_short, is_value, parse_value, split_unit
from inverter_gym._config.profile.quantities import require
from inverter_gym._config.profile.units import AMPERES, OHMS, SPICE_SUFFIXES, TIME, WATTS, unit_of

_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_SYMBOLS = {TIME: "s", OHMS: "Ω", WATTS: "W", AMPERES: "A"}
_PREFIXES = {1.0: "", 1e-9: "n", 1e-6: "µ", 1e-3: "m", 1e3: "k", 1e6: "M"}
_LONG_TIMES = {60.0: "min", 3600.0: "h", 86400.0: "days"}
_unit = lru_cache(maxsize=256)(unit_of)


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


@contextmanager
def at_line(line: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise LineError(line, error) from None


def is_reading(cell: str) -> bool:
    """Whether it is a value in any form: bare, with a unit, or a timestamp."""
    if _DOTTED_DATE.fullmatch(cell.strip()):
        return False
    suffix = split_unit(cell)[1].lower().replace("µ", "μ")
    known = suffix in SPICE_SUFFIXES or (suffix and (_unit(suffix.removeprefix("m")) or _unit(suffix)))
    return is_value(cell) or is_timestamp(cell) or bool(known)


@dataclass
class ColumnReader:
    """Reads one column, and keeps what it met there. A cell's unit outranks the column's."""

    column: Column
    quantity: str | None  # None for a load whose quantity the user has not given
    scale: float | None  # of the column's own unit, if it has one
    is_named: bool = True  # whether its name tells its quantity
    clock: Clock | None = None  # if it holds timestamps
    cell_units: dict[str, float] = field(default_factory=dict)  # with their scales
    shorts: list[int] = field(default_factory=list)  # the lines that say "short", and are read as 0
    _bare: int | None = None  # a line whose number has no unit

    @property
    def description(self) -> str:
        if self.clock:
            return f"{self.column.label} as timestamps"
        scale = self.scale or 1.0
        own = _LONG_TIMES.get(scale) or _PREFIXES[scale] + _SYMBOLS[self.quantity or OHMS]
        units = [own, *self.cell_units] if self._bare or not self.cell_units else list(self.cell_units)
        return f"{self.column.label} in {' and '.join(dict.fromkeys(units))}"

    def read(self, cells: Sequence[str], lines: Sequence[int], decimal: str) -> np.ndarray:
        text, values = "\n".join(cells), None
        if not self.clock and "_" not in text and (decimal == "." or "." not in text):
            with suppress(ValueError):
                pointed = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
                values = np.array(pointed, float)
        if values is None or np.isinf(values).any():
            values = np.array([self._cell(*each, decimal) for each in zip(cells, lines, strict=True)])
        else:
            values *= self.scale or 1.0
            self._bare = self._bare or next(
                (lines[int(at)] for at in np.flatnonzero(np.isfinite(values) & (values != 0))), None
            )
        if self._bare and self.scale is None and set(self.cell_units.values()) - {1.0}:
            raise LineError(
                self._bare, f"this value has no unit, unlike others in {self.column.label}; add it"
            )
        return values

    def _cell(self, cell: str, line: int, decimal: str) -> float:
        try:
            if self.clock:
                return self.clock.seconds(cell)
            if self.quantity in (None, OHMS) and is_short(cell):
                self.shorts.append(line)
                return 0.0
            number, suffix = split_unit(cell)
            value = parse_value(number, decimal)
            if value == math.inf and self.quantity in (WATTS, AMPERES) and cell.strip().lower() != "open":
                raise ValueError(f"{self.quantity} must be finite; write 0 or 'open' for no load")
            if suffix:
                return value * self._suffix_scale(cell.strip(), suffix)
            if value not in (0, math.inf):
                self._bare = self._bare or line
            return value * (self.scale or 1.0)
        except ValueError as error:
            raise LineError(line, f"{error} (in {self.column.label})") from None

    def _suffix_scale(self, cell: str, suffix: str) -> float:
        if factor := SPICE_SUFFIXES.get(suffix.lower().replace("µ", "μ")):
            if suffix == "M" and self.quantity != TIME:
                raise ValueError(f"{cell!r} is milli to SPICE and mega to others; write m or meg")
            if self.scale not in (None, 1.0):
                raise ValueError(f"{cell!r} has a prefix, and so has its column's unit; leave one")
            if cell.startswith("+") and self.quantity == TIME:
                raise ValueError(f"{cell!r} is a relative time to SPICE; write the time from the start")
            return factor
        unit = _unit(suffix.replace(".", ""))
        if unit is None or unit.scale is None:
            raise ValueError(f"{cell!r} has an unknown unit; write one such as ms, ohm or kohm")
        if self.quantity == TIME and unit.quantity != TIME:
            raise ValueError(f"{cell!r} is not a time; set load.time_column")
        require(unit, self.quantity, repr(cell))
        self.cell_units[suffix] = unit.scale
        return unit.scale
