"""Reading users' text files in whatever encoding they were saved."""

import codecs
import os
from pathlib import Path
from typing import Any

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Any, max_megabytes: int, encoding: str | None = None) -> str:
    """The file's text with Unix line ends.

    Bytes that are not Unicode are read as Windows-1252. Digits and separators are the same in the
    common code pages, so only words can come out wrong, and callers refuse words they do not know.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file, got {path!r}")
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"{path}: no such file")
    if file.stat().st_size > max_megabytes * 1e6:
        raise ValueError(f"{path} is larger than the limit of {max_megabytes} MB")
    raw = file.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive; save it as plain text")
    try:
        text = raw.decode(encoding or _detect(raw))
    except (LookupError, TypeError):
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding or error.encoding != "utf-8":
            raise ValueError(f"{path} is not valid {error.encoding} at byte {error.start}") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
