"""Writing files so that nothing is lost, even if the job is killed.

A write is prepared in a hidden `.partial` folder beside its targets, which holds:

    lock    locked while the writer lives; the system releases it however the writer ends
    new/    the files to be moved into place
    old/    the files that they have displaced
    plan    what identifies each new file; it exists only while some are in place and others are not
"""

import json
import os
import re
import shutil
import sys
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_STAGE = re.compile(r"\.inverter-gym-[0-9a-f]{32}\.partial")
# Earlier releases wrote these, without a lock, so only their age tells that the writer has gone.
_UNLOCKED = re.compile(r"\.[0-9a-f]{32}(?:\.\d+)?\.(partial|replaced)")
_ABANDONED_SECONDS = 3600


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, outputs that exist or cannot be made."""
    for path in paths:
        clear_leftovers(path.parent)  # which may bring `path` back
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
    with _stage_in(path.parent) as stage:
        with _synced(stage / "new" / path.name) as file:
            yield file
        (stage / "new" / path.name).replace(path)


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Replace all of these files, which share a folder, or none."""
    if not contents:
        return
    (folder,) = {path.parent for path in contents}
    path = next(iter(contents))
    try:
        with _stage_in(folder) as stage:
            for path, content in contents.items():
                with _synced(stage / "new" / path.name) as file:
                    file.write(content)
            plan = {each.name: _identity(stage / "new" / each.name) for each in contents}
            with _synced(stage / "plan") as file:
                file.write(json.dumps(plan).encode())
            (stage / "old").mkdir()
            for path in contents:
                if os.path.lexists(path):
                    path.replace(stage / "old" / path.name)
                (stage / "new" / path.name).replace(path)
            (stage / "plan").unlink()
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}; nothing was replaced") from error


def clear_leftovers(folder: Path) -> None:
    """Undo and remove the writes that killed jobs left unfinished in this folder."""
    try:
        names = [name for name in os.listdir(folder) if name.endswith((".partial", ".replaced"))]
    except OSError:
        return
    for name in names:
        leftover = folder / name
        with suppress(OSError):  # it is in use, or another user's, or a second job has just removed it
            if _STAGE.fullmatch(name) and not leftover.is_symlink():
                _close(leftover, _lock(leftover))
            elif _UNLOCKED.fullmatch(name) and time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                if leftover.suffix == ".partial":
                    leftover.unlink()
                else:
                    warnings.warn(
                        f"{leftover} is an old file that a killed job set aside; rename or delete it",
                        stacklevel=2,
                    )


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    clear_leftovers(folder)
    lock = None
    while lock is None:
        stage = folder / f".inverter-gym-{uuid.uuid4().hex}.partial"
        stage.mkdir()
        try:
            lock = _lock(stage)
        except (BlockingIOError, FileNotFoundError):
            continue  # another job took it for a leftover before it was locked
        except OSError:  # a file system without locks, where nobody can take it for one
            lock = (stage / "lock").open("ab")
    try:
        (stage / "new").mkdir()
        yield stage
    finally:
        _close(stage, lock)


def _lock(stage: Path) -> BinaryIO:
    """BlockingIOError if another writer has it, and FileNotFoundError if one has removed the stage."""
    file = (stage / "lock").open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError:
                raise BlockingIOError from None
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.path.samestat(os.fstat(file.fileno()), (stage / "lock").stat()):
            raise FileNotFoundError(stage)
    except BaseException:
        file.close()
        raise
    return file


def _close(stage: Path, lock: BinaryIO) -> None:
    """Remove a stage. If its old files cannot be put back, it stays for the next job to try."""
    with lock:
        if (stage / "plan").exists() and (stage / "old").exists():
            _undo(stage)
        (stage / "plan").unlink(missing_ok=True)
        for part in ("new", "old"):
            shutil.rmtree(stage / part, ignore_errors=True)
        if sys.platform == "win32":
            lock.close()  # Windows deletes no open file
        with suppress(OSError):
            (stage / "lock").unlink()
    with suppress(OSError):
        stage.rmdir()


def _undo(stage: Path) -> None:
    """Put the old files back, but never over one that somebody has saved since."""
    for name, identity in json.loads((stage / "plan").read_bytes()).items():
        path, old = stage.with_name(name), stage / "old" / name
        if os.path.lexists(path) and not (stage / "new" / name).exists() and _identity(path) == identity:
            path.replace(stage / "new" / name)  # so that a second try does not take the old file for it
        if not os.path.lexists(old):
            continue
        if os.path.lexists(path):
            path = path.with_name(f"{path.stem}.old-{uuid.uuid4().hex[:8]}{path.suffix}")
            warnings.warn(f"a killed job had set an older {name} aside; it is now {path}", stacklevel=2)
        old.replace(path)


def _identity(path: Path) -> list[int]:
    """What a rename keeps, and an edit changes."""
    status = path.lstat()
    return [status.st_size, status.st_mtime_ns]
