"""The best switching sequence that a beam search finds for one episode, knowing the plant and the future."""

from typing import Protocol

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark import beam
from inverter_gym._evaluation.run import started
from inverter_gym._plant import layout
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.plant import Plant
from inverter_gym._plant.step import STEP
from inverter_gym._support.records import record

_GATES = np.array([1.0, -1.0, 0.0])
_OFF = 2


class Objective(Protocol):
    """What a search minimises. A group is what the actions move as one: an independent phase, or all three.

    Attributes:
        carried: what it keeps for each candidate, (n, groups, words), which goes from parent to child.
    """

    carried: np.ndarray

    def __init__(self, plant: Plant, groups: int) -> None: ...

    def charge(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add the last step to `costs` (groups, n). Returns `beam.thin`'s kinds and margins."""


def best_sequence(scenario: Scenario, seed: int, width: int, objective: type[Objective]) -> np.ndarray:
    """Actions of shape (steps, 3), from a search that keeps `width` candidates for each group."""
    settings = scenario.settings
    # Without the whole periods of delay an action shows its worth at once. The first ones are then fixed.
    late, rest = settings.delay_in_steps
    tables = build_tables(scenario.changed(action="switches", delay=rest, trip=False).settings)
    groups = tables.moved_by_actions(Plant(tables, 1).state)[0].shape[1]
    options = np.array(list(np.ndindex(*[2 if settings.three_wire else 3] * (3 // groups))))
    plant, _ = started(tables, [seed] * (width * len(options)))
    aim = objective(plant, groups)
    moved = [*tables.moved_by_actions(plant.state), aim.carried]

    rules = record(beam.RULES, volt_step=settings.volt_step, ampere_step=settings.ampere_step, width=width)
    costs, fineness = np.full((groups, plant.count), np.inf), np.full(groups, 10.0)
    costs[:, 0] = 0.0
    ranks, table = costs.copy(), np.empty((4 << plant.count.bit_length(), 2), np.int64)
    parents = np.empty((scenario.steps, groups, plant.count), np.int32)
    choices = np.empty(parents.shape, np.int8)
    for step in range(scenario.steps):
        if step < late:
            plant.run(STEP, np.zeros((plant.count, 3)), layout.TRUTH)
            continue
        survivors = np.ascontiguousarray(np.argpartition(ranks, width - 1, axis=1)[:, :width])
        beam.branch(survivors, ranks, costs, parents[step], choices[step])
        for words in moved:
            beam.inherit(parents[step], words)
        plant.run(STEP, _GATES[options[choices[step].T.copy()]].reshape(-1, 3), layout.TRUTH)
        kinds, margins = aim.charge(costs)
        beam.thin(rules, plant.phases, kinds, costs, margins, fineness, table, ranks)

    actions, best, each = np.full((scenario.steps, 3), _OFF), costs.argmin(axis=1), np.arange(groups)
    for step in range(scenario.steps - 1, late - 1, -1):
        actions[step - late], best = options[choices[step, each, best]].ravel(), parents[step, each, best]
    return actions
