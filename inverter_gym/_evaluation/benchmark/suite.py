"""What a suite is. It is versioned: a change to a task, a seed or the score makes a new one beside it."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.score import Figures
from inverter_gym._evaluation.evaluate import Measure
from inverter_gym._policies.pairing import Pairing

Stored = dict[str, list[float | None]]  # `Figures` as JSON values


class Placement(NamedTuple):
    """As `evaluate` takes them."""

    workers: int = 1
    scheduler: str | None = None
    progress: bool = False


class Task(Protocol):
    @property
    def episodes(self) -> int: ...

    @property
    def plain_id(self) -> str | None:
        """The id that it runs unchanged, if any, which then names it too."""

    @property
    def terms(self) -> dict[str, Any]:
        """What a report says of it, as JSON values."""

    @property
    def measure(self) -> Measure: ...

    def scenario(self) -> Scenario: ...

    def pair(self, build: Callable[[Scenario], Pairing]) -> Pairing:
        """`build` pairs one policy with any scenario."""

    def oracle(self, name: str, seeds: range, placement: Placement) -> Figures: ...

    def scores(self, own: Figures, oracle: Figures) -> np.ndarray: ...

    def cautions(self, own: Figures, oracle: Figures) -> list[str]:
        """What a reader of these scores must know."""


@dataclass(frozen=True)
class Suite:
    """Tasks, and what a result keeps of them.

    Attributes:
        seeds: reserved, so nothing is trained or tuned on them.
        means, highest: the figures of which a result keeps the mean over the episodes, and the highest.
    """

    version: int | str
    tasks: Mapping[str, Task]
    seeds: range
    means: tuple[str, ...]
    highest: tuple[str, ...]


def stored(figures: Mapping[str, Any]) -> Stored:
    return {
        name: [float(f"{value:.6g}") if math.isfinite(value) else None for value in values]
        for name, values in figures.items()
    }


def first_episodes(figures: Stored, count: int) -> Figures:
    return {name: np.array(values[:count], float) for name, values in figures.items()}


def oracle_file(version: int | str, tasks: Mapping[str, Stored]) -> bytes:
    """The figures that ship with the package, a task to a line."""
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(values)}" for name, values in tasks.items())
    return f'{{"suite_version": {json.dumps(version)}, "tasks": {{\n{lines}\n}}}}\n'.encode()
