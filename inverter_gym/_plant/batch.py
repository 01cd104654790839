"""The inverters of one environment object, which may be part-way through a change of settings."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.layout import TRUTH
from inverter_gym._plant.plant import Outputs, Plant, new_outputs
from inverter_gym._plant.step import ADOPT, OBSERVE, RESTART_ENDED
from inverter_gym._plant.tables import Tables

# Takes a plant, its rows in the batch, the task, its commands and the threads. It always gives the truth.
Runner = Callable[[Plant, np.ndarray | slice, int, np.ndarray, int], tuple[Outputs, int]]


class Snapshot(NamedTuple):
    """A simulator's whole state. Its contents are private."""

    members: int
    cohorts: tuple[tuple[dict[str, str], Settings, np.ndarray, bytes], ...]  # fingerprint first, memory last
    attachment: Any = None  # an adapter's own state
    upcoming: dict[str, str] | None = None  # the fingerprint of the settings that were to come

    def __repr__(self) -> str:
        return f"<snapshot of {self.members} inverter{'s' * (self.members != 1)}>"


class Batch:
    """Members that share settings form a cohort: one plant, and the rows that it has in the batch.

    There is only one, with its rows in order, except until every member has restarted with `upcoming`.
    """

    def __init__(self, tables: Tables, count: int) -> None:
        self.count, self.upcoming = count, tables
        self.cohorts = [(Plant(tables, count), np.arange(count))]
        self._former: set[bytes] = set()  # a digest of each fingerprint that `upcoming` has had

    def configure(self, settings: Settings) -> None:
        """Members take these as they restart."""
        tables = build_tables(settings, self.upcoming.max_steps)
        self._former.add(_digest(self.upcoming.fingerprint))
        self.upcoming = tables

    def gather(self, read: Callable[[Plant], np.ndarray]) -> np.ndarray:
        """What `read` gives for each plant, in the batch's order. It may be a view."""
        if len(self.cohorts) == 1:
            return read(self.cohorts[0][0])
        order = np.argsort(np.concatenate([rows for _, rows in self.cohorts]))
        return np.concatenate([read(plant) for plant, _ in self.cohorts])[order]

    @property
    def ended(self) -> np.ndarray:
        """Each member's TERMINATED and TRUNCATED bits."""
        return self.gather(lambda plant: plant.units["ended"]).copy()

    def assign(self, name: str, values: np.ndarray, mask: np.ndarray) -> None:
        """Set one field of the units that `mask` chooses."""
        for plant, rows in self.cohorts:
            np.copyto(plant.units[name], values[rows], where=mask[rows])

    def reseed(self, streams: np.ndarray, mask: np.ndarray) -> None:
        """Take all that the chosen members have yet to draw, in this episode too, from `streams`."""
        self.assign("episode_stream", streams, mask)
        for plant, rows in self.cohorts:
            plant.redraw_future(mask[rows])

    def restart(self, mask: np.ndarray, states: np.ndarray | None = None) -> None:
        """Begin the chosen members' next episodes, from `states` (count, 3, 3) if they are given."""
        ended = self.ended
        self.assign("ended", mask, np.ones(self.count, bool))
        self.run(RESTART_ENDED, np.zeros((self.count, 3)))
        self.assign("ended", ended, ~mask)
        if states is None:
            return
        for plant, rows in self.cohorts:
            for column, name in enumerate(("i1", "i2", "v_c")):
                np.copyto(plant.phases[name], states[rows, :, column], where=mask[rows, None])
            chosen = plant.take(mask[rows])
            chosen.run(ADOPT, np.zeros((chosen.count, 3)))
            for own, adopted in zip(plant.rows, chosen.rows, strict=True):
                own[mask[rows]] = adopted

    def run(
        self,
        task: int,
        commands: np.ndarray,
        truth_width: int = 0,
        threads: int = 1,
        runner: Runner | None = None,
    ) -> tuple[Outputs, int]:
        """As `Plant.run`, or by a `runner` in its place. Members that restart take the upcoming settings."""
        if task != OBSERVE and (len(self.cohorts) > 1 or self.cohorts[0][0].tables is not self.upcoming):
            self._move_ended()

        def run_cohort(plant: Plant, rows: np.ndarray | slice) -> tuple[Outputs, int]:
            if runner is None:
                return plant.run(task, commands[rows], truth_width, threads)
            return runner(plant, rows, task, commands[rows], threads)

        if len(self.cohorts) == 1:
            return run_cohort(self.cohorts[0][0], slice(None))
        outputs, endings = new_outputs(self.count, truth_width if runner is None else TRUTH), 0
        for plant, rows in self.cohorts:
            parts, ended = run_cohort(plant, rows)
            endings += ended
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part
        return outputs, endings

    def _move_ended(self) -> None:
        staying, arrived = [], []
        for plant, rows in self.cohorts:
            leaving = plant.units["ended"] != 0
            if plant.tables is self.upcoming:
                arrived.append((plant, rows))
            elif not leaving.any():
                staying.append((plant, rows))
            else:
                arrived.append((self._successor(plant, leaving), rows[leaving]))
                staying += [] if leaving.all() else [(plant.take(~leaving), rows[~leaving])]
        if len(arrived) > 1:
            first, *others = (plant for plant, _ in arrived)
            rows = np.concatenate([rows for _, rows in arrived])
            joined = first.take(np.arange(first.count), *others)
            arrived = [(joined.take(np.argsort(rows)), np.sort(rows))]
        self.cohorts = staying + arrived

    def _successor(self, plant: Plant, leaving: np.ndarray) -> Plant:
        """Those members with the upcoming settings, still ended, and with their random streams."""
        new = Plant(self.upcoming, int(leaving.sum()))
        new.units["ended"] = 1
        new.run(RESTART_ENDED, np.zeros((new.count, 3)))  # the kernel must never see an empty circuit
        new.rows[0][:] = plant.rows[0][leaving]
        new.phases["reward"] = plant.phases["reward"][leaving]
        return new

    def snapshot(self) -> Snapshot:
        cohorts: tuple[Any, ...] = ()
        for plant, rows in self.cohorts:
            cohorts += ((plant.tables.fingerprint, plant.tables.settings, rows, plant.memory.tobytes()),)
        return Snapshot(self.count, cohorts, None, self.upcoming.fingerprint)

    def member_snapshots(self) -> list[Snapshot]:
        """One for each member, as a single environment would give."""
        alone, snapshots = Batch(self.upcoming, 1), {}
        for plant, rows in self.cohorts:
            for place, row in enumerate(rows.tolist()):
                alone.cohorts = [(plant.take(np.array([place])), np.arange(1))]
                snapshots[row] = alone.snapshot()
        return [snapshots[row] for row in range(self.count)]

    def restore(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, Snapshot):
            raise ValueError(f"expected a snapshot from get_state, got a {type(snapshot).__name__}")
        if snapshot.upcoming is None:
            raise ValueError("the snapshot is from another version of inverter-gym")
        if snapshot.members not in (1, self.count):
            raise ValueError(f"the snapshot holds {snapshot.members} environments, and this has {self.count}")
        if len(snapshot.cohorts) > 1:
            self.cohorts = [
                (Plant(self._tables(fingerprint, settings, snapshot.upcoming), len(rows), memory), rows)
                for fingerprint, settings, rows, memory in snapshot.cohorts
            ]
            return
        ((fingerprint, settings, _, memory),) = snapshot.cohorts
        tables, plant = self._tables(fingerprint, settings, snapshot.upcoming), self.cohorts[0][0]
        if len(self.cohorts) > 1 or plant.tables is not tables:
            plant = Plant(tables, self.count)
            self.cohorts = [(plant, np.arange(self.count))]
        if snapshot.members == self.count:
            plant.memory.data[:] = memory
            return
        for part, single in zip(plant.rows, Plant(tables, 1, memory).rows, strict=True):
            part[:] = single

    def _tables(self, fingerprint: dict[str, str], settings: Settings, upcoming: dict[str, str]) -> Tables:
        """A snapshot fits if it ran with settings that this batch has or has had, or was changing to such."""
        if fingerprint is self.upcoming.fingerprint:  # the usual case, made quick
            return self.upcoming
        for tables in (self.upcoming, *[plant.tables for plant, _ in self.cohorts]):
            if tables.fingerprint == fingerprint:
                return tables
        if upcoming == self.upcoming.fingerprint or self._former & {_digest(fingerprint), _digest(upcoming)}:
            return build_tables(settings, self.upcoming.max_steps)
        changed = [name for name, own in self.upcoming.fingerprint.items() if fingerprint.get(name) != own]
        raise ValueError(f"the snapshot is from another configuration: it differs in {', '.join(changed)}")


def _digest(fingerprint: dict[str, str]) -> bytes:
    """Small enough to keep one for every change, however long a curriculum runs."""
    return hashlib.sha256(repr(fingerprint).encode()).digest()
