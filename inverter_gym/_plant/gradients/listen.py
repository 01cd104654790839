"""The listener that the coupled solver calls while its step is differentiated."""

from functools import cache

import numba
from numba import types

from inverter_gym._plant.gradients import edges, following, jumps, loans, squares, stretch
from inverter_gym._plant.gradients.layout import SIZES, SIZES_WORDS, Tangents, new_tangents, nothing, row
from inverter_gym._plant.layout import PARAMS
from inverter_gym._plant.network import listener
from inverter_gym._plant.network.layout import CHUNK, SHAPE, Part, Pointer, new_part
from inverter_gym._support.addresses import address, address_of, reader
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.lanes import pointer, store
from inverter_gym._support.records import Record

_sizes_at, _floats_at = reader(SIZES), reader(float)
_WORD = 8  # bytes


@kernel("the simulator's gradients")
def listen(
    p: Record, s: Record, memory: Pointer, scratch: Pointer, news: int, index: int, value: float, other: float
) -> None:
    part = new_part((p, s, memory, scratch, s.legs, s.states, s.rows, s.columns, s.stride))
    t = _tangents_of(part)
    if news == listener.STRETCH_BEGINS:
        stretch.begin(part, t, value, other)
    elif news == listener.STRETCH_ENDS:
        stretch.end(part, t, index, value)
    elif news == listener.LEGS_DRIVEN:
        edges.follow_legs(part, t, value)
    elif news == listener.PERIOD_BEGINS:
        _begin_period(part, t)
    elif news == listener.PUBLISHED:
        jumps.publish(part, t)
        if part.is_l_filter and part.softness:
            loans.add_missed_drops(part, t)
    elif news == listener.LEGS_BLOCKED:
        jumps.block_legs(part, t)
    elif news == listener.CURRENTS_TIED:
        jumps.tie_currents(part, t)
    elif news == listener.FLUXES_KEPT:
        jumps.keep_fluxes(part, t)
    elif news == listener.STATE_SCALED:
        jumps.scale(t, index, value)
    elif news == listener.REFERENCE_SET:
        following.differentiate_wanted(part, t)


@inline
def _tangents_of(part: Part) -> Tangents:
    own = pointer(part.scratch, part.scratch_size)
    sizes = _sizes_at(address(own), 0)
    number = (address(part.memory) - sizes.parts) // (_WORD * part.part_size)  # among all the batch's parts
    jacobian = _floats_at(sizes.jacobians, number * sizes.jacobian_size)
    return new_tangents((sizes, jacobian, pointer(own, SIZES_WORDS), number * part.legs))


@inline
def _begin_period(part: Part, t: Tangents) -> None:
    for at in range(0, t.jacobian_size, CHUNK):
        store(t.jacobian, at, nothing())
    for state in range(part.states):
        row(t, t.d_z, state)[state] = 1.0
    edges.begin_period(part, t)
    squares.begin_period(part, t)
    if part.waves:
        following.differentiate_loop(part, t)
        following.differentiate_phasor(t, t.d_phasor)


@cache
def listener_address() -> int:
    floats, integer, real = types.CPointer(types.float64), types.int64, types.float64
    records = numba.from_dtype(PARAMS), numba.from_dtype(SHAPE)
    return address_of(listen, (*records, floats, floats, integer, integer, real, real))
