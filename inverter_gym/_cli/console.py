"""Printing on consoles and pipes whose encoding lacks our symbols, as on Windows."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {
    "Ω": "ohm",
    "µ": "u",
    "μ": "u",
    "±": "+-",
    "×": "x",
    "−": "-",
    "α": "alpha",
    "β": "beta",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "°": "deg",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = unicodedata.normalize("NFKC", error.object[error.start : error.end])
    return "".join(_SPELLED.get(each, each) for each in text).encode(
        "ascii", "backslashreplace"
    ).decode(), error.end


def spell_out_what_cannot_be_encoded() -> None:
    codecs.register_error("inverter-gym", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="inverter-gym")
