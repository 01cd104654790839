"""Finding the table in a file's lines: its separator, header, columns and rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from inverter_gym._config.profile.cells import LineError, is_reading
from inverter_gym._config.profile.clock import is_timestamp
from inverter_gym._config.profile.columns import Column, is_header, is_notes, may_hold_text
from inverter_gym._config.profile.numbers import decimal_mark, is_number, is_short, is_value, split_unit
from inverter_gym._config.profile.units import is_unit, stated

SEARCHED_ROWS, SEARCHED_LINES = 500, 2000  # the second counts blank ones too
_DELIMITERS = ("\t", ";", "|", ",", " ")
_CHUNK = 500  # rows; more would outlive the garbage collector's youngest generation
_UNIT_COLUMN = re.compile(r"(?i)|(?:.*[ _])?(?:units?|einheit|uom)")
_PHASE_COLUMN = re.compile(r"(?i)phase|ph|channel")

_Row = tuple[int, list[str]]  # line number, cells


@dataclass
class Table:
    """`columns` leaves out notes and empty ones. `header_line` is `first_line` if there is no header."""

    lines: list[str]
    delimiter: str
    first_line: int
    first_cells: list[str]
    header_line: int
    columns: list[Column]
    width: int  # no row may hold anything beyond this many cells
    unit_columns: list[Column]  # that hold nothing but units

    def is_stamped(self, column: Column) -> bool:
        return is_timestamp(self.first_cells[column.position])

    def chunks(self, chosen: list[Column]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Line numbers, and the cells of each chosen column."""
        rows = _rows(self.lines, self.delimiter, self.first_line)
        while chunk := list(islice(rows, _CHUNK)):
            for line, cells in chunk:
                if len(cells) > self.width and "".join(cells[self.width :]).strip():
                    remedy = "delete or name the rest, and quote any cell that holds the separator"
                    raise LineError(line, f"more values than the table's {self.width} columns; {remedy}")
                cells += [""] * (self.width - len(cells))
            by_column = [[cells[each.position] for _, cells in chunk] for each in chosen]
            yield [line for line, _ in chunk], by_column

    def decimal_mark(self, chosen: list[Column]) -> str:
        """The mark that the first unambiguous number uses."""
        doubtful, numeric = None, [each for each in chosen if not self.is_stamped(each)]
        for lines, columns in self.chunks(numeric):
            for line, *cells in zip(lines, *columns, strict=True):
                for cell in cells:
                    if ("." in cell or "," in cell) and is_number(number := split_unit(cell)[0]):
                        if mark := decimal_mark(number, self.delimiter):
                            return mark
                        doubtful = doubtful or f"line {line}: {cell.strip()!r}"
        if doubtful:
            raise ValueError(f"{doubtful} may be a fraction or thousands; set load.decimal to '.' or ','")
        return "."


def find_table(lines: list[str]) -> Table:
    starts = [(start, delimiter) for delimiter in _DELIMITERS if (start := _first_row(lines, delimiter))]
    if not starts:
        cause = "found no row with both a time and a load; give each its own column"
        for line, text in enumerate(lines, 1):
            if re.match(r"\W*\d", text):
                raise LineError(line, f"{cause}. The first with a number is {text[:80]!r}")
        raise ValueError(cause)
    (first_line, first_cells), delimiter = min(starts, key=lambda start: start[0][0])
    header_line, names = _header(lines[: first_line - 1], delimiter, first_line, first_cells)
    sample = [cells for _, cells in islice(_rows(lines, delimiter, first_line), SEARCHED_ROWS)]
    columns, units = [], []
    for position, name in enumerate(names):
        texts = [cell.strip() for cells in sample for cell in cells[position : position + 1] if cell.strip()]
        has_values = any(is_reading(text) or (is_short(text) and header_line == first_line) for text in texts)
        if position and texts and _UNIT_COLUMN.fullmatch(name) and all(map(is_unit, texts)):
            units.append(Column(position, name))
        elif _PHASE_COLUMN.fullmatch(name) and _lists_phases(texts):
            raise LineError(header_line, f"{name!r} gives each phase its own row; give each its own column")
        elif not is_notes(name) and (has_values or not may_hold_text(name)):
            columns.append(Column(position, name))
    padded = first_cells + [""] * len(names)
    return Table(lines, delimiter, first_line, padded, header_line, columns, len(names), units)


def _lists_phases(texts: list[str]) -> bool:
    return len(set(texts)) > 1 and all(re.fullmatch(r"(?i)[abcuvwrst]|l[123]", text) for text in texts)


