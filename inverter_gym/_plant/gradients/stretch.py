"""The derivatives of one stretch of motion, as `network.motion` makes it."""

import numpy as np

from inverter_gym._plant.gradients import edges, loans, squares
from inverter_gym._plant.gradients.layout import Tangents, add_row, mixed, nothing, row, set_row
from inverter_gym._plant.layout import I1, V_C
from inverter_gym._plant.network import lags
from inverter_gym._plant.network.layout import CHUNK, Part, Pointer, guarded_branch, live_matrix, load_chunk
from inverter_gym._plant.network.series import NO_GUARD
from inverter_gym._plant.network.speed import specialised
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store, total


@helper
@specialised
def begin(part: Part, t: Tangents, planned: float, span: float) -> None:
    """A stretch is planned as a share of what is left of the span."""
    t.clock.planned = planned
    set_row(t, t.d_length, -planned / span, t.d_time)
    t.d_length[t.until_lane] += planned / span
    for state in range(part.states):
        t.start[state] = part.z[state]
    if part.softness:
        loans.lend(part, t)


@helper
@specialised
def end(part: Part, t: Tangents, guard: int, taken: float) -> None:
    if taken > 0.0:
        _move(part, t, guard, taken)
        if part.softness:
            loans.settle(part, t, taken)
    for at in range(0, part.legs * t.lanes, CHUNK):  # the EMFs are the rails again
        store(row(t, t.d_z, part.states), at, nothing())
    edges.note_signs(part, t)


@inline
def _move(part: Part, t: Tangents, guard: int, taken: float) -> None:
    """First as if the stretch had a fixed length, and then for its own change."""
    for emf in range(part.states, part.columns):
        t.start[emf] = part.z[emf]
    whole = squares.integrate(part, t, taken)
    pace = _final_pace(part, t, whole)

    _add_settled(part, t, -1.0)
    _carry(part, t, whole)
    if guard == NO_GUARD:
        set_row(t, t.d_length, taken / t.clock.planned, t.d_length)
    else:
        _follow_guard(part, t, guard, pace)
    for state in range(part.states):
        add_row(t, row(t, t.d_z, state), pace[state], t.d_length)
    for k in range(part.legs):
        add_row(t, row(t, t.d_squares, k), squares.last_error(t, k) ** 2, t.d_length)
    _close_gaps(part, t, taken)
    _add_settled(part, t, 1.0)
    add_row(t, t.d_time, 1.0, t.d_length)
    t.clock.now += taken


@inline
def _row_times(part: Part, rows: Pointer, index: int, values: Pointer) -> float:
    products = nothing()
    for at in range(0, part.columns, CHUNK):
        products = products + load_chunk(rows, index * padded(part.columns) + at) * load_chunk(values, at)
    return total(products)


@inline
def _final_pace(part: Part, t: Tangents, whole: Pointer) -> Pointer:
    """dz/dt at the end. Carried from the start, its rounding beside a megohm has decayed on the way."""
    first, last = t.pace, pointer(t.pace, padded(part.columns))
    for state in range(part.states):
        first[state] = _row_times(part, t.matrix, state, t.start)
    for state in range(part.states):
        last[state] = first[state] + _row_times(part, whole, state, first)
    return last


@inline
def _carry(part: Part, t: Tangents, whole: Pointer) -> None:
    width = padded(part.columns)
    for at in range(0, t.lanes, CHUNK):
        for k in range(part.legs):
            own = row(t, t.d_squares, k)
            added = mixed(t, pointer(t.by_start, k * width), 1, t.d_z, part.columns, at)
            store(own, at, load_chunk(own, at) + added + t.by_time[k] * load_chunk(t.d_time, at))
        for state in range(part.states):
            store(
                row(t, t.spare, state),
                at,
                mixed(t, pointer(whole, state * width), 1, t.d_z, part.columns, at),
            )
    for at in range(0, part.states * t.lanes, CHUNK):
        store(t.d_z, at, load_chunk(t.d_z, at) + load_chunk(t.spare, at))


@inline
def _follow_guard(part: Part, t: Tangents, guard: int, pace: Pointer) -> None:
    """The stretch lasts as much longer as it takes the guard to fall by what the inputs add to it."""
    weights, falling, b = pointer(live_matrix(part), guard), 0.0, guarded_branch(part, guard)[0]
    for state in range(part.states):
        falling -= weights[state * part.stride] * pace[state]
    for at in range(0, t.lanes, CHUNK):
        added = mixed(t, weights, part.stride, t.d_z, part.columns, at)
        if part.softness and b < part.legs:
            added = added + load_chunk(row(t, t.d_slacks, b), at)
        store(t.d_length, at, added * (1.0 / falling if falling > 0.0 else 0.0))


@inline
def _add_settled(part: Part, t: Tangents, sign: float) -> None:
    """What the lagging sensors settle on, as in `network.lags`. Without that, their rows are the gaps'."""
    table = lags.present_table(part)
    for sensor in range(t.lags):
        own = row(t, t.d_lagged, sensor)
        for at in range(0, t.lanes, CHUNK):
            settled = mixed(t, pointer(table, sensor), part.sensed, t.d_z, part.columns, at)
            store(own, at, load_chunk(own, at) + sign * settled)


@inline
def _close_gaps(part: Part, t: Tangents, taken: float) -> None:
    if not t.lags:
        return
    rates = pointer(lags.present_table(part), part.columns * part.sensed)
    of_currents, of_voltages = np.exp(-rates[I1] * taken), np.exp(-rates[V_C] * taken)
    for sensor in range(t.lags):
        own, is_current = row(t, t.d_lagged, sensor), part.s.is_current[sensor]
        left, rate = (of_currents, rates[I1]) if is_current else (of_voltages, rates[V_C])
        set_row(t, own, left, own)
        if left > 0.0:  # without a lag the rate is inf
            add_row(t, own, -rate * left * part.gaps[sensor], t.d_length)
