"""Writing files so that nothing is lost."""

import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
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


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Replace all of these files, or none."""
    token = uuid.uuid4().hex
    staged = {path: path.with_name(f".{token}.{index}.partial") for index, path in enumerate(contents)}
    kept = {path: partial.with_suffix(".replaced") for path, partial in staged.items()}
    moving: list[Path] = []
    try:
        for path, content in contents.items():
            with atomic_write(staged[path]) as file:
                file.write(content)
        for path in contents:
            moving.append(path)
            if os.path.lexists(path):
                path.replace(kept[path])
            staged[path].replace(path)
    except BaseException as error:
        for moved in moving:
            if os.path.lexists(kept[moved]):
                kept[moved].replace(moved)
            elif not staged[moved].exists():
                moved.unlink()
        for partial in filter(os.path.lexists, staged.values()):
            partial.unlink()
        if isinstance(error, OSError):
            raise type(error)(
                f"cannot write {path}: {error.strerror or error}; nothing was replaced"
            ) from error
        raise
    for old in kept.values():
        old.unlink(missing_ok=True)
