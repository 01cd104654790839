"""The exact motion within one mode by maps, for decays that are too quick for a series.

A map times z is what a span adds to the states and the guards. A ladder holds the maps of a span and of its
halves, shortest first. Leaving out the identity keeps slow dynamics exact beside a megohm load's fast one.
"""

from inverter_gym._plant.network import series
from inverter_gym._plant.network.layout import (
    CHUNK,
    MAX_LEVELS,
    Part,
    Pointer,
    live_matrix,
    load_chunk,
    present_mode,
)
from inverter_gym._plant.network.series import NO_GUARD, is_state, product
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, pointer, store, where

_CHORD_LEVELS = 10  # a chord over a thousandth of a leap is a good tangent


@inline
def rung(part: Part, level: int) -> Pointer:
    return pointer(part.ladder, level * part.columns * part.rows)


@helper
def build_ladder(part: Part, span: float) -> int:
    """Returns the level of the whole span."""
    matrix, rate, top = live_matrix(part), present_mode(part).head.rate, 0
    while rate * span > 1.0 and top < MAX_LEVELS - 1:
        span, top = 0.5 * span, top + 1
    for column in range(part.columns):
        for at in range(0, part.rows, CHUNK):
            store(part.terms, at, load_chunk(matrix, column * part.stride + at))
        series.expand(part, matrix, span, rate, True)
        for at in range(0, part.rows, CHUNK):
            both = where(is_state(part, at), load_chunk(part.change, at), load_chunk(part.rise, at))
            store(part.ladder, column * part.rows + at, both)
    for level in range(top):
        _double(part, matrix, rung(part, level), rung(part, level + 1))
    return top


@inline
def _double(part: Part, matrix: Pointer, half: Pointer, whole: Pointer) -> None:
    """2M + M² for the states. The guards follow from those, as doubling them doubles their rounding."""
    for column in range(part.columns):
        old, new = pointer(half, column * part.rows), pointer(whole, column * part.rows)
        for at in range(0, part.states, CHUNK):
            store(
                new, at, 2.0 * load_chunk(old, at) + product(pointer(half, at), part.rows, old, part.states)
            )
        for at in range(part.rows - CHUNK, part.states - CHUNK, -CHUNK):
            rise = product(pointer(matrix, at), part.stride, new, part.states)
            store(new, at, where(is_state(part, at), load_chunk(new, at), rise))


@inline
def _leap_if_safe(part: Part, transition: Pointer, columns: int, scale: float) -> bool:
    """Move by a map, unless a guard fails at its end, or its tangent does: `scale` times the second term."""
    doubtful = 0
    for at in range(0, part.rows, CHUNK):
        rise = product(pointer(transition, at), part.rows, part.z, columns)
        store(part.change, at, rise)
        tangent = scale * load_chunk(series.term(part, 1), at)
        doubtful |= series.doubtful_guards(part, at, minimum(rise, tangent))
    if not doubtful:
        series.apply_change(part)
    return not doubtful


@inline
def leap(part: Part, matrix: Pointer, transition: Pointer, columns: int, span: float) -> bool:
    """Move by the map of `span` s, unless a guard is in doubt. The series' first term must be written."""
    series.multiply(part, matrix, part.stride, part.terms, part.states, series.term(part, 1))
    return _leap_if_safe(part, transition, columns, span)


@inline
def _leap_by_rung(part: Part, matrix: Pointer, level: int, shortest: float) -> bool:
    if level <= _CHORD_LEVELS:
        return leap(part, matrix, rung(part, level), part.columns, shortest * (1 << level))
    # The slope is a megohm times a rounding error, so a short chord stands in for it.
    chord = rung(part, level - _CHORD_LEVELS)
    series.multiply(part, chord, part.rows, part.z, part.columns, series.term(part, 1))
    return _leap_if_safe(part, rung(part, level), part.columns, 2.0**_CHORD_LEVELS)


@helper
def climb(part: Part, span: float) -> tuple[float, int]:
    """As `series.follow`, by ever finer maps near any doubt.

    It starts from the finest, so that a quick decay has ended before it could hide a slow dip.
    """
    matrix, top = live_matrix(part), build_ladder(part, span)
    shortest, done, level = span / (1 << top), 0, 0  # `done` counts the shortest spans
    while done < 1 << top:
        guard = series.failed_guard(part, matrix)
        if guard != NO_GUARD:
            return done * shortest, guard
        if not _leap_by_rung(part, matrix, level, shortest):
            if level:
                level -= 1
                continue
            taken, guard = series.follow(part, shortest)
            if guard != NO_GUARD:
                return done * shortest + taken, guard
        done += 1 << level
        level += done % (2 << level) == 0
    return span, NO_GUARD
