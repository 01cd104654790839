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
from inverter_gym._config.profile.selection import Selection, select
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
    "hidden": ("read", "skip"),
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
    source, conversions = str(path), []
    try:
        if is_book:
            sheet = workbook.read_sheet(path, options)
            source, conversions = f"{path}, sheet {sheet.title!r}", sorted(sheet.conversions)
            table, selection = _select_in_sheet(sheet, options)
        else:
            if len(lines) > MAX_ROWS + SEARCHED_ROWS:
                raise ValueError(f"more than the limit of {MAX_ROWS:,} rows; shorten it")
            table = find_table(lines)
            selection = select(table, options)
        times, ohms, converted = _values(table, selection, options, peak)
    except ValueError as error:
        cause = re.sub(r"\bline (?=\d)", "row ", str(error)) if is_book else error
        raise ValueError(f"{source}: {cause}") from None

    if silent := [reader.label for reader in selection.loads if not reader.is_explained]:
        warnings.warn(
            f"{path}: nothing says what {', '.join(silent)} holds, so it is read as ohms. "
            "Set load.quantity to confirm or correct that",
            stacklevel=2,
        )
    span = f"{len(times):,} rows from {times[0]:.12g} to {times[-1]:.12g} s"
    facts = [", ".join(reader.description for reader in selection.readers), span, *conversions, *converted]
    logging.getLogger("inverter_gym").info("Read %s: %s", source, "; ".join(facts))
    # The last row of a time wins, and so does the last one before the start.
    starts = np.maximum(times, 0.0)
    kept = np.diff(starts, append=math.inf) > 0
    return Profile(
        str(path), starts[kept], np.broadcast_to(ohms, (len(ohms), 3))[kept], (times[0], times[-1])
    )


def _select_in_sheet(sheet: workbook.Sheet, options: dict[str, Any]) -> tuple[Table, Selection]:
    """Refuse the doubtful cells that bear on the profile. Without a header, any of them may."""
    try:
        table = find_table(sheet.lines)
        selection = select(table, options)
    except ValueError as error:
        raise ValueError(f"{error}. Also, {sheet.doubts[0]}" if sheet.doubts else error) from None
    used = {reader.column.position + 1 for reader in selection.readers}
    for doubt in sheet.doubts:
        if table.header_line == table.first_line or (doubt.column in used and doubt.row >= table.header_line):
            raise ValueError(str(doubt))
    return table, selection


def _values(
    table: Table, selection: Selection, options: dict[str, Any], peak: float
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Every row's time in s and resistances in Ω, and in words what was done to get them."""
    rows = selection.read(table, options)
    lines, quantity = rows[:, 0].astype(int), options["quantity"] or OHMS
    times, timed = _times(rows[:, 1], lines, table, selection.time, options)
    ohms, converted = as_ohms(rows[:, 2:], quantity, peak)
    is_short = np.column_stack([np.isin(lines, reader.shorts) for reader in selection.loads])
    in_range = is_short | ((ohms > _LEAST_OHMS) & ((ohms <= MAX_OHMS) | (ohms == math.inf)))
    rule = f"resistance must be positive and at most {MAX_OHMS:g} ohm, or 'open' or 'short'"
    if quantity != OHMS:
        rule = f"{QUANTITIES[quantity].base} must be numbers, and not negative"
    _refuse_rows(~in_range.all(axis=1), rule, lines, table)
    return times, ohms, [*timed, converted] if converted else timed


def _times(
    values: np.ndarray, lines: np.ndarray, table: Table, reader: ColumnReader, options: dict[str, Any]
) -> tuple[np.ndarray, list[str]]:
    _refuse_rows(~np.isfinite(values), "the time must be finite", lines, table)
    dated, start = bool(reader.clock and reader.clock.dated), options["start"]
    with at_line(table.header_line):
        if not (reader.scale or reader.clock or reader.cell_units):
            timing.check_not_days(reader.column.name, values)
        means = options["time_means"] or timing.meaning(reader.column.name, values, dated)
        if dated and means == timing.DURATION:
            raise ValueError(f"{reader.label} holds dates, which are no durations; leave load.time_means out")
    if means == timing.DURATION:
        _refuse_rows(values < 0, "a duration must not be negative", lines, table)
        values, done = np.append(0.0, np.cumsum(values)[:-1]), ["durations summed"]
    else:
        hint = (
            "past midnight, give each its date"
            if reader.clock
            else "for durations, set load.time_means to 'duration'"
        )
        rule = f"times must be sorted ({hint})"
        _refuse_rows(np.diff(values, prepend=-math.inf) < 0, rule, lines, table)
        done = ["times counted from the first row"] if reader.clock or start == "first" else []
    times = timing.from_start(values, bool(reader.clock), start)
    if start not in (None, "first"):
        done.append(f"times moved so that the episode starts at {float(start):.12g} s")
    return times, done


def _refuse_rows(wrong: np.ndarray, rule: str, lines: np.ndarray, table: Table) -> None:
    if wrong.any():
        line = int(lines[wrong.argmax()])
        raise LineError(line, f"{rule}, got {table.lines[line - 1].strip()[:200]!r}")
