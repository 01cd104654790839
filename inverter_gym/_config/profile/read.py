"""From a file and the load's options to times and resistances."""

import logging
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._config.profile import columns, workbook
from inverter_gym._config.profile.cells import ColumnReader, LineError
from inverter_gym._config.profile.columns import Column
from inverter_gym._config.profile.table import SEARCHED_ROWS, Table, find_table
from inverter_gym._config.profile.units import AMPERES, OHMS, TIME, TIME_UNITS, WATTS, Unit, declared
from inverter_gym._config.text import read_text
from inverter_gym._support import checks

MAX_OHMS = 1e9
MAX_MEGABYTES, MAX_ROWS = 200, 5_000_000
OPTIONS = ("time_column", "columns", "quantity", "start", "time_unit", "decimal", "encoding", "sheet")
_CHOICES = {"time_unit": TIME_UNITS, "decimal": (".", ","), "quantity": (OHMS, WATTS, "total-watts", AMPERES)}
_SYMBOLS = {TIME: "s", OHMS: "Ω", WATTS: "W", AMPERES: "A"}


@dataclass(frozen=True, eq=False)
class Profile:
    """Times in s, shape (n,), and resistances in Ω, shape (n, 3), with inf for an open circuit."""

    path: str
    times: np.ndarray
    ohms: np.ndarray
    span: tuple[float, float]  # s, with the rows before the start

    def warn_if_idle(self, episode: float) -> None:
        if (
            self.span[1] != 0
            and not ((self.times > 0) & (self.times <= episode)).any()
            and (self.span[0] < self.span[1] or self.span[0] > 0)
        ):
            warnings.warn(
                f"{self.path}: the profile runs from {self.span[0]:.12g} to {self.span[1]:.12g} s, "
                f"and none of its steps falls within an episode of {episode:g} s, so the load is constant. "
                "Set load.start (a time in s, or 'first'), load.time_unit, or a larger max_episode_steps",
                stacklevel=2,
            )


def read_profile(path: Any, options: Mapping[str, Any], peak: float) -> Profile:
    """`peak` (V) is the reference's, at which watts and amperes are taken."""
    options = {key: options.get(key) for key in OPTIONS}
    for key, choices in _CHOICES.items():
        if options[key] is not None:
            checks.choice(f"load.{key}", options[key], choices)
    if (names := options["columns"]) is not None:
        options["columns"] = list(map(str, names if checks.is_list(names) else [names]))
    is_book = isinstance(path, str | os.PathLike) and workbook.is_workbook(path)
    lines = [] if is_book else read_text(path, MAX_MEGABYTES, options["encoding"]).split("\n")
    try:
        lines = workbook.sheet_lines(path, options["sheet"]) if is_book else lines
        if len(lines) > MAX_ROWS + SEARCHED_ROWS:
            raise ValueError(f"more than the limit of {MAX_ROWS:,} rows")
        return _parse(str(path), find_table(lines), options, peak)
    except ValueError as error:
        cause = str(error).replace("line ", "row ") if is_book else error
        raise ValueError(f"{path}: {cause}") from None


def _parse(path: str, table: Table, options: dict[str, Any], peak: float) -> Profile:
    asked = options["quantity"] and options["quantity"].removeprefix("total-")
    try:
        time, loads = columns.choose(table.columns, options["time_column"], options["columns"])
        loads, units = _loads(loads, asked, options)
        scale = columns.time_scale(time.name, TIME_UNITS.get(options["time_unit"]))
    except ValueError as error:
        raise LineError(table.header_line, error) from None
    chosen, quantities = [time, *loads], [TIME, *[asked] * len(loads)]
    scales = [scale, *(unit and unit.scale for unit in units)]
    if None in scales[1:] and set(scales[1:]) - {None, 1.0}:
        raise LineError(
            table.header_line, "some load columns have a unit and others none; give each its unit"
        )
    scales = [
        scale or _declared_scale(table, quantity) for scale, quantity in zip(scales, quantities, strict=True)
    ]

    decimal = options["decimal"] or table.decimal_mark(chosen)
    readers = [
        ColumnReader(column.name, quantity, scale, decimal, table.first_cells[column.position])
        for column, quantity, scale in zip(chosen, quantities, scales, strict=True)
    ]
    rows = np.concatenate(
        [
            np.column_stack(
                [lines, *(reader.read(own, lines) for reader, own in zip(readers, cells, strict=True))]
            )
            for lines, cells in table.chunks(chosen)
        ]
    )
    times, ohms = (
        _times(rows[:, 1], time, readers[0], options["start"]),
        _ohms(rows[:, 2:], options["quantity"], peak),
    )
    in_range = (ohms > 1e-12) & ((ohms <= MAX_OHMS) | (ohms == math.inf))
    for wrong, cause in (
        (~np.isfinite(rows[:, 1]), "the time must be finite"),
        (
            rows[:, 1] < 0 if columns.is_duration(time.name) else np.diff(times, prepend=-math.inf) < 0,
            "times must be sorted",
        ),
        (
            ~in_range.all(axis=1),
            f"{asked} must not be negative"
            if asked in (WATTS, AMPERES)
            else f"resistance must be positive and at most {MAX_OHMS:g} ohm, or 'open'",
        ),
    ):
        if wrong.any():
            line = int(rows[wrong.argmax(), 0])
            raise LineError(line, f"{cause}, got {table.lines[line - 1].strip()[:200]!r}")

    silent = [
        _label(column)
        for column, unit, scale, reader in zip(loads, units, scales[1:], readers[1:], strict=True)
        if not (asked or unit or scale or reader.cell_scales)
    ]
    if silent:
        warnings.warn(
            f"{path}: nothing says what {', '.join(silent)} holds, so it is read as ohms. "
            "Set load.quantity to confirm or correct that",
            stacklevel=2,
        )
    described = ", ".join(
        f"{_label(column)} "
        + (
            "as timestamps"
            if reader.clock
            else "in its cells' units"
            if reader.cell_scales
            else f"in {_prefixed(scale, quantity)}"
        )
        for column, reader, scale, quantity in zip(chosen, readers, scales, quantities, strict=True)
    )
    logging.getLogger("inverter_gym").info(
        "Read %s: %s; %s rows from %.12g to %.12g s", path, described, f"{len(times):,}", times[0], times[-1]
    )
    # The last row of a time wins, and so does the last one before the start.
    kept = np.diff(np.maximum(times, 0.0), append=math.inf) > 0
    return Profile(
        path, np.maximum(times[kept], 0.0), np.broadcast_to(ohms, (len(ohms), 3))[kept], (times[0], times[-1])
    )


