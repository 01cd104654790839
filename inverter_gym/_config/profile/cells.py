"""A column's cells as numbers in SI units."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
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


class ColumnReader:
    """`scale` is that of the column's own unit, if it has one. A cell's unit outranks it.

    Attributes:
        clock: set if the column holds timestamps.
        cell_units: those that were met in cells, with their scales.
        shorts: the lines that say "short", and are read as 0.
    """

    def __init__(
        self, column: Column, quantity: str | None, scale: float | None, stamped: bool, is_named: bool
    ) -> None:
        self.column, self.label, self.scale = column, column.label, scale
        self._quantity, self._is_named = quantity, is_named
        self._where = f" (in the column {column.name!r})" if column.name else ""
        self.clock = Clock() if stamped else None
        self.cell_units: dict[str, float] = {}
        self.shorts: list[int] = []
        self._bare: int | None = None  # a line whose number has no unit

    @property
    def is_explained(self) -> bool:
        """Whether the user or the file has said what it holds."""
        return bool(self._quantity or self._is_named or self.scale or self.cell_units)

    @property
    def description(self) -> str:
        if self.clock:
            return f"{self.label} as timestamps"
        scale = self.scale or 1.0
        own = _PREFIXES.get(scale, f"{scale:g} ") + _SYMBOLS[self._quantity or OHMS]
        own = _LONG_TIMES.get(scale, own)
        units = [*([own] if self._bare or not self.cell_units else []), *self.cell_units]
        return f"{self.label} in {' and '.join(dict.fromkeys(units))}"

    def read(self, cells: Sequence[str], lines: Sequence[int], decimal: str) -> np.ndarray:
        text, values = "\n".join(cells), None
        if not self.clock and "_" not in text and (decimal == "." or "." not in text):
            with suppress(ValueError):
                values = np.array(
                    cells if decimal == "." else [cell.replace(",", ".") for cell in cells], float
                )
        if values is None or np.isinf(values).any():
            values = np.array([self._cell(*each, decimal) for each in zip(cells, lines, strict=True)])
        else:
            values *= self.scale or 1.0
            self._bare = self._bare or next(
                (lines[int(at)] for at in np.flatnonzero(np.isfinite(values) & (values != 0))), None
            )
        if self._bare and self.scale is None and set(self.cell_units.values()) - {1.0}:
            raise LineError(self._bare, f"this value has no unit, though others have; add it{self._where}")
        return values

    def _cell(self, cell: str, line: int, decimal: str) -> float:
        try:
            if self.clock:
                return self.clock.seconds(cell)
            if self._quantity in (None, OHMS) and is_short(cell):
                self.shorts.append(line)
                return 0.0
            number, suffix = split_unit(cell)
            value = parse_value(number, decimal)
            if value == math.inf and self._quantity in (WATTS, AMPERES) and cell.strip().lower() != "open":
                raise ValueError(f"{self._quantity} must be finite; write 0 or 'open' for no load")
            if suffix:
                return value * self._suffix_scale(cell.strip(), suffix)
            if value not in (0, math.inf):
                self._bare = self._bare or line
            return value * (self.scale or 1.0)
        except ValueError as error:
            raise LineError(line, f"{error}{self._where}") from None

    def _suffix_scale(self, cell: str, suffix: str) -> float:
        if factor := SPICE_SUFFIXES.get(suffix.lower().replace("µ", "μ")):
            if suffix == "M" and self._quantity != TIME:
                raise ValueError(f"{cell!r} is milli to SPICE and mega to others; write m or meg")
            if self.scale not in (None, 1.0):
                raise ValueError(f"{cell!r} has a prefix, and so has its column's unit; leave one")
            if cell.startswith("+") and self._quantity == TIME:
                raise ValueError(f"{cell!r} is a relative time to SPICE; write the time from the start")
            return factor
        unit = _unit(suffix.replace(".", ""))
        if unit is None or unit.scale is None:
            raise ValueError(f"{cell!r} has an unknown unit; write one such as ms, ohm or kohm")
        if self._quantity == TIME and unit.quantity != TIME:
            raise ValueError(f"{cell!r} is not a time; set load.time_column")
        require(unit, self._quantity, repr(cell))
        self.cell_units[suffix] = unit.scale
        return unit.scale
