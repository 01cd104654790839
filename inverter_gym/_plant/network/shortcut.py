"""A whole period under one state of the switches, by a stored map. It gives what `period.advance` would.

A period's map has a further column for each leg: what a volt does in the dead time alone. The entries of z
after the EMFs hold those volts.
"""

import numpy as np

from inverter_gym._plant.network import checks, diodes, ladder, modes, readings, series
from inverter_gym._plant.network.layout import CHUNK, Part, Pointer, live_matrix, load_chunk, present_mode
from inverter_gym._plant.network.speed import specialised
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store
from inverter_gym._support.records import Record


@inline
def _gate(drive: Record) -> float:
    return 0.0 if np.isnan(drive.newer) else drive.newer


@inline
def _set_legs(part: Part, phases: np.ndarray, drives: np.ndarray) -> tuple[bool, bool]:
    """Returns whether any has a dead time, and whether a current may die in one."""
    any_dead = may_die = False
    for k in range(part.legs):
        gate, current = _gate(drives[np.uint64(k)]), part.z[k]
        dead = (gate * phases[np.uint64(k)].gate < 0.0) & (part.p.dead_time > 0.0)
        diodes.set_leg(part, k, gate, part.p.diodes != 0)
        part.z[part.columns + k] = dead * (np.copysign(1.0, current) + gate) * part.status.u_dc
        any_dead, may_die = (
            any_dead | dead,
            may_die | (dead & (not diodes.outlasts(part, k, part.p.dead_time))),
        )
    return any_dead, may_die


@helper
def _store_map(part: Part, transition: Pointer) -> None:
    p, size, first_leg = part.p, part.columns * part.rows, part.states * part.rows
    whole = ladder.rung(part, ladder.build_ladder(part, p.dt))
    for at in range(0, size, CHUNK):
        store(transition, at, load_chunk(whole, at))
    if p.dead_time > 0.0:
        rest = ladder.rung(part, ladder.build_ladder(part, p.dt - p.dead_time))
        for at in range(first_leg, size, CHUNK):
            store(transition, at + size - first_leg, load_chunk(transition, at) - load_chunk(rest, at))


@inline
def _leap(part: Part, blocked: int) -> bool:
    """By the map for that many blocked legs, unless a guard is in doubt."""
    if part.debug:
        checks.before_moving(part, part.p.dt)
    mode, matrix = present_mode(part), live_matrix(part)
    transition = pointer(mode.periods, blocked * part.map_columns * part.rows)
    if not mode.built[blocked]:
        _store_map(part, transition)
        mode.built[blocked] = True
    if series.failed_guard(part, matrix) != series.NO_GUARD:
        return False
    columns = part.columns + part.legs * (part.p.dead_time > 0.0)
    return ladder.leap(part, matrix, transition, columns, part.p.dt)


@inline
@specialised
def advance(part: Part, phases: np.ndarray, drives: np.ndarray) -> bool:
    """Advance and publish the part, whose own phases and drives these are. False if it declines."""
    (dead, may_die), blocked = _set_legs(part, phases, drives), modes.count_blocked(part)
    mapped = blocked < part.maps and part.p.dt <= present_mode(part).head.longest
    if may_die or (dead and not mapped):
        return False
    part.status.blocked_legs = blocked
    if blocked:
        modes.eliminate_legs(part)
    if not (mapped and _leap(part, blocked)):
        if dead:
            return False
        diodes.evolve(part, part.p.dt)
    for k in range(part.legs):
        phase, gate = phases[np.uint64(k)], _gate(drives[np.uint64(k)])
        phase.turn_ons, phase.gate = phase.turn_ons + abs(gate) * (gate != phase.gate), gate
        phase.peak_current = max(phase.peak_current, abs(part.z[k]))
    readings.publish(part, phases)
    return True
