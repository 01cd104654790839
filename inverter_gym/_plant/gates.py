"""From a leg's commands, through delay, PWM and dead time, to the states of its switches.

A command of NaN is none yet, which leaves both switches off.
"""

import numpy as np

from inverter_gym._support.jit import inline
from inverter_gym._support.records import Record

COINCIDENT = 1e-8  # of half a carrier period
PIECES = 6  # the most gate states that one period can hold


@inline
def due(queue: np.ndarray, leg: int, command: float) -> tuple[float, float]:
    """The older and the newer command that act in the coming period, before `enqueue`."""
    depth = len(queue)
    return queue[depth - 1, leg] if depth else command, queue[depth - 2, leg] if depth > 1 else command


@inline
def enqueue(queue: np.ndarray, leg: int, command: float) -> tuple[float, float]:
    """Shift a command in, and return what `due` did."""
    if len(queue) == 2:  # one period of delay, without the loop's overhead
        older, newer = queue[1, leg], queue[0, leg]
        queue[0, leg], queue[1, leg] = command, newer
        return older, newer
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


@inline
def modulate(modulator: Record, duty: float, clock: float) -> tuple[float, float, float]:
    """The gate under a triangular carrier, and the times until this half period's edge and until its end.

    Times count half carrier periods, and the first is not positive once the edge has passed. The duty is
    taken up at the carrier's peaks and valleys, so each switch turns on once in its period.
    """
    half = np.floor(clock + COINCIDENT)
    rising = half - 2.0 * np.floor(0.5 * half)
    if rising != modulator.half:
        modulator.half, modulator.held = rising, duty
    first, passed = 2.0 * rising - 1.0, max(clock - half, 0.0)
    edge = 0.5 * (1.0 + first * modulator.held)
    if passed < edge - COINCIDENT:
        return first, half + edge - clock, half + 1.0 - clock
    return -first, min(edge - passed, 0.0), half + 1.0 - clock


@inline
def carrier_clock(p: Record, drive: Record, step: int, half_carriers_per_second: float) -> float:
    """The clock for `modulate` at a control instant. The carrier is delayed as the commands are."""
    halves = (step - drive.delay_steps) * (p.dt * half_carriers_per_second)
    halves -= drive.delay_rest * half_carriers_per_second
    return halves - 2.0 * np.floor(0.5 * halves)
