"""The derivatives of `network.saturation`, by running its own formulas on dual numbers."""

from typing import Any

from inverter_gym._plant.gradients.layout import Tangents, mixed, nothing, row
from inverter_gym._plant.layout import I1
from inverter_gym._plant.network import saturation
from inverter_gym._plant.network.layout import CHUNK, SENSED, Part, Pointer, live_matrix, load_chunk
from inverter_gym._support.duals import Dual, derivatives, scalar
from inverter_gym._support.jit import inline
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
        sensed = saturation.sensed_share(part, length) * lacking
        for k in range(part.legs):
            current, reading = row(t, t.d_z, k), row(t, t.d_lagged, k * SENSED + I1)
            store(current, at, load_chunk(current, at) + derivatives(lacking, k))
            if t.lags:
                store(reading, at, load_chunk(reading, at) + derivatives(sensed, k))
