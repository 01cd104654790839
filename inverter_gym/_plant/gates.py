"""One control period of one leg: from commands, through delay, PWM and dead time, to its gate states."""

import numpy as np

from inverter_gym._plant.lcl.period import hold
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record


@inline
def _drive(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, gate: float, span: float
) -> None:
    """Command one gate state for `span` s. A direct change between the switches starts a dead time."""
    if gate != phase.gate:
        phase.blanking = p.dead_time if gate * phase.gate < 0.0 else 0.0
        phase.turn_ons += abs(gate)
        phase.gate = gate
    dead = min(phase.blanking, span)
    phase.blanking -= dead
    if dead > 0.0:
        hold(p, phase, network, maps, u_dc, 0.0, p.dead_time > 0.0, dead)
    if span > dead:
        hold(p, phase, network, maps, u_dc, gate, p.diodes != 0, span - dead)


@helper
def advance(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, older: float, newer: float
) -> None:
    """Any period: the end of the `older` command's waveform for the delay's remainder, then the `newer` one.

    A command of NaN is none yet, which leaves both switches off.
    """
    phase.peak_current, phase.turn_ons = abs(phase.i1), 0.0
    handover = p.dt - p.delay_rest
    for command, start, stop, span in (
        (older, handover, p.dt, p.delay_rest),
        (newer, 0.0, handover, handover),
    ):
        modulated = p.duty != 0 and not np.isnan(command)
        gate, length = 0.0 if np.isnan(command) else command, span
        for piece in range(3 if modulated else 1):
            if modulated:  # a centred pulse of the upper switch
                rise = 0.25 * (1.0 - command) * p.dt
                edges = (0.0, rise, p.dt - rise, p.dt)
                gate = 1.0 if piece == 1 else -1.0
                length = min(stop, edges[piece + 1]) - max(start, edges[piece])
            if length > 0.0:
                _drive(p, phase, network, maps, u_dc, gate, length)
