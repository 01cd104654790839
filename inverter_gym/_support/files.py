"""Writing files so that nothing is lost."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, outputs that exist or cannot be made."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, not a file")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; replace it with --force (force=True in Python)")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise PermissionError(f"cannot write {path}: {folder} is not a writable folder")


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that appears at `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())