def _rows(lines: list[str], delimiter: str, first_line: int = 1) -> Iterator[_Row]:
    """The rows that hold anything."""
    source = islice(lines, first_line - 1, None)
    reader = csv.reader(
        map(str.strip, source) if delimiter == " " else source, delimiter=delimiter, skipinitialspace=True
    )
    last = 0
    try:
        for cells in reader:
            line, last = first_line + last, reader.line_num
            if last + first_line - 1 > line and any(
                re.search(r"\d[,;\t]\d.*\d[,;\t]\d", cell) for cell in cells
            ):
                raise LineError(line, "a quotation mark opens here and swallows the rows below; close it")
            if "".join(cells).strip():
                yield line, cells
    except csv.Error as error:
        raise LineError(first_line + last, f"{error}; close any quotation mark that is left open") from None


def _first_row(lines: list[str], delimiter: str) -> _Row | None:
    """The first of two or more values, with text only at its end or under a header."""
    try:
        rows = list(islice(_rows(lines[:SEARCHED_LINES], delimiter), SEARCHED_ROWS))
    except LineError:
        rows = [(n, line.split(delimiter)) for n, line in enumerate(lines[:SEARCHED_ROWS], 1)]
    for index, (line, cells) in enumerate(rows):
        filled = [cell.strip() for cell in cells if cell.strip()]
        filled = ["0" if is_short(cell) else cell for cell in filled]
        # "0,5 100" is two numbers with a decimal comma, not 0 and 5100.
        values = [
            is_reading(cell) and not (delimiter == "," and " " in cell and is_number(cell)) for cell in filled
        ]
        if sum(values) < 2 or all(is_timestamp(cell) for cell in filled):
            continue
        below = rows[min(index + 1, len(rows) - 1)][1]
        headed = any(
            is_header(above) and len(above) >= len(filled) and not any(map(is_reading, above))
            for _, above in rows[max(index - 2, 0) : index]
        )
        if all(map(is_value, filled)) or ((headed or all(values[:-1])) and any(map(is_reading, below))):
            return line, cells
    return None


def _header(
    above: list[str], delimiter: str, first_line: int, first_cells: list[str]
) -> tuple[int, list[str]]:
    """The header's line, and each column's name joined with its unit if that has a row of its own."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in _rows(above, delimiter)]
    if delimiter == " ":  # "time (ms)" is one name
        rows = [(n, re.findall(r"[^\s#]+(?:\s*[(\[][^)\]]*[)\]])?", above[n - 1])) for n, _ in rows]
    used = [position for position, cell in enumerate(first_cells) if cell.strip()]
    width = used[-1] + 1
    if not rows:
        return first_line, [""] * width
    line, cells = rows[-1]
    is_comment, has_values = above[line - 1].lstrip().startswith("#"), any(map(is_reading, cells))
    if has_values and not is_comment and (len(cells) >= width or any(map(is_number, cells))):
        bad = next((cell for cell in cells if not is_reading(cell)), "")
        cause = f"{bad!r} is not a number, nor is the line a header" if bad else "a value is missing"
        raise LineError(line, f"{cause}; correct it, or delete the row")

    def fits(names: list[str]) -> bool:
        """In prose, more words than columns are no header."""
        spare = names[width:] if is_comment or delimiter == " " else []
        return len(names) >= width and not any(map(is_reading, names)) and all(map(is_notes, spare))

    if len(rows) > 1:
        upper_line, upper = rows[-2]
        if fits(cells) and any(upper[1:]) and _are_units(upper) and not _are_units(cells):
            return line, _with_units(cells, upper)
        if (_are_units(cells) or (fits(cells) and _holds_units(cells))) and fits(upper) and is_header(upper):
            return upper_line, _with_units(upper, cells)
    if fits(cells) and (is_header(cells) or sum(map(bool, cells)) >= max(len(used) - 1, 2)):
        return line, cells
    if is_header(cells) and len(cells) > 1 and not is_comment:
        raise LineError(line, f"the header does not match the {len(used)} columns below; give each one name")
    for header_line, names in rows[:-1]:
        if fits(names) and is_header(names) and sum(map(bool, names)) == len(used):
            raise LineError(line, f"text stands below the header on line {header_line}; delete it")
    return first_line, [""] * width


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("()[]") for unit in units] + [""] * len(names)
    return [
        f"{name} ({unit})" if unit.strip("-") and unit not in stated(name) else name
        for name, unit in zip(names, units, strict=False)
    ]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip("()[]-")]
    return bool(filled) and all(map(is_unit, filled))


def _holds_units(cells: list[str]) -> bool:
    return not any(re.search(r"(?i)time|zeit|^t\b|^r|load", cell) for cell in cells)
