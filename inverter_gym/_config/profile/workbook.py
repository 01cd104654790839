"""A sheet of an .xlsx workbook as lines of CSV, one for each row."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from inverter_gym._config.profile.cells import is_reading
from inverter_gym._config.profile.number_formats import shown_unit
from inverter_gym._config.profile.numbers import decimal_mark, is_number, split_unit
from inverter_gym._config.profile.table import SEARCHED_LINES
from inverter_gym._config.profile.units import time_scales

MAX_MEGABYTES, MAX_ROWS, MAX_COLUMNS = 100, 200_000, 256  # the first is unpacked
# Libraries that compute no formula say so, and store 0 or nothing as its value.
_STALE = re.compile(rb"fullCalcOnLoad=.(?:1|true)|calcOnSave=.(?:0|false)")
_HIDDEN = re.compile(rb"[<:](?:row|col) [^>]*hidden=.(?:1|true)")
_MERGED_IN_A_ROW = re.compile(rb"mergeCell ref=.([A-Z]+(\d+):[A-Z]+\2)\b")
_UNCOMPUTED = (
    "holds a formula that was never computed; "
    "recalculate and save the workbook in a spreadsheet program, or write the value"
)


@dataclass
class Sheet:
    """`doubts` tells, by row and column from 1, why a cell must be refused if the profile uses it."""

    title: str
    hides_cells: bool
    lines: list[str] = field(default_factory=list)
    doubts: dict[tuple[int, int], str] = field(default_factory=dict)
    has_format_units: bool = False


def is_workbook(path: Any) -> bool:
    return Path(path).suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(Path(path).expanduser())


def read_sheet(path: Any, options: Mapping[str, Any]) -> Sheet:
    import openpyxl

    try:
        with Path(path).expanduser().open("rb") as file, warnings.catch_warnings(action="ignore"):
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > MAX_MEGABYTES * 1e6:
                raise ValueError(f"it unpacks to more than the limit of {MAX_MEGABYTES} MB; save it as CSV")
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            stale = any(_STALE.search(archive.read(name)) for name in parts)
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            return _as_text(_choose(sheets, options["sheet"], stale), stale, options)
    except (KeyError, SyntaxError, zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"it is not a whole .xlsx workbook ({error}); save it again") from None


def _choose(sheets: list[Any], name: Any, stale: bool) -> Any:
    for each in sheets:
        each.reset_dimensions()  # some programs record wrong ones
    found = [each for each in sheets if not name or each.title == str(name)]
    if len(found) > 1:
        found = [each for each in found if each.sheet_state == "visible" and _holds_data(each, stale)]
    if len(found) != 1:
        raise ValueError(f"set load.sheet to one of {[each.title for each in sheets]}")
    return found[0]


def _holds_data(source: Any, stale: bool) -> bool:
    """Whether a row near the top may be a time and a load: even as text, formulas, or pasted in one cell."""
    formulas = set(_uncomputed(source, stale))
    for number, row in enumerate(islice(source.iter_rows(values_only=True), SEARCHED_LINES), 1):
        values = [0 if (number, column) in formulas else value for column, value in enumerate(row, 1)]
        texts = [str(value) for value in values if value is not None]
        cells = re.split(r"[,;\t]", texts[0]) if len(texts) == 1 else texts
        units = [split_unit(cell)[1] for cell in cells if is_reading(cell)]
        if len(units) > 1 and any(not unit or time_scales(unit) for unit in units):
            return True
    return False


def _uncomputed(source: Any, stale: bool) -> Iterator[tuple[int, int]]:
    """The row and column of each formula that was never computed, which only the sheet's XML tells."""
    from openpyxl.utils import coordinate_to_tuple

    with source._get_source() as part:
        number = 0
        for row in (each for _, each in ElementTree.iterparse(part) if each.tag.endswith("}row")):
            space, number, column = row.tag.removesuffix("row"), int(float(row.get("r", number + 1))), 0
            for cell in row:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                value = cell.findtext(f"{space}v")
                is_missing = not value and cell.get("t") != "str"  # IF(…, "") gives an empty string
                if cell.find(f"{space}f") is not None and (is_missing or (stale and value == "0")):
                    yield number, column
            row.clear()


def _as_text(source: Any, stale: bool, options: Mapping[str, Any]) -> Sheet:
    with source._get_source() as part:  # openpyxl streams neither hidden nor merged cells
        xml = part.read()
    sheet, table = Sheet(source.title, hides_cells=bool(_HIDDEN.search(xml))), []
    formulas = set(_uncomputed(source, stale))
    for number, row in enumerate(source.iter_rows(), 1):
        uncomputed = [(number, column) in formulas for column in range(1, len(row) + 1)]
        texts = [_text(*each, sheet, options["decimal"]) for each in zip(row, uncomputed, strict=True)]
        if number > MAX_ROWS and any(texts + uncomputed):
            raise ValueError(f"row {number:,} lies past the limit of {MAX_ROWS:,} rows; save it as CSV")
        if any(texts[MAX_COLUMNS:]) and not options["columns"]:
            raise ValueError(f"past the limit of {MAX_COLUMNS} columns; save it as CSV, or set load.columns")
        table.append(texts[:MAX_COLUMNS])
    width = max(map(len, table), default=0)
    table = [texts + [""] * (width - len(texts)) if any(texts) else [] for texts in table]
    for cells, _ in _MERGED_IN_A_ROW.findall(xml):
        _spread_heading(table, cells.decode())
    sheet.lines = list(map(",".join, table))
    return sheet


def _spread_heading(table: list[list[str]], cells: str) -> None:
    """Text that is merged across some columns' names belongs to each. Across all of them, it is a title."""
    from openpyxl.utils import range_boundaries

    left, top, right, _ = range_boundaries(cells)
    span, row = slice(left - 1, right), table[top - 1] if top <= len(table) else []
    for beside in table[top - 2 : top - 1] + table[top : top + 1]:
        names, is_title = beside[span], not any(beside[: left - 1] + row[: left - 1] + row[right:])
        if row and names and all(names) and not (is_title or any(map(is_reading, names + row[span]))):
            row[span] = [row[left - 1]] * len(names)


def _text(cell: Any, uncomputed: bool, sheet: Sheet, decimal: str | None) -> str:
    """As a field of CSV."""
    text = "" if cell.value is None else " ".join(str(cell.value).split())
    try:
        if uncomputed:
            raise ValueError(_UNCOMPUTED)
        if isinstance(cell.value, int | float):
            divisor, unit = shown_unit(cell.number_format or "")
            sheet.has_format_units |= bool(unit)
            shown = repr(cell.value / divisor) if divisor > 1 else text
            text = f"{shown.replace('.', decimal or '.')} {unit}".rstrip()
        elif "," in text and not decimal:  # cells that are numbers do not tell which mark its writer meant
            number = split_unit(text)[0]
            if is_number(number) and decimal_mark(number, ",") is None:
                raise ValueError(f"{text!r} may be a fraction or thousands; set load.decimal to '.' or ','")
    except ValueError as error:
        sheet.doubts[cell.row, cell.column] = f"cell {cell.coordinate} {error}"
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
