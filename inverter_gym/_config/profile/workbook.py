"""A sheet of an .xlsx workbook as lines of CSV, one for each row."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from inverter_gym._config.profile.cells import is_reading
from inverter_gym._config.profile.number_formats import shown_unit
from inverter_gym._config.profile.numbers import decimal_mark, is_number, split_unit
from inverter_gym._config.profile.table import SEARCHED_LINES

MAX_MEGABYTES, MAX_ROWS, MAX_COLUMNS = 100, 200_000, 256  # the first is unpacked
_TRUE = ("1", "true")
_UNCOMPUTED = (
    "holds a formula that was never computed; recalculate and save the workbook in a spreadsheet program, "
    "or write the value"
)
_HIDDEN = "is hidden; set load.hidden to 'read' or 'skip'"


class Doubt(NamedTuple):
    """A cell that cannot be taken as it stands. That matters only if the profile uses it."""

    row: int
    column: int  # both count from 1
    cause: str

    def __str__(self) -> str:
        from openpyxl.utils import get_column_letter

        return f"cell {get_column_letter(self.column)}{self.row} {self.cause}"


@dataclass
class Sheet:
    title: str
    lines: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    conversions: set[str] = field(default_factory=set)


@dataclass
class _Layout:
    """What openpyxl leaves out when it streams a sheet's values. Rows and columns count from 1."""

    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[tuple[int, range]] = field(default_factory=list)  # within one row: that row, and the columns
    last_row: int = 0  # that holds anything
    last_column: int = 0


def is_workbook(path: Any) -> bool:
    return Path(path).suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(Path(path).expanduser())


def read_sheet(path: Any, options: Mapping[str, Any]) -> Sheet:
    """Without a name, the sheet is the only visible one that has a row of values near its top."""
    import openpyxl

    try:
        with Path(path).expanduser().open("rb") as file, warnings.catch_warnings(action="ignore"):
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > MAX_MEGABYTES * 1e6:
                raise ValueError(f"it unpacks to more than the limit of {MAX_MEGABYTES} MB; save it as CSV")
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            stale = _awaits_calculation(archive)
            sheet = _choose(sheets, options["sheet"], stale)
            return _as_text(sheet, _layout(sheet, stale), options)
    except (KeyError, SyntaxError, zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"it is not a whole .xlsx workbook ({error}); save it again") from None


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Libraries that compute no formula say so here, and store 0 or nothing as its value."""
    parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb"fullCalcOnLoad=.(?:1|true)|calcOnSave=.(?:0|false)", part) for part in parts)


def _choose(sheets: list[Any], name: Any, stale: bool) -> Any:
    for each in sheets:
        each.reset_dimensions()  # some programs record wrong ones
    if name:
        found = [each for each in sheets if each.title == str(name)]
    elif len(sheets) > 1:
        found = [each for each in sheets if each.sheet_state == "visible" and _holds_data(each, stale)]
    else:
        found = sheets
    if len(found) != 1:
        raise ValueError(f"set load.sheet to one of {[each.title for each in sheets]}")
    return found[0]


def _holds_data(sheet: Any, stale: bool) -> bool:
    """Numbers count even as text, pasted into one column, or as formulas without a value."""
    for row in islice(sheet.iter_rows(values_only=True), SEARCHED_LINES):
        cells = [str(value) for value in row if value is not None]
        if len(cells) == 1:
            cells = re.split(r"[,;\t]", cells[0])
        if sum(map(is_reading, cells)) > 1:
            return True

    return len(_layout(sheet, stale).uncomputed) > 2  # a title may have a date or a name by formula


def _layout(sheet: Any, stale: bool) -> _Layout:
    from openpyxl.utils import range_boundaries

    layout, row = _Layout(), 0
    with sheet._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in _TRUE
            if tag == "row":
                row = int(float(element.get("r", row + 1)))
                if hidden:
                    layout.hidden_rows.add(row)
                for column, uncomputed in _filled_cells(element, stale):
                    layout.last_row, layout.last_column = row, max(layout.last_column, column)
                    if uncomputed:
                        layout.uncomputed.add((row, column))
                element.clear()
            elif tag == "col" and hidden:
                layout.hidden_columns.append(
                    range(int(element.attrib["min"]), int(element.attrib["max"]) + 1)
                )
            elif tag == "mergeCell":
                left, top, right, bottom = range_boundaries(element.attrib["ref"])
                if left and top == bottom:
                    layout.merged.append((top, range(left, right + 1)))
    return layout


def _filled_cells(row: ElementTree.Element, stale: bool) -> Iterator[tuple[int, bool]]:
    """Each one's column, and whether it is a formula that was never computed."""
    from openpyxl.utils import coordinate_to_tuple

    space, column = row.tag.removesuffix("row"), 0
    for cell in row:
        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        if cell.find(f"{space}f") is not None:
            value = cell.findtext(f"{space}v")
            is_blank = not value and cell.get("t") == "str"  # as IF(…, "") gives
            if not is_blank:
                yield column, not value or (stale and value == "0")
        elif any(cell.itertext()):
            yield column, False


