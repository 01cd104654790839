"""Numbers as different countries write them."""

import math
import re

_OPEN = {"open", "inf", "infinity", "∞"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?")
_WITH_UNIT = re.compile(rf"({_NUMBER.pattern})\s*([^\W\d]+|%|p\.u\.)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")


def _tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.replace("\u2212", "-").replace("\u200b", "").strip())


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or _tidy(cell).lower() in _OPEN


def is_short(cell: str) -> bool:
    """Not among the values above, as it is also a common remark."""
    return _tidy(cell).lower() == "short"


def split_unit(cell: str) -> tuple[str, str]:
    """'20 ms' as '20' and 'ms'. The second is empty if the cell is not a number and a word."""
    match = _WITH_UNIT.fullmatch(_tidy(cell))
    return (match[1], match[2]) if match else (cell, "")


def decimal_mark(cell: str, delimiter: str) -> str | None:
    """The mark that a number with a point or a comma implies. None for '1,000', which could be either."""
    text = _tidy(cell)
    last = text[max(text.rfind("."), text.rfind(","))]
    if not _GROUPED.fullmatch(text) or ("." in text and "," in text):
        return last
    if text.count(last) > 1:
        return "," if last == "." else "."
    return last if (last, delimiter) == (".", ",") else None


def parse_value(cell: str, decimal: str) -> float:
    """A number, or inf for an open circuit."""
    grouping = "," if decimal == "." else "."
    if grouping not in cell and "_" not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    text = _tidy(cell)
    if not text:
        raise ValueError("a value is missing; fill it in, or delete the row")
    if text.lower() in _OPEN:
        return math.inf
    whole, _, fraction = text.partition(decimal)
    if _GROUPED.fullmatch(whole):
        whole = whole.replace(grouping, "")
    if _NUMBER.fullmatch(text) and grouping not in whole + fraction and decimal not in fraction:
        return float(f"{whole}.{fraction}" if fraction else whole)
    remedy = "set load.decimal, or write all alike" if is_number(cell) else "correct it, or delete the row"
    raise ValueError(f"{cell.strip()!r} is not a number with {decimal!r} as its decimal mark; {remedy}")
