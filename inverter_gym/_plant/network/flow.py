"""The exact motion within one mode, as far as the first guard that fails.

The scratch memory begins with the terms of a series over a span h. Term k, times θ^k, adds to the states'
slopes and the guards' values at the time θ·h. A map holds what a span adds to both the states and the guards.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from inverter_gym._plant.network import layout
from inverter_gym._plant.network.layout import CHUNK, MAX_TERMS, Part, Pointer, load_chunk
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, multiplier, negatives, pointer, store, where
from inverter_gym._support.records import Record

product = multiplier(CHUNK)
NO_GUARD = -1
SERIES_REACH = 5.0  # in time constants; beyond it, terms grow large enough to cost digits
_CHORD_LEVELS = 10  # a chord over a thousandth of a leap is a good tangent
# As shares of a span. A last Newton step leaves about the square of the first.
_NEWTON_REACH, _LEAST_STEP = 1e-7, 1e-14
_INVERSE = 1.0 / np.arange(1, MAX_TERMS + 2)
_ROWS = np.arange(float(CHUNK))
# After the terms: what the span adds to the states and to the guards, the guards' dips, and the outputs.
_CHANGE, _RISE, _DIP, OUTPUT_ROWS = range(MAX_TERMS, MAX_TERMS + 4)


@inline
def multiply(matrix: Pointer, stride: int, x: Pointer, columns: int, rows: int, out: Pointer) -> None:
    for at in range(0, rows, CHUNK):
        store(out, at, product(pointer(matrix, at), stride, x, columns))


@inline
def _is_state(s: Record, at: int) -> Pointer:
    return (s.states - at - load_chunk(_ROWS, 0)).clip(0.0, 1.0)


@inline
def _move(s: Record, z: Pointer, change: Pointer) -> None:
    for at in range(0, s.states, CHUNK):
        store(z, at, load_chunk(z, at) + _is_state(s, at) * load_chunk(change, at))


@inline
def failed_guard(s: Record, part: Part, matrix: Pointer, work: Pointer) -> int:
    """Write the series' first term, and return a guard that has already failed, if there is one."""
    found = NO_GUARD
    for at in range(s.rows - CHUNK, -1, -CHUNK):
        values = product(pointer(matrix, at), s.stride, part.z, s.columns)
        store(work, at, values)
        failed = negatives(values + load_chunk(part.offsets, at))
        if failed:
            found = at + trailing_zeros(failed)
    return found


@inline
def _series(s: Record, matrix: Pointer, span: float, reach: float, work: Pointer) -> int:
    """Extend the first term until about 1e-11 is left, and sum it. Returns the count.

    Within the span a series is a weighted mean of its partial sums, so the least of those bounds its dip.
    """
    terms, rows = min(int(4.3 + 9.0 * np.sqrt(reach) + 0.7 * reach), MAX_TERMS), s.rows
    for k in range(1, terms):
        scale = span * _INVERSE[np.uint64(k - 1)]
        for at in range(0, rows, CHUNK):
            store(
                work,
                k * rows + at,
                scale * product(pointer(matrix, at), s.stride, pointer(work, (k - 1) * rows), s.states),
            )
    for at in range(0, rows, CHUNK):
        change = load_chunk(work, at)
        rise = dip = 0.0 * change
        for k in range(1, terms):
            term = load_chunk(work, k * rows + at)
            change, rise = change + _INVERSE[np.uint64(k)] * term, rise + term
            dip = minimum(dip, rise)
        store(work, _CHANGE * rows + at, span * change)
        store(work, _RISE * rows + at, rise)
        store(work, _DIP * rows + at, dip)
    return terms


@inline
def _guard_at(guard: Pointer, rows: int, terms: int, share: float) -> tuple[float, float, float]:
    """Its value, its slope and half its curvature."""
    value, slope, bend = guard[(terms - 1) * rows], 0.0, 0.0
    for k in range(terms - 2, -1, -1):
        value, slope, bend = value * share + guard[k * rows], slope * share + value, bend * share + slope
    return value, slope, bend


