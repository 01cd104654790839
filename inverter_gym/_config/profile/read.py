"""From a file and the load's options to times and resistances."""

import logging
import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._config.profile import timing, workbook
from inverter_gym._config.profile.cells import ColumnReader, LineError, at_line
from inverter_gym._config.profile.quantities import MAX_OHMS, QUANTITIES, as_ohms
from inverter_gym._config.profile.selection import read_rows, select
from inverter_gym._config.profile.table import SEARCHED_ROWS, Table, find_table
from inverter_gym._config.profile.units import OHMS, TIME_UNITS
from inverter_gym._config.text import read_text
from inverter_gym._support import checks

MAX_MEGABYTES, MAX_ROWS = 200, 5_000_000
_CHOICES = {
    "quantity": tuple(QUANTITIES),
    "time_means": (timing.START, timing.DURATION),
    "time_unit": TIME_UNITS,
    "decimal": (".", ","),
}
OPTIONS = ("time_column", "columns", "start", "encoding", "sheet", *_CHOICES)
_LEAST_OHMS = 1e-12


@dataclass(frozen=True, eq=False)
class Profile:
    """Times in s, shape (n,), and resistances in Ω, shape (n, 3), with inf for open and 0 for a short."""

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
    source, sheet = str(path), None
    try:
        if is_book:
            sheet = workbook.read_sheet(path, options)
            source, lines = f"{path}, sheet {sheet.title!r}", sheet.lines
        if len(lines) > MAX_ROWS + SEARCHED_ROWS:
            raise ValueError(f"more than the limit of {MAX_ROWS:,} rows; shorten it")
        table, readers = _select(lines, sheet.doubts if sheet else {}, options)
        rows = read_rows(table, readers, options)
        numbers = rows[:, 0].astype(int)
        times, done = _times(rows[:, 1], numbers, table, readers[0], options)
        ohms, converted = as_ohms(rows[:, 2:], options["quantity"] or OHMS, peak)
        _check_range(ohms, numbers, table, readers[1:])
    except ValueError as error:
        cause = re.sub(r"\bline (?=\d)", "row ", str(error)) if is_book else error
        raise ValueError(f"{source}: {cause}") from None

    for each in readers[1:]:
        if not (each.quantity or each.is_named or each.scale or each.cell_units):
            cause = f"nothing says what {each.column.label} holds, so it is read as ohms"
            warnings.warn(f"{source}: {cause}. Set load.quantity to confirm or correct that", stacklevel=2)
    if sheet and sheet.hides_cells:
        warnings.warn(
            f"{source}: hidden rows and columns are read too; delete any that are no part of the profile",
            stacklevel=2,
        )
    if sheet and sheet.has_format_units:
        done.append("units from the number formats")
    span = f"{len(times):,} rows from {times[0]:.12g} to {times[-1]:.12g} s"
    facts = [", ".join(reader.description for reader in readers), span, *done, *converted]
    logging.getLogger("inverter_gym").info("Read %s: %s", source, "; ".join(facts))
    # The last row of a time wins, and so does the last one before the start.
    starts = np.maximum(times, 0.0)
    kept = np.diff(starts, append=math.inf) > 0
    ohms = np.broadcast_to(ohms, (len(ohms), 3))
    return Profile(str(path), starts[kept], ohms[kept], (times[0], times[-1]))


def _select(
    lines: list[str], doubts: dict[tuple[int, int], str], options: dict[str, Any]
) -> tuple[Table, list[ColumnReader]]:
    """Refuse a workbook's doubtful cells that bear on the profile. Without a header, any of them may."""
    try:
        table = find_table(lines)
        readers = select(table, options)
    except ValueError as error:
        raise ValueError(f"{error}. Also, {doubts[min(doubts)]}" if doubts else error) from None
    used = {reader.column.position + 1 for reader in readers}
    for (row, column), cause in doubts.items():
        if table.header_line == table.first_line or (column in used and row >= table.header_line):
            raise ValueError(cause)
    return table, readers


def _check_range(ohms: np.ndarray, lines: np.ndarray, table: Table, loads: list[ColumnReader]) -> None:
    is_short = np.column_stack([np.isin(lines, reader.shorts) for reader in loads])
    in_range = is_short | ((ohms > _LEAST_OHMS) & ((ohms <= MAX_OHMS) | (ohms == math.inf)))
    rule = f"resistance must be positive and at most {MAX_OHMS:g} ohm, or 'open' or 'short'"
    if loads[0].quantity not in (None, OHMS):
        rule = f"{loads[0].quantity} must be numbers, and not negative"
    _refuse_rows(~in_range.all(axis=1), rule, lines, table)


def _times(
    values: np.ndarray, lines: np.ndarray, table: Table, reader: ColumnReader, options: dict[str, Any]
) -> tuple[np.ndarray, list[str]]:
    """Each row's start in s, and in words what was done to get it."""
    _refuse_rows(~np.isfinite(values), "the time must be finite", lines, table)
    dated, start = bool(reader.clock and reader.clock.dated), options["start"]
    has_unit = bool(reader.scale or reader.cell_units)
    with at_line(table.header_line):
        if not (has_unit or reader.clock):
            timing.check_not_days(reader.column.name, values)
        means = options["time_means"] or timing.meaning(reader.column.name, values, dated, has_unit)
        if dated and means == timing.DURATION:
            raise ValueError("dates are no durations; leave load.time_means out")
    if means == timing.DURATION:
        _refuse_rows(values < 0, "a duration must not be negative", lines, table)
        values, done = np.append(0.0, np.cumsum(values)[:-1]), ["durations summed"]
    else:
        hint = "give each its date" if reader.clock else "for durations, set load.time_means to 'duration'"
        _refuse_rows(np.diff(values, prepend=-math.inf) < 0, f"times must be sorted ({hint})", lines, table)
        done = ["times counted from the first row"] if reader.clock or start == "first" else []
    times = timing.from_start(values, bool(reader.clock), start)
    if start not in (None, "first"):
        done.append(f"times moved so that the episode starts at {float(start):.12g} s")
    return times, done


def _refuse_rows(wrong: np.ndarray, rule: str, lines: np.ndarray, table: Table) -> None:
    if wrong.any():
        line = int(lines[wrong.argmax()])
        raise LineError(line, f"{rule}, got {table.lines[line - 1].strip()[:200]!r}")
