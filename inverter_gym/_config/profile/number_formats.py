"""The unit that a spreadsheet's number format shows beside a value."""

import re
from functools import lru_cache

from inverter_gym._config.profile.units import unit_of

# Text that is shown (quoted, escaped or as a currency), then what is not: colours, padding and exponents.
_MARKUP = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|[eE][-+]')
_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])+')
_WORD = re.compile(r"[^\W\d]+|%")


@lru_cache(maxsize=256)
def shown_unit(code: str) -> tuple[int, str]:
    """What the format divides a value by, and the unit that it then shows, which may be empty."""
    sections = _SECTION.findall(re.sub(r"(?i)general", "0", code))
    if not re.search(r"\[[<=>]", code):  # without conditions, the first is for positive values
        sections = sections[:1]
    shown = {_shown(section) for section in sections if re.search("[0#?]", _MARKUP.sub("", section))}
    # Sections that switch between Ω and kΩ say the same, so the least scaled one with a unit stands for all.
    divisor, unit = min([each for each in shown if each[1]], default=(1, ""))
    scales_silently = any(each > 1 and not own for each, own in shown)
    if scales_silently or any(each == divisor and own != unit for each, own in shown):
        raise ValueError(f"has no single unit by its format {code!r}; clear that, or give it one unit")
    return divisor, unit


def _shown(section: str) -> tuple[int, str]:
    commas = re.search(r"[0#?](,+)(?![0#?,])", _MARKUP.sub("", section))  # each divides by 1,000
    before, after = re.split("[0#?]", _MARKUP.sub(r"\1\2\3", section), maxsplit=1)
    unit = "".join(_WORD.findall(after) or filter(unit_of, _WORD.findall(before)))
    return 1000 ** len(commas[1] if commas else ""), unit
