"""A column's cells as numbers in SI units."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from inverter_gym._config.profile import columns
from inverter_gym._config.profile.clock import Clock, is_timestamp
from inverter_gym._config.profile.numbers import is_value, parse_value, split_unit
from inverter_gym._config.profile.units import SPICE_SUFFIXES, TIME, unit_of

_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_unit = lru_cache(maxsize=256)(unit_of)


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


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
        cell_scales: of the units that were met in cells.
    """

    def __init__(
        self, name: str, quantity: str | None, scale: float | None, decimal: str, first: str
    ) -> None:
        self._quantity, self._scale, self._decimal = quantity, scale, decimal
        self._where = f", in the column {name!r}" if name else ""
        self.clock = Clock() if quantity == TIME and is_timestamp(first) else None
        self.cell_scales: set[float] = set()
        self._bare: int | None = None  # a line whose number has no unit

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        text, values = "\n".join(cells), None
        if not self.clock and "_" not in text and (self._decimal == "." or "." not in text):
            with suppress(ValueError):
                values = np.array(
                    cells if self._decimal == "." else [cell.replace(",", ".") for cell in cells], float
                )
        if values is None:
            values = np.array(list(map(self._cell, cells, lines)))
        else:
            values *= self._scale or 1.0
            self._bare = self._bare or next(
                (lines[int(at)] for at in np.flatnonzero(np.isfinite(values) & (values != 0))), None
            )
        if self._bare and self._scale is None and self.cell_scales - {1.0}:
            raise LineError(self._bare, f"this value has no unit, though others have{self._where}")
        return values

    def _cell(self, cell: str, line: int) -> float:
        try:
            if self.clock:
                return self.clock.seconds(cell)
            number, suffix = split_unit(cell)
            value = parse_value(number, self._decimal)
            if suffix:
                return value * self._suffix_scale(cell.strip(), suffix)
            if value not in (0, math.inf):
                self._bare = self._bare or line
            return value * (self._scale or 1.0)
        except ValueError as error:
            raise LineError(line, f"{error}{self._where}") from None

    def _suffix_scale(self, cell: str, suffix: str) -> float:
        if factor := SPICE_SUFFIXES.get(suffix.lower().replace("µ", "μ")):
            if suffix == "M" and self._quantity != TIME:
                raise ValueError(f"{cell!r} is milli to SPICE and mega to others; write m or meg")
            if self._scale not in (None, 1.0):
                raise ValueError(f"{cell!r} has a prefix, and so has its column's unit")
            if cell.startswith("+") and self._quantity == TIME:
                raise ValueError(f"{cell!r} is a relative time to SPICE; write the time from the start")
            return factor
        unit = _unit(suffix.replace(".", ""))
        if unit is None or unit.scale is None:
            raise ValueError(f"{cell!r} has an unknown unit")
        if self._quantity == TIME and unit.quantity != TIME:
            raise ValueError(f"{cell!r} is not a time")
        columns.require(unit, self._quantity, repr(cell))
        self.cell_scales.add(unit.scale)
        return unit.scale