@helper
def _crossing(guard: Pointer, rows: int, terms: int, offset: float) -> float:
    """The share of the span at which a guard first fails; inf if it does not.

    Each step follows a parabola that stays under the guard as far as it is `trusted`, so none skips a dip.
    """
    twist = 0.0  # bounds a sixth of the third derivative from below
    for k in range(3, terms):
        twist += k * (k - 1) * (k - 2) * (1 / 6) * min(guard[k * rows], 0.0)
    share, trusted = 0.0, 1.0
    while share < 1.0:
        value, slope, bend = _guard_at(guard, rows, terms, share)
        value, bend = value + offset, bend + twist * trusted
        if value <= -slope * _NEWTON_REACH * share and slope < 0.0:
            return min(share - value / slope, 1.0)
        root = np.sqrt(slope * slope - 4.0 * bend * max(value, 0.0))  # NaN if the parabola stays above zero
        step = 2.0 * max(value, 0.0) / (root - slope) if slope < 0.0 else -0.5 * (root + slope) / bend
        if 0.0 <= step < trusted:
            share, trusted = share + max(step, _LEAST_STEP), max(step, 0.25 * trusted, _LEAST_STEP)
        else:
            share, trusted = share + trusted, 2.0 * trusted
    return np.inf


@inline
def _doubtful(part: Part, work: Pointer, at: int, dip: Pointer) -> int:
    """The guards that would fail if they fell by `dip`."""
    return negatives(load_chunk(work, at) + load_chunk(part.offsets, at) + dip)


@inline
def _follow(s: layout.Sizes, part: Part, span: float, work: Pointer) -> tuple[float, int]:
    mode, rows = layout.current_mode(part), s.rows
    guard = failed_guard(s, part, layout.live_matrix(s, part, work), work)
    if guard != NO_GUARD:
        return 0.0, guard
    terms = _series(s, layout.live_matrix(s, part, work), span, mode[layout.RATE] * span, work)
    share, guard = np.inf, NO_GUARD
    for at in range(0, rows, CHUNK):
        doubtful = _doubtful(part, work, at, load_chunk(work, _DIP * rows + at))
        while doubtful:
            row, doubtful = at + trailing_zeros(doubtful), doubtful & (doubtful - 1)
            when = _crossing(pointer(work, row), rows, terms, part.offsets[row])
            if when < share:
                share, guard = when, row
    if guard != NO_GUARD:
        span *= share
        for at in range(0, s.states, CHUNK):
            change = _INVERSE[np.uint64(terms - 1)] * load_chunk(work, (terms - 1) * rows + at)
            for k in range(terms - 2, -1, -1):
                change = share * change + _INVERSE[np.uint64(k)] * load_chunk(work, k * rows + at)
            store(work, _CHANGE * rows + at, span * change)
    _move(s, part.z, pointer(work, _CHANGE * rows))
    return span, guard


@helper
def follow(s: Record, memory: Pointer, span: float, work: Pointer) -> tuple[float, int]:
    """Move by the series. Returns the time taken and the guard that failed."""
    part = layout.carve(s, memory)
    if s.legs == 1 and s.states == 4 and s.rows == 8:
        return _follow(layout.sizes(s, 1, 4, 8), part, span, work)
    if s.legs == 3 and s.states == 6 and s.rows == 16:
        return _follow(layout.sizes(s, 3, 6, 16), part, span, work)
    return _follow(layout.sizes(s, s.legs, s.states, s.rows), part, span, work)


@inline
def _leap_if_safe(
    s: Record, part: Part, transition: Pointer, columns: int, scale: float, work: Pointer
) -> bool:
    """Move by a map, unless a guard fails at its end, or its tangent does: `scale` times the second term."""
    change, doubtful = pointer(work, _CHANGE * s.rows), 0
    for at in range(0, s.rows, CHUNK):
        rise = product(pointer(transition, at), s.rows, part.z, columns)
        store(change, at, rise)
        doubtful |= _doubtful(part, work, at, minimum(rise, scale * load_chunk(work, s.rows + at)))
    if not doubtful:
        _move(s, part.z, change)
    return not doubtful


