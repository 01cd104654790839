"""The quantity and scale that a unit, a column's name or a line of metadata gives."""

import re
import unicodedata
from typing import NamedTuple

TIME, OHMS, WATTS, AMPERES = "time", "ohms", "watts", "amperes"
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
SPICE_SUFFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "meg": 1e6, "g": 1e9}

_TIMES = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millisecond milliseconds",
    1e-6: "us μs usec μsec microsecond microseconds",
    1e-9: "ns nanosecond nanoseconds",
    60.0: "min minute minutes",
    3600.0: "h hour hours",
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "kil": 1e3, "meg": 1e6, "mega": 1e6, "milli": 1e-3, "μ": 1e-6}
# For each quantity: its units, the words that name it, and the symbols that suggest it.
_QUANTITIES = {
    OHMS: ("ohms?|ω", "resist.*|widerstand|impedance|r|rload\\d*|r[abcl\\d]", ""),
    WATTS: ("w|watts?", "power|leistung|pwr", "p"),
    AMPERES: ("a|arms|apk|apeak|amps?|amp[eè]res?", "currents?|strom", "i"),
    "volts": ("v|vrms|vpp|volts?", "voltages?|spannung", "[vu]"),
    "volt-amperes": ("va|vars?", "apparent|reactive", "q"),
    "per-unit values": ("pu", "perunit", ""),
    "percentages": ("%|pct|percent", "percentage", ""),
    "a conductance": ("siemens|mho", "conductance|admittance", "g"),
    "an inductance": ("henry|henries|[mμu]h", "inductance", "l"),
    "a capacitance": ("farads?|[μun]f", "capacitance", ""),
    "a frequency": ("hz", "freq|frequency", ""),
    "an energy": ("wh|joules?", "energy", ""),
    "a temperature": ("°c|degc", "temp|temperature", ""),
}
_ALSO_PROSE = {"us", "min", "minute", "h", "hour"}
# In any other line, "minutes" and "hours" are prose too.
_ABOUT_VALUES = re.compile(r"(?i)time|zeit|elapsed|unit|value|column|axis|ohm|ω|^\W*\w+\W*$")
_SUBSCRIPT = r"(?:rms|out|in|load|dc|ac|avg|peak|pk|tot|total|l?[abc\d]n?)?"


class Unit(NamedTuple):
    quantity: str
    scale: float | None = None  # to SI units; None if only the quantity is known
    certain: bool = True


def words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))  # TimeMs
    text = re.sub(r"(?i)(?<![a-z])(k|m|kilo|mega|milli)[ -](?=ohm|ω)", r"\1", text)  # k ohm
    text = re.sub(r"(?i)\b(?:p\.u\.?|per[ _-]unit)", "pu", text).replace("%", " % ")
    text = re.sub(r"(?i)(?<=ch\d)(?=[a-z])", " ", text)  # CH1V
    return re.findall(r"[^\s_,;:=/|\"'()\[\]{}#.\-*]+", text)


def unit_of(word: str, context: str = "") -> Unit | None:
    """`context` is the text around the word. If all of that is in one case, milli and mega look alike."""
    word = unicodedata.normalize("NFKC", word)
    for scale, names in _TIMES.items():
        if word.lower() in names.split():
            return Unit(TIME, scale)
    for quantity, (pattern, _, _) in _QUANTITIES.items():
        if match := re.fullmatch(rf"({'|'.join(_PREFIXES)}|m)(?:{pattern})", word.lower()):
            if match[1] != "m":
                return Unit(quantity, _PREFIXES[match[1]])
            cased = (context or word).replace("Ω", "").replace("\u2126", "")
            lost = (cased.isupper() and len(cased) > 6) or (cased.islower() and word != "mΩ")
            if lost and quantity in (OHMS, WATTS):
                raise ValueError(f"the unit in {context or word!r} is ambiguous; write milli or mega in full")
            return Unit(quantity, 1e6 if word[0] == "M" and quantity != AMPERES else 1e-3)
    return None


def time_scales(name: str) -> set[float | None]:
    units = [unit_of(word) for word in words(name) if not re.fullmatch(r"(?i)m(?:ohms?|ω|w|watts?)", word)]
    return {unit.scale for unit in units if unit and unit.quantity == TIME}


