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
_MODES = np.array([2, 0, 1])  # by the gate, of which −1 is the last
# Three-level legs switch so seldom that one step of one leg at a time serves, which allows a wider beam.
_LEVEL_STEPS = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])


class Objective(Protocol):
    """What a search minimises. A group is what the actions move as one: an independent phase, or all three.

    Attributes:
        carried: what it keeps for each candidate, (n, groups, words), which goes from parent to child.
        cells: about how many of `beam.thin`'s cells are filled for each candidate that survives.
    """

    cells: int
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
    options = _GATES[list(np.ndindex(*[2 if settings.three_wire else 3] * (3 // groups)))]
    options, no_command = (_LEVEL_STEPS, np.nan) if settings.levels == 3 else (options, 0.0)
    plant, _ = started(tables, [seed] * (width * len(options)))
    aim = objective(plant, groups)
    moved = [*tables.moved_by_actions(plant.state), aim.carried]

    volt_step = settings.volt_step if settings.circuit.c else np.inf
    rules = record(beam.RULES, volt_step=volt_step, ampere_step=settings.ampere_step, width=aim.cells * width)
    costs, fineness = np.full((groups, plant.count), np.inf), np.full(groups, 10.0)
    costs[:, 0] = 0.0
    ranks, table = costs.copy(), np.empty((4 << plant.count.bit_length(), 2), np.int64)
    parents = np.empty((scenario.steps, groups, plant.count), np.int32)
    choices, gates = np.empty(costs.shape, np.int8), np.zeros((scenario.steps, plant.count, 3), np.int8)
    for step in range(scenario.steps):
        if step < late:
            plant.run(STEP, np.full((plant.count, 3), no_command), layout.TRUTH)
            continue
        survivors = np.ascontiguousarray(np.argpartition(ranks, width - 1, axis=1)[:, :width])
        beam.branch(survivors, ranks, costs, parents[step], choices)
        for words in moved:
            beam.inherit(parents[step], words)
        gates[step] = options[choices.T].reshape(-1, 3)
        if settings.levels == 3:
            gates[step] = (gates[step] + gates[step - 1, parents[step, 0]]).clip(-1, 1)
        plant.run(STEP, gates[step].astype(float), layout.TRUTH)
        kinds, margins = aim.charge(costs)
        beam.thin(rules, plant.phases, kinds, costs, margins, fineness, table, ranks)

    chosen, best, each = np.zeros((scenario.steps, 3), int), costs.argmin(axis=1), np.arange(groups)
    by_group = gates.reshape(scenario.steps, plant.count, groups, -1)
    for step in range(scenario.steps - 1, late - 1, -1):
        chosen[step - late], best = by_group[step, best, each].ravel(), parents[step, each, best]
    return _MODES[chosen]
