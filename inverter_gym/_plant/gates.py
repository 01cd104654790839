"""From a leg's commands, through delay, PWM and dead time, to the states of its switches.

A command of NaN is none yet, which leaves both switches off.
"""

import numpy as np

from inverter_gym._support.jit import inline
from inverter_gym._support.records import Record

PIECES = 6  # the most gate states that one period can hold


@inline
def due(queue: np.ndarray, leg: int, command: float) -> tuple[float, float]:
    """The older and the newer command that act in the coming period, before `enqueue`."""
    depth = len(queue)
    return queue[depth - 1, leg] if depth else command, queue[depth - 2, leg] if depth > 1 else command


@inline
def enqueue(queue: np.ndarray, leg: int, command: float) -> tuple[float, float]:
    """Shift a command in, and return what `due` did."""
    older = newer = command
    for age in range(len(queue)):
        newer, older, queue[age, leg] = older, queue[age, leg], older
    return older, newer


@inline
def piece(p: Record, older: float, newer: float, index: int) -> tuple[float, float]:
    """One of a period's gate states, and its length in s, which may be zero or less.

    The end of the `older` command's waveform fills the delay's remainder, and the `newer` one follows.
    """
    handover = p.dt - p.delay_rest
    if index < 3:
        command, start, stop, span = older, handover, p.dt, p.delay_rest
    else:
        command, start, stop, span, index = newer, 0.0, handover, handover, index - 3
    if p.duty == 0 or np.isnan(command):
        return 0.0 if np.isnan(command) else command, span if index == 0 else 0.0
    rise = 0.25 * (1.0 - command) * p.dt  # of a centred pulse of the upper switch
    edges = (0.0, rise, p.dt - rise, p.dt)
    return 1.0 if index == 1 else -1.0, min(stop, edges[index + 1]) - max(start, edges[index])


@inline
def switch(p: Record, phase: Record, gate: float) -> None:
    """Command a gate state. A direct change between the two switches starts a dead time."""
    if gate != phase.gate:
        phase.blanking = p.dead_time if gate * phase.gate < 0.0 else 0.0
        phase.turn_ons += abs(gate)
        phase.gate = gate
