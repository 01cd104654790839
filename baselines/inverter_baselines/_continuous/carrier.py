"""The modulator's timetable. Its clock counts half periods of the carrier, and is delayed as the duties are.

A turn is the time for which one duty holds: half a period of the carrier, or a control period if that is
longer.
"""

import numpy as np

from inverter_baselines._continuous.layout import TURNS, Group, Pointer
from inverter_gym._internal import inline, pointer

ROUNDING = 1e-8  # of the clock


@inline
def clock_at(g: Group, step: int, delay: float) -> float:
    return (step * g.dt - delay) / g.half_carrier


@inline
def first_half(g: Group, step: int) -> int:
    """The first that takes up the duty of this step, or of a later one."""
    return int(np.ceil(step * g.dt / g.half_carrier - ROUNDING))


@inline
def first_rail(half: int) -> float:
    """The sign of that on which a leg begins this half period."""
    return 2.0 * (half & 1) - 1.0


@inline
def is_taken_up(g: Group, step: int) -> bool:
    return first_half(g, step + 1) > first_half(g, step)


@inline
def turn_of(g: Group, half: int) -> int:
    return half if g.half_carrier >= g.dt else int(np.floor(half * g.half_carrier / g.dt + ROUNDING))


@inline
def start_of(g: Group, turn: int) -> int:
    return turn if g.half_carrier >= g.dt else first_half(g, turn)


@inline
def duties_of(g: Group, turn: int) -> Pointer:
    return pointer(g.duties, turn % TURNS * g.legs)


@inline
def substeps(g: Group, halves: float) -> int:
    return max(int(np.ceil(halves * g.half_carrier / g.longest_substep - ROUNDING)), 1)
