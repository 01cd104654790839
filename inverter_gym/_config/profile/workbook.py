"""A sheet of an .xlsx workbook as lines of CSV, one for each row."""

import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

MAX_MEGABYTES, MAX_ROWS, MAX_COLUMNS = 100, 200_000, 256  # the first is unpacked


def is_workbook(path: Any) -> bool:
    return Path(path).suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(Path(path).expanduser())


def sheet_lines(path: Any, sheet: str | None) -> list[str]:
    """Without a name, the sheet is the only visible one that has a row of numbers near its top."""
    import openpyxl

    try:
        with Path(path).expanduser().open("rb") as file, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_MEGABYTES * 1e6:
                raise ValueError(f"it unpacks to more than the limit of {MAX_MEGABYTES} MB; save it as CSV")
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            for each in sheets:
                each.reset_dimensions()  # some programs record wrong ones
            found = [each for each in sheets if (each.title == str(sheet) if sheet else _holds_data(each))]
            if len(found) != 1 and (sheet or len(sheets) > 1):
                raise ValueError(f"set load.sheet to one of {[each.title for each in sheets]}")
            lines = []
            for row in (found or sheets)[0].iter_rows(max_row=MAX_ROWS + 1):
                lines.append(",".join(_text(cell) for cell in row[:MAX_COLUMNS]))
    except (KeyError, SyntaxError, zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"it is not a whole .xlsx workbook ({error})") from None
    if len(lines) > MAX_ROWS and lines[-1].strip(","):
        raise ValueError(f"more than the limit of {MAX_ROWS:,} rows in a workbook; save it as CSV")
    return lines


def _holds_data(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=500, values_only=True)
    return sheet.sheet_state == "visible" and any(
        sum(isinstance(value, int | float | datetime | time | timedelta) for value in row) > 1 for row in rows
    )


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float):  # its format may show a unit
        shown = re.search(r'%|"\s*([^\W\d]+)\s*"$', cell.number_format or "")
        return f"{value!r} {shown[1] or '%'}" if shown else repr(value)
    return "" if value is None else '"' + " ".join(str(value).split()).replace('"', '""') + '"'
