"""The switch states of three legs, and their voltages in αβ."""

import itertools
import math

import numpy as np

from inverter_baselines._grid.layout import VECTOR
from inverter_gym._internal import portable
from inverter_gym.control import Nominal

_ROOT_3 = math.sqrt(3.0)
# The most that one turn-on adds to |Δu|² in αβ, for a step of 1 V: two legs then move opposite ways.
MOST_SLEW = 2.0 / 3.0


@portable
def clarke(a: float, b: float, c: float) -> complex:
    return complex((2.0 * a - b - c) * (1.0 / 3.0), (b - c) * (1.0 / _ROOT_3))


@portable
def phases(vector: complex) -> tuple[float, float, float]:
    across = 0.5 * _ROOT_3 * vector.imag
    return vector.real, across - 0.5 * vector.real, -across - 0.5 * vector.real


@portable
def squared(vector: complex) -> float:
    return vector.real * vector.real + vector.imag * vector.imag


@portable
def mode_of(level: int) -> int:
    """The action that puts a leg on this level: 0 for +1, 1 for −1 and 2 for the midpoint."""
    return 0 if level > 0 else (1 if level < 0 else 2)


def level_step(nominal: Nominal) -> float:
    """Between neighbouring levels of a leg, in V."""
    return nominal.circuit.u_link / (nominal.levels - 1)


def vector_table(levels: int, later_turn_ons: int) -> np.ndarray:
    """A VECTOR for each switch state, in the order of their actions. No leg may skip a level.

    Successors come by rising `turn_ons`, and the first `later_count` have at most `later_turn_ons`.
    `slew` is a change's |Δu|², scaled so that it is never more than the change's `turn_ons`.
    """
    states = np.array(list(itertools.product((1, -1, 0)[:levels], repeat=3)))
    table = np.zeros(len(states), VECTOR)
    for state, row in zip(states, table, strict=True):
        steps = (states - state) * (levels - 1) / 2
        (allowed,) = np.nonzero(np.abs(steps).max(axis=1) <= 1)
        allowed = allowed[np.abs(steps[allowed]).sum(axis=1).argsort(kind="stable")]
        row["later_count"] = (np.abs(steps[allowed]).sum(axis=1) <= later_turn_ons).sum()
        row["levels"], row["successor_count"] = state, len(allowed)
        row["successors"][: len(allowed)] = allowed
        row["turn_ons"][: len(allowed)] = np.abs(steps[allowed]).sum(axis=1)
        row["slew"][: len(allowed)] = [squared(clarke(*step)) / MOST_SLEW for step in steps[allowed]]
    return table
