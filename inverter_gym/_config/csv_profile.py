"""Load profiles as spreadsheets and instruments save them."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from inverter_gym._config import csv_columns
from inverter_gym._config.csv_numbers import decimal_mark, is_number, is_value, parse_value
from inverter_gym._config.text import read_text
from inverter_gym._support import checks

MAX_OHMS = 1e9
MAX_MEGABYTES = 200
MAX_ROWS = 5_000_000
_SEARCHED_ROWS = 500
_DELIMITERS = ("\t", ";", "|", ",", " ")
_REMARKS = re.compile(r"(?i)(?:remark|note|comment|description|label|event)s?")

_Row = tuple[int, list[str]]  # line number, cells


class _LineError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def read_profile(
    path: Any, time_unit: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Times in s, shape (n,), and resistances in Ω, shape (n, 3), with inf for an open circuit."""
    if time_unit is not None:
        checks.choice("load.time_unit", time_unit, csv_columns.TIME_UNITS)
    if decimal is not None:
        checks.choice("load.decimal", decimal, (".", ","))
    lines = read_text(path, MAX_MEGABYTES, encoding).split("\n")
    try:
        return _parse(lines, time_unit, decimal)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(lines: list[str], time_unit: str | None, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    if len(lines) > MAX_ROWS + _SEARCHED_ROWS:
        raise ValueError(f"more than the limit of {MAX_ROWS:,} rows")
    delimiter, (first_line, first_cells) = _find_table(lines)
    width = _remarks_column(lines[: first_line - 1], delimiter)
    used = [position for position, cell in enumerate(first_cells[:width]) if cell.strip()]
    header_line, names = _header(lines[: first_line - 1], delimiter, used, first_line, width)
    if len(used) not in (2, 4):
        raise _LineError(first_line, f"{len(used)} columns; expected time and one or three resistances")
    try:
        columns = csv_columns.interpret(names, time_unit)
    except ValueError as error:
        raise _LineError(header_line, str(error)) from None

    decimal = decimal or _decimal_mark(lines, delimiter, first_line)
    values, line_numbers = array("d"), array("l")
    for line, cells in _rows(lines, delimiter, first_line):
        if len(cells) != len(used) or width:
            filled = [position for position, cell in enumerate(cells[:width]) if cell.strip()]
            if filled != used:
                raise _LineError(line, f"{len(filled)} values where line {first_line} has {len(used)}")
            cells = [cells[position] for position in used]
        try:
            values.extend([parse_value(cell, decimal) for cell in cells])
        except ValueError as error:
            raise _LineError(line, str(error)) from None
        line_numbers.append(line)
    table = np.array(values).reshape(-1, len(used))[:, columns.positions] * columns.scales
    times, ohms = table[:, 0], np.broadcast_to(table[:, 1:], (len(table), 3))

    in_range = (ohms > 1e-12) & ((ohms <= MAX_OHMS) | (ohms == math.inf))
    for wrong, cause in (
        (~np.isfinite(times) | (times < 0), "the time must be finite and not negative"),
        (np.diff(times, prepend=-1.0) <= 0, "times must be sorted and distinct"),
        (~in_range.all(axis=1), f"resistance must be positive and at most {MAX_OHMS:g} ohm, or 'open'"),
    ):
        if wrong.any():
            line = line_numbers[wrong.argmax()]
            raise _LineError(line, f"{cause}, got {lines[line - 1].strip()!r}")
    return times.copy(), ohms.copy()


def _rows(lines: list[str], delimiter: str, first_line: int = 1) -> Iterator[_Row]:
    """The rows that hold anything."""
    reader = csv.reader(islice(lines, first_line - 1, None), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if "".join(cells).strip():
            yield first_line - 1 + reader.line_num, cells


def _find_table(lines: list[str]) -> tuple[str, _Row]:
    """The delimiter, and the first row that holds only values, but for a remark at its end."""
    found = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(lines, delimiter), _SEARCHED_ROWS):
            filled = [cell.strip() for cell in cells if cell.strip()]
            # "0,5 100" is two numbers with a decimal comma, not 0 and 5100.
            values = [is_value(cell) and not (delimiter == "," and " " in cell) for cell in filled]
            if len(filled) > 1 and all(values[: max(len(values) - 1, 2)]):
                found.append((delimiter, (line, cells)))
                break
    if not found:
        raise ValueError("found no row with a time and a resistance, both plain numbers")
    return min(found, key=lambda candidate: candidate[1][0])


def _remarks_column(above: list[str], delimiter: str) -> int | None:
    """Where the header has a last column of remarks, which is not read."""
    for _, cells in list(_rows(above, delimiter))[-2:]:
        if len(cells) > 2 and _REMARKS.fullmatch(cells[-1].strip()):
            return len(cells) - 1
    return None


def _header(
    above: list[str], delimiter: str, used: list[int], first_line: int, width: int | None
) -> tuple[int, list[str]]:
    """The header's line, and each used column's name joined with its unit if that has a row of its own."""
    rows = [(line, [cell.strip() for cell in cells[:width]]) for line, cells in _rows(above, delimiter)]
    if delimiter == " ":  # "time (ms)" is one name
        rows = [(n, re.findall(r"[^\s#]+(?:\s*[(\[][^)\]]*[)\]])?", above[n - 1])) for n, _ in rows]
    header: list[_Row] = []
    for line, cells in reversed(rows[-2:]):
        filled = [cell for cell in cells if cell]
        is_comment = above[line - 1].lstrip().startswith("#")
        if not header and not is_comment and any(map(is_number, filled)):
            raise _LineError(line, f"neither a header nor a row of numbers: {above[line - 1].strip()!r}")
        if not header and len(filled) > len(used) and delimiter != " " and not is_comment:
            raise _LineError(first_line, f"{len(used)} values under a header of {len(filled)} columns")
        names = filled if len(filled) == len(used) else [cells[p] if p < len(cells) else "" for p in used]
        if len(filled) not in (len(used), max(len(used) - 1, 2)) or any(map(is_number, filled)):
            if not header and csv_columns.is_header(filled) and not is_comment:
                raise _LineError(line, f"the header does not match the {len(used)} columns below it")
            break
        if header and not (_holds_units(header[0][1]) and csv_columns.is_header(names)):
            break
        header.insert(0, (line, names))
    if not header:
        for line, cells in rows:
            if csv_columns.is_header(cells) and len([cell for cell in cells if cell]) == len(used):
                raise _LineError(rows[-1][0], f"text stands between the header on line {line} and its values")
        return first_line, [""] * len(used)
    if len(header) == 1:
        return header[0]
    (line, names), (_, units) = header
    return line, [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]


def _holds_units(cells: list[str]) -> bool:
    return not any(re.search(r"(?i)time|zeit|^t\b|^r|load", cell) for cell in cells)


def _decimal_mark(lines: list[str], delimiter: str, first_line: int) -> str:
    """The mark that the first unambiguous number uses."""
    doubtful = None
    for line, cells in _rows(lines, delimiter, first_line):
        for cell in cells:
            if ("." not in cell and "," not in cell) or not is_number(cell):
                continue
            if mark := decimal_mark(cell, delimiter):
                return mark
            doubtful = doubtful or (line, cell.strip())
    if doubtful:
        line, text = doubtful
        raise _LineError(
            line, f"{text!r} may be a fraction or thousands; set the load's decimal to '.' or ','"
        )
    return "."
