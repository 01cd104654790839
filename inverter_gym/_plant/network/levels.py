"""Three-level legs: from commands to the levels that a leg can take, and the midpoint's place in a mode.

A level is +1 for the upper rail, 0 for the midpoint and −1 for the lower rail. While a switch waits for its
dead time, diodes tie the leg to its `lowest` level if the current leaves it, and else to its `highest`.
"""

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.network.layout import (
    CHUNK,
    OUTPUT_V_LOAD,
    OUTPUTS,
    Part,
    guard_row,
    load_chunk,
    present_mode,
)
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import store
from inverter_gym._support.records import Record


@inline
def allowed(command: float, last: float) -> float:
    """A command from rail to rail gives the midpoint."""
    return 0.0 if command * last < 0.0 else command


@inline
def switch(part: Part, k: int, phase: Record, level: float) -> None:
    """Command a level. A switch turns off at once, and none turns on until the dead time has passed."""
    if not part.is_on[k]:
        part.is_on[k], phase.gate, phase.turn_ons = 1.0, level, phase.turn_ons + 2.0
    if phase.blanking == 0.0:
        part.lowest[k] = part.highest[k] = phase.gate
    if level != phase.gate:
        phase.gate, phase.blanking, phase.turn_ons = level, part.p.dead_time, phase.turn_ons + 1.0
        waits = phase.blanking > 0.0
        part.lowest[k] = min(part.lowest[k], level) if waits else level
        part.highest[k] = max(part.highest[k], level) if waits else level


@inline
def modulate(part: Part, k: int, phase: Record, drive: Record, duty: float, clock: float) -> float:
    """Command the level that the duty asks for now. Returns for how many s leg k needs no attention.

    A duty uses the carrier on its own `side` of the midpoint, where it acts as a two-level one would.
    """
    side, half = np.copysign(1.0, duty + 0.0), drive.half
    gate, to_edge, to_end = gates.modulate(drive, 2.0 * duty - side, clock)
    if drive.half != half:  # it has been taken up
        part.side[k], part.held_gain[k] = side, 2.0
        if (gate + side) * phase.gate < 0.0:
            drive.held, part.held_gain[k] = -side, 0.0  # which is the midpoint throughout
            gate, to_edge, to_end = gates.modulate(drive, duty, clock)
    switch(part, k, phase, 0.5 * (gate + part.side[k]))
    return (to_edge if to_edge > 0.0 else to_end) * part.half_carrier


@inline
def join_midpoint(part: Part) -> None:
    """Write the midpoint into the present mode, for the legs that are on a rail now.

    Its voltage adds to each such leg's EMF, and their currents charge it. So its column is the sum of theirs,
    and no new mode need be built.
    """
    a, b, c = abs(part.level[0]), abs(part.level[1]), abs(part.level[2])
    mode, state, stride = present_mode(part), part.midpoint_state, part.stride
    if mode.head.on_rails == a + 2.0 * b + 4.0 * c:
        return
    mode.head.on_rails, mode.head.has_lags = a + 2.0 * b + 4.0 * c, False
    matrix, first = mode.matrix, part.states * stride
    for at in range(first, first + stride, CHUNK):
        column = a * load_chunk(matrix, at) + b * load_chunk(matrix, at + stride)
        store(matrix, state * stride + at - first, column + c * load_chunk(matrix, at + 2 * stride))
    for k in range(3):
        matrix[k * stride + state] = abs(part.level[k]) * part.inv_c[state]
        matrix[state * stride + part.rows + OUTPUTS * k + OUTPUT_V_LOAD] = 1.0


@inline
def shift_guards(part: Part, k: int) -> None:
    """The rails that a blocked leg's guards watch for move with the midpoint."""
    guard = part.midpoint_state * part.stride + guard_row(part, k)
    part.blocked[guard] += abs(part.lowest[k])
    part.blocked[guard + 1] -= abs(part.highest[k])