def _as_text(source: Any, layout: _Layout, options: Mapping[str, Any]) -> Sheet:
    if layout.last_row > MAX_ROWS:
        raise ValueError(
            f"row {layout.last_row:,} lies past the limit of {MAX_ROWS:,} rows in a workbook; save it as CSV"
        )
    if layout.last_column > MAX_COLUMNS and not options["columns"]:
        raise ValueError(
            f"it has more than the limit of {MAX_COLUMNS} columns in a workbook; "
            "save it as CSV, or choose among the first ones with load.columns"
        )
    sheet = Sheet(source.title, doubts=[Doubt(*at, _UNCOMPUTED) for at in sorted(layout.uncomputed)])
    width, rows = min(layout.last_column, MAX_COLUMNS), []
    hidden_columns = {at for at in range(1, width + 1) if any(at in each for each in layout.hidden_columns)}
    for number, cells in enumerate(islice(source.iter_rows(), layout.last_row), 1):
        texts = [_text(cell, sheet, options["decimal"]) for cell in cells[:width]]
        # A hidden header or row of units still says what the values mean.
        is_hidden = number in layout.hidden_rows and any(map(is_reading, texts))
        for column in range(1, width + 1) if is_hidden else hidden_columns:
            if column > len(texts) or not texts[column - 1]:
                continue
            if options["hidden"] is None:
                sheet.doubts.append(Doubt(number, column, _HIDDEN))
            elif options["hidden"] == "skip":
                texts[column - 1] = ""
                sheet.conversions.add("hidden cells skipped")
        rows.append(texts + [""] * (width - len(texts)))
    _spread_headings(rows, layout.merged)
    sheet.lines = [",".join(map(_quoted, texts)) if any(texts) else "" for texts in rows]
    return sheet


def _spread_headings(rows: list[list[str]], merged: list[tuple[int, range]]) -> None:
    """Text that is merged across the names of some of the columns belongs to each of them."""
    for number, columns in merged:
        if number > len(rows):
            continue
        row, span = rows[number - 1], slice(columns[0] - 1, columns[-1])
        for beside in rows[max(number - 2, 0) : number - 1] + rows[number : number + 1]:
            names = beside[span]
            is_title = not any(beside[: span.start] + row[: span.start] + row[span.stop :])
            if names and all(names) and not (is_title or any(map(is_reading, names + row[span]))):
                row[span] = [row[span.start]] * len(names)


def _text(cell: Any, sheet: Sheet, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, int | float):
        try:
            shown, unit = shown_unit(value, cell.number_format or "")
        except ValueError as error:
            sheet.doubts.append(Doubt(cell.row, cell.column, str(error)))
            shown, unit = value, ""
        if unit:
            sheet.conversions.add("units from the number formats")
        return f"{repr(shown).replace('.', decimal or '.')} {unit}".rstrip()
    text = "" if value is None else " ".join(str(value).split())
    # Cells that are numbers do not tell which mark the writer of this text meant.
    number = split_unit(text)[0] if "," in text and not decimal else ""
    if is_number(number) and decimal_mark(number, ",") is None:
        cause = (
            f"holds the text {text!r}, which may be a fraction or thousands; set load.decimal to '.' or ','"
        )
        sheet.doubts.append(Doubt(cell.row, cell.column, cause))
    return text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
