"""Building a dataset in a hidden folder of Minari's root, and moving it into place once it is whole."""

import errno
import hashlib
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from inverter_gym._datasets.discrete import with_wrapper
from inverter_gym._datasets.shard import PER_STEP, Collection, Shard, split_episodes
from inverter_gym._support.files import atomic_write, clear_leftovers
from inverter_gym._support.interrupts import deferred_interrupt

# A dataset gets the oldest format that can hold it, so that earlier releases open all that they understand.
PLAIN_FORMAT, DISCRETE_FORMAT = 1, 2
NEWEST_FORMAT = DISCRETE_FORMAT
METADATA_KEY = "inverter_gym"
_ID = re.compile(r"(?:[-\w]{2,100}/){0,8}[-\w]{1,100}-v(?:0|[1-9]\d{0,8})", re.ASCII)
_TIDYING_SECONDS = 1  # how long to wait for a job that holds an id only to tidy up after it


def dataset_folder(dataset_id: str) -> Path:
    """Where Minari keeps this id. An id that would break Minari's listing is refused."""
    from minari.storage import get_dataset_path

    if not isinstance(dataset_id, str) or not _ID.fullmatch(dataset_id):
        raise ValueError(
            "a dataset id looks like NAMESPACE/NAME-v0, of letters, digits, - and _, "
            f"with at least two in a namespace; got {dataset_id!r}"
        )
    root, namespaces = get_dataset_path(), dataset_id.split("/")[:-1]
    if "data" in namespaces or any(re.search(r"-v\d+$", name) for name in namespaces):
        raise ValueError(
            f"Minari would take a namespace of {dataset_id!r} for a dataset; 'data' and '-vN' are reserved"
        )
    return root / dataset_id


def require_disk(folder: Path, needed: float) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(
            errno.ENOSPC,
            f"the job needs {needed / 1e6:,.0f} MB in {folder}, which has {free / 1e6:,.0f} MB free",
        )


def hdf5_bytes(array_bytes: float, episodes: int) -> float:
    """An upper bound, with the padding of chunks and the index of each episode."""
    return 1.15 * array_bytes + 60_000 * episodes


def _reserve(path: Path, extra: float) -> None:
    """Claim the space first, because HDF5 crashes on a full disk. It gives back what it does not use."""
    require_disk(path.parent, extra)
    if hasattr(os, "posix_fallocate"):
        with path.open("rb+") as file:
            os.posix_fallocate(file.fileno(), path.stat().st_size, int(extra))


def _tidy(workspace: Path, target: Path | None) -> None:
    """Undo what a job left half done, keeping its finished shards. The caller holds the workspace's lock."""
    building, replaced = workspace / "building", workspace / "replaced"
    shutil.rmtree(building, ignore_errors=True)
    if target and replaced.exists():
        if target.exists():
            replaced.rename(building)  # so that a half-deleted dataset is never put back
            shutil.rmtree(building, ignore_errors=True)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            replaced.rename(target)
    for partial in [*workspace.glob(".*.partial"), *workspace.glob("*/.*.partial")]:
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink()


class Workspace:
    """One job's finished shards. They outlive any failure, and go only when the dataset is in place."""

    def __init__(self, dataset_id: str, fingerprint: str) -> None:
        self._id = dataset_id
        self.target = dataset_folder(dataset_id)
        self.root = self.target.parents[dataset_id.count("/")]
        self._folder = self.root / ".inverter-gym" / hashlib.sha256(dataset_id.encode()).hexdigest()[:16]
        self._shards = self._folder / fingerprint
        self._building, self._replaced = self._folder / "building", self._folder / "replaced"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the id against other jobs, and undo what a killed one left half done."""
        import filelock

        self._folder.parent.mkdir(exist_ok=True)
        lock = filelock.FileLock(self._folder.with_suffix(".lock"))
        try:
            lock.acquire(timeout=_TIDYING_SECONDS)
        except filelock.Timeout:
            raise FileExistsError(f"another job is writing the dataset {self._id}") from None
        try:
            _tidy(self._folder, self.target)
            self._tidy_other_ids()
            yield
        finally:
            _tidy(self._folder, self.target)
            lock.release()

    def _tidy_other_ids(self) -> None:
        import filelock

        for folder in set(self._folder.parent.glob("*/")) - {self._folder}:
            # A live job holds its lock, and filelock's Timeout is an OSError.
            with suppress(OSError, ValueError), filelock.FileLock(folder.with_suffix(".lock"), timeout=0):
                note = folder / "id"
                _tidy(folder, dataset_folder(note.read_text("utf-8")) if note.exists() else None)

    def holds_other_jobs(self) -> bool:
        return any(path.parent != self._shards for path in self._folder.glob("*/*.npz"))

    def has(self, seeds: range) -> bool:
        return self._path(seeds).exists()

    def keep(self, seeds: range, shard: Shard) -> None:
        with atomic_write(self._path(seeds)) as file:
            np.savez(file, **shard)  # type: ignore[arg-type]

    def read(self, seeds: range) -> Shard | None:
        """None if the file has been damaged since it was written."""
        try:
            with np.load(self._path(seeds)) as file:
                return dict(file)
        except (zipfile.BadZipFile, EOFError, ValueError):
            return None

    def publish(
        self, collection: Collection, shards: Iterator[tuple[range, Shard]], metadata: dict[str, Any]
    ) -> None:
        with deferred_interrupt() as check:
            self._write(collection, shards, metadata, check)
        self._make_namespaces()
        if self.target.exists():
            with atomic_write(self._folder / "id") as file:  # tells any later job where it belongs
                file.write(self._id.encode())
            self.target.rename(self._replaced)
        self._building.rename(self.target)
        _tidy(self._folder, self.target)
        shutil.rmtree(self._folder)

    def _write(
        self,
        collection: Collection,
        shards: Iterator[tuple[range, Shard]],
        metadata: dict[str, Any],
        check_interrupt: Callable[[], None],
    ) -> None:
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.dataset.minari_storage import MinariStorage

        env = collection.scenario.make(1)
        action_space, spec = env.single_action_space, collection.scenario.spec
        if collection.discrete:
            action_space, spec = spaces.Discrete(collection.discrete), with_wrapper(spec, collection.discrete)
        self._building.mkdir()
        data = self._building / "data"
        storage = MinariStorage.new(data, env.single_observation_space, action_space, spec, "hdf5")
        storage.update_episodes([])
        for seeds, shard in shards:
            check_interrupt()
            _reserve(
                data / "main_data.hdf5",
                hdf5_bytes(sum(values.nbytes for values in shard.values()), len(seeds)),
            )
            buffers = []
            for seed, episode in zip(seeds, split_episodes(shard), strict=True):
                standard: dict[str, Any] = {key: episode.pop(key) for key in ("observations", *PER_STEP)}
                buffers.append(EpisodeBuffer(seed=seed, **standard, infos=episode))
            storage.update_episodes(buffers)
        storage.update_metadata(metadata | {"dataset_id": self._id, "minari_version": minari.__version__})
        for path in data.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())

    def _make_namespaces(self) -> None:
        for folder in self.target.parents[: self._id.count("/")]:
            clear_leftovers(folder)
            if not (marker := folder / "namespace_metadata.json").exists():
                with atomic_write(marker) as file:
                    file.write(b"{}")

    def _path(self, seeds: range) -> Path:
        return self._shards / f"{seeds.start}-{seeds.stop}.npz"
