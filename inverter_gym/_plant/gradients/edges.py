"""How the duties enter: each moves an edge of its leg, and the end of the dead time after that."""

from typing import Any

import numpy as np

from inverter_gym._plant.gates import COINCIDENT
from inverter_gym._plant.gradients.layout import ABSENT, Tangents, add_row, row, set_row, set_to_input
from inverter_gym._plant.layout import PHASE, V_LOAD, V_OUT
from inverter_gym._plant.network import saturation
from inverter_gym._plant.network.layout import DRIVE, SENSED, Part, Pointer, present_mode
from inverter_gym._support.addresses import reader
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader, multiplier, pointer

_IDLE = 4.0  # tolerances: a diode's current ends one past zero, and several can end together
_phase_at, _drive_at = reader(PHASE), reader(DRIVE)
_load_legs, _leg_product = loader(4), multiplier(4)


@inline
def _note_sign(part: Part, t: Tangents, k: int) -> None:
    """A diode that carries a mere rounding counts as blocked, since any real current would die in it."""
    is_idle = abs(part.z[k]) <= _IDLE * part.ampere_tolerance
    t.signs[k] = 0.0 if is_idle and _phase_at(t.phases, t.first + k).blanking > 0.0 else part.sign[k]
    t.levels[k] = abs(t.signs[k]) * part.level[k] if part.midpoints else -t.signs[k]


@inline
def note_signs(part: Part, t: Tangents) -> None:
    for k in range(part.legs):
        _note_sign(part, t, k)


@inline
def _note_leg(part: Part, t: Tangents, k: int, now: float) -> None:
    phase = _phase_at(t.phases, t.first + k)
    t.gates[k], t.halves[k] = phase.gate, _drive_at(t.drives, t.first + k).half
    is_free = part.lowest[k] < part.highest[k] if part.midpoints else part.sign[k] != -phase.gate
    is_dead = phase.blanking > 0.0 or is_free  # the second if it ended with the period
    t.dead_until[k] = now + phase.blanking if is_dead else np.inf


@inline
def begin_period(part: Part, t: Tangents) -> None:
    note_signs(part, t)
    for k in range(part.legs):
        _note_leg(part, t, k, 0.0)
        set_to_input(t, row(t, t.d_edges, k), t.edge_lane + k)
        if t.held_lane != ABSENT:
            set_to_input(t, row(t, t.d_held, k), t.held_lane + k)


@inline
def follow_legs(part: Part, t: Tangents, now: float) -> None:
    """Find out what ended the last span. If no leg did, it ended at a fixed time."""
    is_explained = now == 0.0
    for k in range(part.legs):
        if _has_switched(part, t, k, now):
            if is_explained:
                _kick(part, t, k)
            else:
                _move_instant(t, k)
            _note_sign(part, t, k)
            is_explained = True
        _note_leg(part, t, k, now)
    for at in range(t.until_lane, t.d_edges_at, t.lanes):
        t.jacobian[at] = 0.0
    t.clock.now = now


@inline
def _has_switched(part: Part, t: Tangents, k: int, now: float) -> bool:
    """Whether leg k meets an edge or the end of a dead time now. Brings its own rows up to date."""
    phase, drive = _phase_at(t.phases, t.first + k), _drive_at(t.drives, t.first + k)
    if drive.half != t.halves[k] and not np.isnan(drive.half):
        set_to_input(t, row(t, t.d_held, k), k + (t.older_lane if now < drive.delay_rest else t.newer_lane))
        if part.midpoints:
            set_row(t, row(t, t.d_held, k), part.held_gain[k], row(t, t.d_held, k))
    if phase.gate == t.gates[k]:
        return now >= t.dead_until[k]
    # As in `gates.modulate`. A change to the half period's first gate comes at its start, whatever the duty.
    first = 2.0 * drive.half - 1.0
    gate = 2.0 * phase.gate - part.side[k] if part.midpoints else phase.gate
    seconds_per_duty = 0.5 * first * part.half_carrier if gate == -first else 0.0
    set_row(t, row(t, t.d_edges, k), seconds_per_duty, row(t, t.d_held, k))
    # An edge that `period` postponed may be noticed at another leg's stop, before its own dead time ends.
    return not 0.0 < phase.blanking < part.p.dead_time - COINCIDENT * part.half_carrier


@inline
def _move_instant(t: Tangents, k: int) -> None:
    for at in range(0, t.d_edges_at, t.lanes):
        moving = pointer(t.jacobian, at)
        add_row(t, moving, moving[t.until_lane], row(t, t.d_edges, k))


@helper
def _kick(part: Part, t: Tangents, k: int) -> None:
    """Leg k switches at an instant that moves otherwise than its own edge does, as when duties are equal.

    For the time between the two the currents have their earlier slopes. Nothing else feels that yet, but for
    a midpoint, and for the sensors of the voltages that those slopes make behind an L filter.
    """
    earlier, was_on_rail = _slopes(part, t), abs(t.levels[k])
    _note_sign(part, t, k)
    difference = earlier - _slopes(part, t)
    for leg in range(part.legs):
        _add_between(t, k, row(t, t.d_z, leg), lane(difference, leg))
        if part.is_l_filter and part.s.sensor_rate[V_OUT] < np.inf:
            to_output, to_load = saturation.henries_beyond(part, leg)
            sensed = part.s.sensor_rate[V_OUT] * lane(difference, leg)
            _add_between(t, k, row(t, t.d_lagged, leg * SENSED + V_OUT), to_output * sensed)
            _add_between(t, k, row(t, t.d_lagged, leg * SENSED + V_LOAD), to_load * sensed)
    if part.midpoints:
        charging = (was_on_rail - abs(t.levels[k])) * part.z[k] * part.midpoint_inv_c
        _add_between(t, k, row(t, t.d_z, part.midpoint_state), charging)


@inline
def _add_between(t: Tangents, k: int, target: Pointer, slope: float) -> None:
    """What a slope adds between the present instant and leg k's own edge."""
    add_row(t, target, slope, row(t, t.d_edges, k))
    add_row(t, target, -slope, t.d_time)


@inline
def _slopes(part: Part, t: Tangents) -> Any:
    """Of the legs' currents, if their signs and levels were `t.signs` and `t.levels`."""
    for state in range(part.states):
        t.trial[state] = part.z[state]
    midpoint = 0.0
    if part.midpoints:  # its column is for the levels as they really are, so it goes into the EMFs
        midpoint, t.trial[part.midpoint_state] = part.z[part.midpoint_state], 0.0
    for k in range(part.legs):
        t.trial[part.states + k] = abs(t.levels[k]) * midpoint - t.levels[k] * part.status.u_dc
    linear = _leg_product(present_mode(part).matrix, part.stride, t.trial, part.columns)
    return saturation.true_slopes(part, saturation.legs_with(part, t.signs, _load_legs(part.z, 0)), linear)[0]
