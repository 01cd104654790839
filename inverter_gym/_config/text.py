"""Reading users' text files in whatever encoding they were saved."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1253", "cp437", "mac_roman", "cp932", "gbk", "cp949")
_OHM_UNIT = re.compile(r"[(\[/ ][kKmM]?[\u03a9\u2126](?:[)\],;\t\r\n])")


def read_text(path: Any, max_megabytes: int, encoding: str | None = None) -> str:
    """The file's text with Unix line ends.

    Digits and separators are the same in the common code pages, so a wrong guess among those can only
    garble words, and callers refuse words that they do not know.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file, got {path!r}")
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"{path}: no such file")
    if file.stat().st_size > max_megabytes * 1e6:
        raise ValueError(f"{path} is larger than the limit of {max_megabytes} MB; shorten it")
    raw = file.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            f"{path} is an archive, or a workbook that is not a whole .xlsx; save it as plain text"
        )
    try:
        text = raw.decode(encoding or _detect(raw))
    except (LookupError, TypeError):
        raise ValueError(f"unknown encoding {encoding!r}; set load.encoding to one such as cp1252") from None
    except UnicodeDecodeError as error:
        if encoding or error.encoding != "utf-8":
            remedy = "correct load.encoding" if encoding else "save it again as UTF-8"
            raise ValueError(
                f"{path} is not valid {error.encoding} at byte {error.start}; {remedy}"
            ) from None
        text = _decode_legacy(raw.removeprefix(codecs.BOM_UTF8))
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(raw: bytes) -> str:
    """A unit that reads as Ω tells which code page the file is in."""
    head = raw[:20_000]
    page = next((page for page in _CODE_PAGES if _OHM_UNIT.search(head.decode(page, "replace"))), "cp1252")
    return raw.decode(page, "replace")


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
