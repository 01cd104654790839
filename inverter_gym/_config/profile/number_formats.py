"""The unit that a spreadsheet's number format shows beside a value."""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from inverter_gym._config.profile.units import unit_of

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^\]-]*)[^\]]*\]'
    r"|\[(?P<comparison><>|[<>]=?|=)\s*(?P<limit>[-+.\deE]+)\]"
    r"|(?P<digits>(?i:general)|@|\.?[0#?](?:[0#?.,/]|[eE][-+])*)"
    r"|(?P<ignored>[_*].|\[[^\]]*\])"  # padding and colours
    r"|(?P<plain>.)"
)
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class _Section(NamedTuple):
    """A format has up to four, for different ranges of values."""

    condition: tuple[str, float] | None
    unit: str
    thousands: int  # each comma after the digits divides what is shown by 1,000


def shown_unit(value: float, code: str) -> tuple[float, str]:
    """The value in the unit that the format shows, and that unit, which may be empty."""
    sections = _sections(code)
    usual = [(">=" if len(sections) == 2 else ">", 0.0), ("<", 0.0)]
    section = sections[:3][-1]
    for each, default in zip(sections[:3][:-1], usual, strict=False):
        comparison, limit = each.condition or default
        if _COMPARISONS[comparison](value, limit):
            section = each
            break
    if section.thousands and not section.unit:
        raise ValueError(f"is shown in thousands by the format {code!r}; clear it, or add the unit to it")
    return (value / 1000**section.thousands if section.thousands else value), section.unit


@lru_cache(maxsize=256)
def _sections(code: str) -> list[_Section]:
    groups: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(code):
        if token["plain"] == ";":
            groups.append([])
        else:
            groups[-1].append(token)
    # A section for text says nothing about numbers.
    numeric = [tokens for tokens in groups if not any(token[0] == "@" for token in tokens)]
    return list(map(_section, numeric or groups))


def _section(tokens: list[re.Match[str]]) -> _Section:
    condition, digits, before, after = None, "", "", ""
    for token in tokens:
        if token["comparison"]:
            condition = token["comparison"], float(token["limit"])
        elif token["digits"]:
            digits, before, after = token["digits"], before + after, ""
        else:
            after += token["quoted"] or token["escaped"] or token["currency"] or token["plain"] or ""
    if not digits:  # a word or a dash in the value's place
        return _Section(condition, "", 0)
    leading = [word for word in re.findall(r"[^\W\d]+|%", before) if unit_of(word)]
    unit = "".join(re.findall(r"[^\W\d]+|%", after) or leading)
    return _Section(condition, unit, len(digits) - len(digits.rstrip(",")))