def _loads(
    loads: list[Column], asked: str | None, options: dict[str, Any]
) -> tuple[list[Column], list[Unit | None]]:
    """The columns in phase order, and their units."""
    names = [column.name for column in loads]
    order, bare = columns.phases(names)
    units = [columns.load_unit(name, own, asked) for name, own in zip(names, bare, strict=True)]
    if len(loads) not in (1, 3) or (options["quantity"] == "total-watts" and len(loads) > 1):
        raise ValueError(
            f"{len(loads) + 1} columns of numbers; expected the time and one load, or one for each phase. "
            "Choose them with load.columns"
        )
    if order is None or options["columns"]:
        if len(loads) == 3 and not options["columns"] and any(map(columns.mentions_phase, names)):
            raise ValueError(f"cannot tell phases A, B and C from {names}; list them in load.columns")
        return loads, units
    return [loads[order.index(k)] for k in range(3)], [units[order.index(k)] for k in range(3)]


def _declared_scale(table: Table, quantity: str | None) -> float | None:
    """From the lines above the header, for a column that has no unit of its own."""
    found = {
        unit: line
        for line, text in enumerate(table.lines[: table.header_line - 1], 1)
        for unit in _at(line, declared, text)
        if (unit.quantity == TIME) == (quantity == TIME)
    }
    fitting = [unit for unit in found if unit.quantity == (quantity or OHMS)]
    if len(fitting) > 1:
        raise LineError(
            found[fitting[1]], "a second unit for the same quantity; put the right one in the header"
        )
    if found and not fitting:
        unit, line = next(iter(found.items()))
        _at(line, columns.require, unit, quantity, "by this line, the load's column")
    return fitting[0].scale if fitting else None


def _at(line: int, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except ValueError as error:
        raise LineError(line, error) from None


def _times(values: np.ndarray, column: Column, reader: ColumnReader, start: Any) -> np.ndarray:
    """In s from the start. Timestamps count from the first row."""
    times = np.append(0.0, np.cumsum(values)[:-1]) if columns.is_duration(column.name) else values
    origin = times[0] if reader.clock or start == "first" else 0.0
    if start not in (None, "first"):
        origin += checks.number("load.start, unless it is 'first',", start, -math.inf)
    if not (origin and math.isfinite(origin)):
        return times
    # A large origin leaves rounding noise, which could put a step into the next period.
    return np.round(times - origin, min(math.floor(-math.log10(2 * math.ulp(origin))), 12))


def _ohms(values: np.ndarray, quantity: str | None, peak: float) -> np.ndarray:
    if quantity in (None, OHMS):
        return values
    rms = checks.positive("the reference's peak, for watts or amperes", peak) / math.sqrt(2)
    with np.errstate(divide="ignore"):
        ohms = {WATTS: rms**2, "total-watts": 3 * rms**2, AMPERES: rms}[quantity] / (values + 0.0)
    return np.where((ohms > MAX_OHMS) | (values == math.inf), math.inf, ohms)


def _label(column: Column) -> str:
    return repr(column.name) if column.name else f"column {column.position + 1}"


def _prefixed(scale: float | None, quantity: str | None) -> str:
    prefixes = {None: "", 1.0: "", 1e-9: "n", 1e-6: "µ", 1e-3: "m", 1e3: "k", 1e6: "M"}
    return prefixes.get(scale, f"{scale or 1:g} ") + _SYMBOLS[quantity or OHMS]
