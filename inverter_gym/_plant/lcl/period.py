"""Advancing one phase, by stored transition maps wherever they hold.

`maps` holds a conducting and a blocked map for each of `p.spans`.
"""

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.lcl.circuit import plain_mode, set_load
from inverter_gym._plant.lcl.events import evolve, extinguish
from inverter_gym._plant.lcl.exponential import apply_map, flow, store_map
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record

# Between two instants this far inside the rails, v_c cannot have left them within an event span.
_RAIL_MARGIN = 0.98


@helper
def connect(p: Record, network: Record, maps: np.ndarray, ohms: float) -> None:
    """Put `ohms` on one network and recompute its maps."""
    set_load(p, network, ohms)
    for slot in range(p.span_count):
        for blocked in range(2):
            store_map(
                plain_mode(network, blocked == 0), network.rate, p.spans[slot], maps[2 * slot + blocked]
            )
    if p.whole_periods and p.dead_time > 0.0:
        mode = plain_mode(network, True)
        pulse = flow(mode, network.rate, (0.0, 0.0, 0.0, 0.0), 1.0, p.dead_time)
        pulse = flow(mode, network.rate, pulse, 0.0, p.dt - p.dead_time)
        network.dead_i1, network.dead_i2, network.dead_v_c = pulse[:3]


@inline
def advance_simple(phase: Record, maps: np.ndarray, u_dc: float, gate: float, counted: bool) -> None:
    """The paper's automaton for one period, free of branches. The peak and turn-ons are kept if `counted`."""
    i1, phase.i2, phase.v_c = apply_map(maps, gate == 0.0, phase.i1, phase.i2, phase.v_c, gate * u_dc)
    if counted:
        phase.peak_current = max(abs(phase.i1), abs(i1))
        phase.turn_ons = abs(gate) * (gate != phase.command)
    phase.i1, phase.command = i1, gate


@inline
def advance_whole(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, gate: float
) -> bool:
    """One gate state for a whole period, with diodes and dead time, and few branches.

    Returns False, and changes nothing, in the rare cases that need `advance`.
    """
    start = phase.i1
    diode = 1.0 * (start < 0.0) - (start > 0.0)  # the rail that would take the current
    freewheel = (gate == 0.0) & (p.diodes != 0)
    dead = (gate * phase.gate < 0.0) & (p.dead_time > 0.0)
    leg = gate + freewheel * diode
    i1, i2, v_c = apply_map(maps, leg == 0.0, start, phase.i2, phase.v_c, leg * u_dc)
    pulse = dead * (diode - gate) * u_dc  # superposed for the dead time
    i1, i2, v_c = i1 + pulse * network.dead_i1, i2 + pulse * network.dead_i2, v_c + pulse * network.dead_v_c

    calm = (max(abs(v_c), abs(phase.v_c)) < _RAIL_MARGIN * u_dc) & (p.dt <= network.event_span)
    outlasts_dead_time = abs(start) > 2.0 * u_dc * p.dead_time * network.inv_l1
    if ((freewheel | dead) & (not calm)) | (dead & (not outlasts_dead_time)):
        return False
    if freewheel * i1 * start < 0.0:
        extinguish(phase, network, leg * u_dc, p.dt, (i1, i2, v_c))
    else:
        phase.i1, phase.i2, phase.v_c = i1, i2, v_c
    phase.peak_current = max(abs(start), abs(phase.i1))
    phase.turn_ons = abs(gate) * (gate != phase.gate)
    phase.gate = gate
    return True


@helper
def _hold(
    p: Record,
    phase: Record,
    network: Record,
    maps: np.ndarray,
    u_dc: float,
    gate: float,
    diodes: bool,
    span: float,
) -> None:
    """Keep one gate state for `span` s."""
    freewheel = gate == 0.0 and diodes
    if gate == 0.0 and not diodes:
        phase.i1 = 0.0
    for slot in range(p.span_count):
        if p.spans[slot] == span and not freewheel:
            which = 2 * slot + (gate == 0.0)
            phase.i1, phase.i2, phase.v_c = apply_map(maps, which, phase.i1, phase.i2, phase.v_c, gate * u_dc)
            break
    else:
        evolve(phase, network, u_dc, gate, freewheel, span)
    phase.peak_current = max(phase.peak_current, abs(phase.i1))


@inline
def drive(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, gate: float, span: float
) -> None:
    """Command one gate state for `span` s."""
    gates.switch(p, phase, gate)
    dead = min(phase.blanking, span)
    phase.blanking -= dead
    if dead > 0.0:
        _hold(p, phase, network, maps, u_dc, 0.0, p.dead_time > 0.0, dead)
    if span > dead:
        _hold(p, phase, network, maps, u_dc, gate, p.diodes != 0, span - dead)


@helper
def advance(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, older: float, newer: float
) -> None:
    """Any period, under the two commands that act in it."""
    phase.peak_current, phase.turn_ons = abs(phase.i1), 0.0
    for index in range(0 if p.delay_rest else 3, gates.PIECES, 1 if p.duty else 3):
        gate, length = gates.piece(p, older, newer, index)
        if length > 0.0:
            drive(p, phase, network, maps, u_dc, gate, length)