@inline
def leap(
    s: Record, part: Part, matrix: Pointer, transition: Pointer, columns: int, span: float, work: Pointer
) -> bool:
    """Move by a map, unless a guard is in doubt. The series' first term must be written."""
    multiply(matrix, s.stride, work, s.states, s.rows, pointer(work, s.rows))
    return _leap_if_safe(s, part, transition, columns, span, work)


@helper
def build_ladder(s: Record, memory: Pointer, span: float, work: Pointer) -> int:
    """Write the maps of the span and of its halves, shortest first, and return the level of the whole.

    A map leaves out the identity, which keeps slow dynamics exact beside a megohm load's fast one.
    """
    part = layout.carve(s, memory)
    mode, matrix = layout.current_mode(part), layout.live_matrix(s, part, work)
    ladder, rows, top = pointer(work, s.ladder_at), s.rows, 0
    while mode[layout.RATE] * span > 1.0 and top < layout.MAX_LEVELS - 1:
        span, top = 0.5 * span, top + 1
    for column in range(s.columns):
        for at in range(0, rows, CHUNK):
            store(work, at, load_chunk(matrix, column * s.stride + at))
        _series(s, matrix, span, mode[layout.RATE] * span, work)
        for at in range(0, rows, CHUNK):
            state = _is_state(s, at)
            both = state * load_chunk(work, _CHANGE * rows + at) + (1.0 - state) * load_chunk(
                work, _RISE * rows + at
            )
            store(ladder, column * rows + at, both)
    for level in range(top):
        half = pointer(ladder, level * s.columns * rows)
        for column in range(s.columns):
            doubled = pointer(half, (s.columns + column) * rows)
            for at in range(0, s.states, CHUNK):
                square = product(pointer(half, at), rows, pointer(half, column * rows), s.states)
                store(doubled, at, 2.0 * load_chunk(half, column * rows + at) + square)
            _add_guards(s, matrix, doubled)
    return top


@inline
def _add_guards(s: Record, matrix: Pointer, column: Pointer) -> None:
    """Complete a map's column from its states. Doubling the guards too would double a megohm's rounding."""
    for at in range(s.rows - CHUNK, s.states - CHUNK, -CHUNK):
        state, rise = _is_state(s, at), product(pointer(matrix, at), s.stride, column, s.states)
        store(column, at, where(state, load_chunk(column, at), rise))


@inline
def _rung(s: Record, work: Pointer, level: int) -> Pointer:
    return pointer(work, s.ladder_at + level * s.columns * s.rows)


@helper
def climb(s: Record, memory: Pointer, span: float, work: Pointer) -> tuple[float, int]:
    """As `follow`, for a mode that decays too fast for a series: by ever finer maps near any doubt.

    It starts from the finest, so that a quick decay has ended before it could hide a slow dip.
    """
    part = layout.carve(s, memory)
    matrix, top = layout.live_matrix(s, part, work), build_ladder(s, memory, span, work)
    shortest, done, level = span / (1 << top), 0, 0
    while done < 1 << top:
        guard = failed_guard(s, part, matrix, work)
        if guard != NO_GUARD:
            return done * shortest, guard
        rung = _rung(s, work, level)
        if level > _CHORD_LEVELS:  # the slope is a megohm times a rounding error, so a short chord stands in
            chord = _rung(s, work, level - _CHORD_LEVELS)
            multiply(chord, s.rows, part.z, s.columns, s.rows, pointer(work, s.rows))
            moved = _leap_if_safe(s, part, rung, s.columns, 2.0**_CHORD_LEVELS, work)
        else:
            moved = leap(s, part, matrix, rung, s.columns, shortest * (1 << level), work)
        if not moved:
            if level:
                level -= 1
                continue
            taken, guard = follow(s, memory, shortest, work)
            if guard != NO_GUARD:
                return done * shortest + taken, guard
        done += 1 << level
        level += done & (1 << level) == 0
    return span, NO_GUARD
