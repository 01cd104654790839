"""The derivatives of `network.saturation`, by running its own formulas on dual numbers."""

from typing import Any

from inverter_gym._plant.gradients.layout import OUTPUT_ROWS, Tangents, mixed, nothing, row
from inverter_gym._plant.layout import I1, V_LOAD, V_OUT
from inverter_gym._plant.network import saturation
from inverter_gym._plant.network.layout import (
    CHUNK,
    OUTPUT_V_LOAD,
    OUTPUT_V_OUT,
    SENSED,
    Part,
    Pointer,
    live_matrix,
    load_chunk,
)
from inverter_gym._support.duals import Dual, derivatives, scalar
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader, pointer, store

_load_legs = loader(4)


@inline
def _dual(part: Part, t: Tangents, values: Any, rows: Pointer, at: int) -> Dual:
    """The legs' values, with one chunk of their rows."""
    if part.legs == 1:
        return Dual(values, load_chunk(rows, at), nothing(), nothing())
    return Dual(
        values, load_chunk(rows, at), load_chunk(row(t, rows, 1), at), load_chunk(row(t, rows, 2), at)
    )


@inline
def _keep(part: Part, t: Tangents, rows: Pointer, at: int, values: Dual) -> None:
    for k in range(part.legs):
        store(row(t, rows, k), at, derivatives(values, k))


@inline
def _differentiate(
    part: Part, t: Tangents, rows: Pointer, count: int, out: Pointer, wanted: int, at: int
) -> None:
    """The first `wanted` rows of the live matrix times `count` rows."""
    for state in range(wanted):
        store(
            row(t, out, state), at, mixed(t, pointer(live_matrix(part), state), part.stride, rows, count, at)
        )


@inline
def lend(part: Part, t: Tangents) -> None:
    """As `saturation.lend` is about to do. It may shorten the stretch."""
    currents, planned = _load_legs(part.z, 0), t.clock.planned
    slopes, bends, jerks = saturation.linear_derivatives(
        part, saturation.legs_with(part, part.sign, currents)
    )
    odd, even = t.spare, row(t, t.spare, part.states)
    for at in range(0, t.lanes, CHUNK):
        legs = saturation.legs_with(part, part.sign, _dual(part, t, currents, t.d_z, at))
        _differentiate(part, t, t.d_z, part.states, odd, part.states, at)
        dual_slopes = _dual(part, t, slopes, odd, at)
        _keep(part, t, odd, at, saturation.true_slopes(part, legs, dual_slopes)[0])
        _differentiate(part, t, odd, part.states, even, part.states, at)
        _differentiate(part, t, even, part.states, odd, part.legs, at)
        linear = (dual_slopes, _dual(part, t, bends, even, at), _dual(part, t, jerks, odd, at))

        length, emfs, slacks = saturation.loan(
            part, legs, linear, scalar(planned, load_chunk(t.d_length, at))
        )
        t.clock.planned = lane(length.value, 0)
        store(t.d_length, at, length.a)
        _keep(part, t, row(t, t.d_z, part.states), at, emfs * -1.0)
        _keep(part, t, t.d_first, at, legs.currents)
        _keep(part, t, t.d_lent, at, emfs * legs.per_henry)
        _keep(part, t, t.d_slacks, at, slacks)


@inline
def settle(part: Part, t: Tangents, taken: float) -> None:
    """As `saturation.settle` is about to do, but for taking the EMFs back."""
    for at in range(0, t.lanes, CHUNK):
        legs = saturation.legs_with(part, part.sign, _dual(part, t, _load_legs(part.z, 0), t.d_z, at))
        first = _dual(part, t, _load_legs(part.began, 0), t.d_first, at)
        lent = _dual(part, t, _load_legs(part.began, saturation.LENT), t.d_lent, at)
        length = scalar(taken, load_chunk(t.d_length, at))
        lacking = saturation.corrections(part, legs, first, lent, length)
        if part.is_l_filter and t.lags:
            _add_unsensed_drops(part, t, at, legs, (lacking, lent, length))
        sensed = saturation.sensed_share(part, length) * lacking
        for k in range(part.legs):
            current, reading = row(t, t.d_z, k), row(t, t.d_lagged, k * SENSED + I1)
            store(current, at, load_chunk(current, at) + derivatives(lacking, k))
            if t.lags:
                store(reading, at, load_chunk(reading, at) + derivatives(sensed, k))


@inline
def _present_slopes(part: Part, t: Tangents, at: int) -> Dual:
    _differentiate(part, t, t.d_z, part.columns, t.spare, part.legs, at)
    return _dual(part, t, saturation.present_slopes(part), t.spare, at)


@inline
def _add_drop(rows: Pointer, at: int, henries: float, slopes: Any) -> None:
    store(rows, at, load_chunk(rows, at) + henries * slopes)


@helper
def _add_unsensed_drops(part: Part, t: Tangents, at: int, legs: Any, loan: tuple[Dual, Dual, Dual]) -> None:
    lacking, lent, length = loan
    unsensed = saturation.unsensed_slopes(part, legs, lacking, _present_slopes(part, t, at), lent, length)
    for k in range(part.legs):
        to_output, to_load = saturation.henries_beyond(part, k)
        _add_drop(row(t, t.d_lagged, k * SENSED + V_OUT), at, to_output, derivatives(unsensed, k))
        _add_drop(row(t, t.d_lagged, k * SENSED + V_LOAD), at, to_load, derivatives(unsensed, k))


@helper
def add_missed_drops(part: Part, t: Tangents) -> None:
    """As `readings` does to the outputs of an L filter."""
    for at in range(0, t.lanes, CHUNK):
        legs = saturation.legs_with(part, part.sign, _dual(part, t, _load_legs(part.z, 0), t.d_z, at))
        missed = saturation.missed_slopes(part, legs, _present_slopes(part, t, at))
        for k in range(part.legs):
            outputs = row(t, t.d_outputs, k * OUTPUT_ROWS)
            to_output, to_load = saturation.henries_beyond(part, k)
            _add_drop(row(t, outputs, OUTPUT_V_OUT), at, to_output, derivatives(missed, k))
            _add_drop(row(t, outputs, OUTPUT_V_LOAD), at, to_load, derivatives(missed, k))
