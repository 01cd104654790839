"""The exact maps of a stretch and of its halves, quarters and so on, from the live matrix.

As in `network.ladder`, a map times z is what its span adds to the states. These are stored row by row, so
that a row over z can be carried through them, and they leave the guards out.
"""

from inverter_gym._plant.gradients.layout import RUNGS, Tangents
from inverter_gym._plant.network import series
from inverter_gym._plant.network.layout import CHUNK, Part, Pointer, live_matrix, load_chunk, present_mode
from inverter_gym._plant.network.series import product
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pointer, store

_REACH = 0.25  # time constants in the shortest span, at which `squares` resolves any decay


@inline
def rung(part: Part, t: Tangents, level: int) -> Pointer:
    return pointer(t.rungs, level * part.states * padded(part.columns))


@inline
def times_map(part: Part, values: Pointer, transition: Pointer, at: int) -> Pointer:
    """One chunk of a row over z times a map."""
    return product(pointer(transition, at), padded(part.columns), values, part.states)


@inline
def build(part: Part, t: Tangents, span: float, least_level: int) -> int:
    """Returns the level of the whole span, which is at least `least_level`."""
    rate, top, width = present_mode(part).head.rate, 0, padded(part.columns)
    while (rate * span > _REACH or top < least_level) and top < RUNGS - 1:
        span, top = 0.5 * span, top + 1
    matrix = live_matrix(part)
    for state in range(part.states):
        for column in range(part.columns):
            t.matrix[state * width + column] = matrix[column * part.stride + state]
    _sum_series(part, t, span, series.count_terms(rate * span))
    for level in range(top):
        half, whole = rung(part, t, level), rung(part, t, level + 1)
        for start in range(0, part.states * width, width):
            for at in range(0, width, CHUNK):
                squared = times_map(part, pointer(half, start), half, at)
                store(whole, start + at, 2.0 * load_chunk(half, start + at) + squared)
    return top


@inline
def _sum_series(part: Part, t: Tangents, span: float, terms: int) -> None:
    """By Horner's rule, between the first two rungs by turns, so as to end in the first."""
    width = padded(part.columns)
    for at in range(0, part.states * width, CHUNK):
        store(rung(part, t, (terms - 1) & 1), at, (span / terms) * load_chunk(t.matrix, at))
    for order in range(terms - 1, 0, -1):
        inner, outer, factor = rung(part, t, order & 1), rung(part, t, (order - 1) & 1), span / order
        for start in range(0, part.states * width, width):
            for at in range(0, width, CHUNK):
                nested = times_map(part, pointer(t.matrix, start), inner, at)
                store(outer, start + at, factor * (load_chunk(t.matrix, start + at) + nested))
