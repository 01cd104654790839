"""The best switching sequence that a beam search finds for one episode, knowing the plant and the future.

It is a reference, not a policy. Nor is it a proof: a wider search may find a better one.
"""

import math
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark import beam
from inverter_gym._evaluation.evaluate import measure
from inverter_gym._evaluation.metrics import START_UP, periods
from inverter_gym._plant import layout
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.plant import Plant
from inverter_gym._plant.step import RESTART_ENDED, STEP
from inverter_gym._support.records import record
from inverter_gym._support.seeds import stream_states

_GATES = np.array([1.0, -1.0, 0.0])
_OFF = 2
_START_UP_WEIGHT = 0.1  # those errors do not count, but they show the way
# How far behind the best a candidate may fall, in steps' worth of volts. Three phases at once have more
# ways to differ, so they can afford less.
_WINDOW = {3: 10.0, 1: 3.0}


def best_sequence(scenario: Scenario, seed: int, width: int) -> np.ndarray:
    """Actions of shape (steps, 3), from a search that keeps `width` candidates for each group."""
    settings = scenario.settings
    # Without the whole periods of delay an action shows its worth at once. The first ones are then fixed.
    late, rest = settings.delay_in_steps
    tables = build_tables(scenario.changed(action="switches", delay=rest, trip=False).settings)
    groups = tables.moved_by_actions(Plant(tables, 1).state)[0].shape[1]
    options = np.array(
        list(
            np.ndindex(3)
            if groups == 3
            else np.ndindex(3, 3, 3)
            if not settings.three_wire
            else np.ndindex(2, 2, 2)
        )
    )
    plant = Plant(tables, width * len(options))
    plant.units["episode_stream"], plant.units["ended"] = stream_states([seed])[0], 1
    plant.run(RESTART_ENDED, np.zeros((plant.count, 3)))
    moved = tables.moved_by_actions(plant.state)

    ampere_step = settings.circuit.u_dc * settings.dt / settings.circuit.l1
    volt_step = ampere_step * settings.dt / settings.circuit.c
    rules = record(
        beam.RULES,
        switching_cost=0.01 * volt_step * settings.three_wire,  # to take the nearer zero vector
        current_limit=settings.current_limit or math.inf,
        volt_step=volt_step,
        ampere_step=ampere_step,
        window=_WINDOW[groups] * volt_step,
        width=width,
    )
    costs, fineness = np.full((groups, plant.count), np.inf), np.full(groups, 10.0)
    costs[:, 0] = 0.0
    ranks, table = costs.copy(), np.empty((4 << plant.count.bit_length(), 2), np.int64)
    parents = np.empty((scenario.steps, groups, plant.count), np.int32)
    choices, counted = np.empty(parents.shape, np.int8), periods(START_UP, settings)
    for step in range(scenario.steps):
        if step < late:
            plant.run(STEP, np.zeros((plant.count, 3)), layout.TRUTH)
            continue
        survivors = np.ascontiguousarray(np.argpartition(ranks, width - 1, axis=1)[:, :width])
        beam.branch(survivors, ranks, costs, parents[step], choices[step])
        for words in moved:
            beam.inherit(parents[step], words)
        plant.run(STEP, _GATES[options[choices[step].T.copy()]].reshape(-1, 3), layout.TRUTH)
        rules["weight"] = 1.0 if step + 1 >= counted else _START_UP_WEIGHT
        beam.thin(rules, plant.phases, costs, fineness, table, ranks)

    actions, best, each = np.full((scenario.steps, 3), _OFF), costs.argmin(axis=1), np.arange(groups)
    for step in range(scenario.steps - 1, late - 1, -1):
        actions[step - late], best = options[choices[step, each, best]].ravel(), parents[step, each, best]
    return actions


class _Replay:
    def __init__(self, actions: np.ndarray) -> None:
        self._actions = actions

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, int]:
        return self._actions[[state or 0]], (state or 0) + 1


def oracle_metrics(scenario: Scenario, seed: int, width: int) -> dict[str, float]:
    """What that sequence scores when it is replayed through the real environment, as a policy would be."""
    policy = _Replay(best_sequence(scenario, seed, width))
    metrics, _ = measure(scenario.changed(action="switches"), policy, range(seed, seed + 1))
    return {name: float(values[0]) for name, values in metrics.items()}