def is_unit(cell: str) -> bool:
    """Whether it holds a unit and nothing else."""
    found = words(cell)
    try:
        return len(found) == 1 and unit_of(found[0]) is not None
    except ValueError:  # milli or mega, which is refused where it is used
        return True


def stated(name: str) -> list[str]:
    """The text that stands where a unit would: in brackets, after a slash, or after 'in'."""
    found = re.findall(r"[(\[{]([^)\]}]*)[)\]}]", name) + re.findall(r"(?i)(?:/|\bin\b)\s*(\S+)\s*$", name)
    return [text for text in found if text.strip() and not re.match(r"(?i)phase|\d$", text)]


def named_quantity(name: str) -> Unit | None:
    """What a load column holds by its name, if that says anything. Units outrank words, and words letters."""
    if re.fullmatch(r"(?i)\s*-?v\(.*\)\s*/\s*-?i\w?\(.*\)\s*|\s*[uv]\s*/\s*i\s*", name):
        return Unit(OHMS, 1.0)
    every, explicit = words(name), [word for text in stated(name) for word in words(text)]
    units = [
        unit
        for word in every
        if (len(word) > 1 or word in "Ω%" or word in explicit) and (unit := unit_of(word, name))
    ]
    if units := [unit for unit in units if unit.quantity != TIME]:
        return next((unit for unit in units if unit.quantity == OHMS), units[-1])
    lower = [word.lower() for word in every]
    scale = 1e3 if "k" in lower else None
    found = [
        quantity
        for quantity, (_, names, _) in _QUANTITIES.items()
        if any(re.fullmatch(names, word) for word in lower)
    ]
    if found and not re.match(r"(?i)\s*[vip](?:\(|_r)", name):  # I(R1) and I_R are no resistances
        return Unit(found[-1], scale)
    for before, word in zip(["", *lower], lower, strict=False):
        for quantity, (_, _, symbol) in _QUANTITIES.items():
            subscript = "" if symbol in "lgq" else _SUBSCRIPT
            if before != "phase" and (
                (symbol and re.fullmatch(symbol + subscript, word))
                or (word, quantity) in (("w", WATTS), ("a", AMPERES))
            ):
                return Unit(quantity, scale, certain=False)
    return Unit(OHMS, scale, certain=False) if scale else None


def declared(line: str) -> list[Unit]:
    """The units that a line above the table declares. One beside a number belongs to that number."""
    text = re.sub(r"\d\s*[^\W\d]+|\d\s*%|[(\[][^)\]]*[)\]][\s,;:=\"]*[-+]?\d", " ", line)
    if match := re.search(r"(?i)(?:units?|einheit(?:en)?)\"?\s*(?:[:=,;|\t]|are\b|is\b|in\b)(.*)", text):
        candidates = words(match[1])
    else:
        places = re.findall(r"(?i)[(\[]([^)\]]*)[)\]]|(?:\bin\s+|[:=]\s*)(\w\w+|%|(?-i:[VWΩ])\b)", text)
        candidates = [
            word
            for bracketed, after in places
            for word in words(after) or words(bracketed)[:1] * (len(words(bracketed)) == 1)
        ]
    return [unit for word in candidates if word != "a" and (unit := unit_of(word, line))]


def prefixed_units(line: str, quantity: str) -> list[str]:
    """Units such as kΩ or ms anywhere in a line, but for those that belong to a number."""
    gap = r"[\s,;:=|\"()\[\]]*"
    text = re.sub(rf"(?<![^\W\d])\d-?{gap}[^\W\d]+|\w+/div", " ", line)
    text = re.sub(rf"[^\W\d]+{gap}[-+]?\d", " ", text)
    prose = _ALSO_PROSE if _ABOUT_VALUES.search(text) else _ALSO_PROSE | {"minutes", "hours"}
    found = [word for word in words(text) if word.lower() not in prose and word not in ("MS", "Ms")]
    if quantity == TIME:
        return [word for word in found if time_scales(word) - {1.0}]
    units = {word: unit_of(word, line) for word in found}
    return [word for word, unit in units.items() if unit and unit.quantity == quantity and unit.scale != 1]
