"""One phase through any period. `maps` holds a conducting and a blocked map for each of `p.spans`."""

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.lcl.events import evolve
from inverter_gym._plant.lcl.exponential import apply_map
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record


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
