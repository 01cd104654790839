"""Inductors' currents when their paths change."""

import numpy as np

from inverter_gym._plant.network import listener, loops, paths
from inverter_gym._plant.network.layout import Part, live_matrix, present_mode
from inverter_gym._plant.network.loops import row_of
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer

_TIE_TOLERANCES = 4.0  # a diode's current ends one tolerance past zero, and several can end together
_LEAST_WEIGHT = 0.01  # the inductors carry a current if it has a tenth of theirs
_LEAST_IMPULSE = 1e-12  # of the largest flux; less is rounding


@inline
def tied_current(part: Part, state: int) -> float:
    """What Kirchhoff's law makes of an inductor's current in the present mode."""
    total, left = 0.0, present_mode(part).ties[state]
    while left:
        other, sign, left = paths.pop(left)
        total += sign * part.z[other]
    return total


@inline
def has_lost_path(part: Part) -> bool:
    """Whether an inductor's current misses Kirchhoff's law by more than a tolerance."""
    for state in range(part.legs, part.inductors):
        if abs(tied_current(part, state) - part.z[state]) > _TIE_TOLERANCES * part.ampere_tolerance:
            return True
    return False


@inline
def tie_currents(part: Part) -> None:
    """Make the inductors' currents obey Kirchhoff's law exactly, where they nearly do."""
    for state in range(part.legs, part.inductors):
        part.z[state] = tied_current(part, state)
    listener.tell(part, listener.CURRENTS_TIED)


@inline
def remove_residue(part: Part, guard: int) -> None:
    """A diode's current ends a tolerance past zero. Take that from the inductors that carry it.

    In a gigaohm beside the diode it would make a volt, and could turn the opposite diode on.
    """
    row, residue, weight = pointer(live_matrix(part), guard), 0.0, 0.0
    for column in range(part.columns):
        residue += row[column * part.stride] * part.z[column]
    for state in range(part.legs, part.inductors):
        weight += row[state * part.stride] ** 2
    if weight > _LEAST_WEIGHT and abs(residue) <= _TIE_TOLERANCES * part.ampere_tolerance:
        for state in range(part.legs, part.inductors):
            part.z[state] -= residue * row[state * part.stride] / weight
        tie_currents(part)


@helper
def interrupt(part: Part) -> None:
    """Carry the inductors' currents over a sudden change of the circuit.

    Each loop keeps its flux. Where that takes an impulse across a bridge, the bridge conducts instead.
    """
    _follow_currents(part)
    for _ in range(part.switchables):  # each turn but the last opens a bridge
        if not _open_bridge(part, _keep_fluxes(part)):
            break
    for b in range(part.branches):
        state = part.s.branch[b].current
        if state >= 0:
            part.z[state] = row_of(part, part.currents, b)[0] * abs(part.sign[b])
    listener.tell(part, listener.FLUXES_KEPT)
    _follow_currents(part)


@inline
def _keep_fluxes(part: Part) -> float:
    """Write each branch's new current, and the impulse across it as its drop. Returns the largest flux."""
    resistive, count = loops.find_loops(part)
    loops.clear_branches(part)
    largest = 0.0
    for b in range(part.branches):
        state = part.s.branch[b].current
        if state >= 0 and loops.conducts(part, b):
            flux = part.l[b] * part.z[state]
            row_of(part, part.drops, b)[0], largest = -flux, max(largest, abs(flux))
    loops.balance(part, resistive, count, part.l, part.currents)
    return largest


@inline
def _open_bridge(part: Part, largest_flux: float) -> bool:
    """The first that meets an impulse, as with guards: by that rule change-overs cannot go in a circle."""
    for b in range(part.legs, part.switchables):
        if part.sign[b] == 0.0 and part.enabled[b]:
            loops.sum_drops(part, loops.across(part, part.s.branch[b]), part.row)
            if abs(part.row[0]) > _LEAST_IMPULSE * largest_flux:
                part.sign[b] = np.sign(part.row[0])
                return True
    return False


@inline
def _follow_currents(part: Part) -> None:
    """A bridge behind an inductance conducts in the direction of that inductor's current."""
    for b in range(part.legs, part.switchables):
        state = part.s.branch[b].current
        if state >= 0 and part.enabled[b] and abs(part.z[state]) > part.ampere_tolerance:
            part.sign[b] = np.sign(part.z[state])
