"""The exact motion within one mode, as far as the first guard that fails.

The scratch memory begins with the terms of a series over a span h. Term k, times θ^k, adds to the states'
slopes and the guards' values at the time θ·h. A map holds what a span adds to both the states and the guards.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from inverter_gym._plant.network import layout
from inverter_gym._plant.network.layout import CHUNK, MAX_TERMS, Part, Pointer, load_chunk
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, multiplier, negatives, pointer, store
from inverter_gym._support.records import Record

product = multiplier(CHUNK)
NO_GUARD = -1
SERIES_REACH = 5.0  # in time constants; beyond it, terms grow large enough to cost digits
_INVERSE = 1.0 / np.arange(1, MAX_TERMS + 2)
_ROWS = np.arange(float(CHUNK))
# After the terms: what the span adds to the states, and to the guards; then the outputs.
_CHANGE, _RISE, OUTPUT_ROWS = range(MAX_TERMS, MAX_TERMS + 3)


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
    """Extend the first term until about 1e-11 is left, and sum the change and the rise. Returns the count."""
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
        rise = 0.0 * change
        for k in range(1, terms):
            term = load_chunk(work, k * rows + at)
            change, rise = change + _INVERSE[np.uint64(k)] * term, rise + term
        store(work, _CHANGE * rows + at, span * change)
        store(work, _RISE * rows + at, rise)
    return terms


@inline
def _guard_at(guard: Pointer, rows: int, terms: int, share: float) -> tuple[float, float]:
    value, slope = guard[(terms - 1) * rows], 0.0
    for k in range(terms - 2, -1, -1):
        value, slope = value * share + guard[k * rows], slope * share + value
    return value, slope


@helper
def _crossing(guard: Pointer, rows: int, terms: int, offset: float) -> float:
    """The share of the span at which a guard fails; 2 if it does not."""
    (last, last_slope), low, high = _guard_at(guard, rows, terms, 1.0), 0.0, 1.0
    if last + offset >= 0.0:  # it may dip below and come back
        if last_slope <= 0.0:
            return 2.0
        for _ in range(30):
            share = 0.5 * (low + high)
            last, slope = _guard_at(guard, rows, terms, share)
            if last + offset < 0.0:
                break
            if last + offset > abs(slope) * (high - low):
                return 2.0
            low, high = (share, high) if slope < 0.0 else (low, share)
        else:
            return 2.0
        low, high = 0.0, share
    share = high * (guard[0] + offset) / (guard[0] - last)
    for _ in range(80):
        value, slope = _guard_at(guard, rows, terms, share)
        low, high = (low, share) if value + offset < 0.0 else (share, high)
        step = -(value + offset) / slope
        if slope < 0.0 and abs(step) <= 1e-7 * share:  # Newton's error is about the square of this
            return min(share + step, 1.0)
        if high - low < 1e-15:
            break
        share = share + step if slope < 0.0 and low < share + step < high else 0.5 * (low + high)
    return high


@inline
def _doubtful(part: Part, work: Pointer, at: int, rise: Pointer, first_rise: Pointer) -> int:
    """The guards that fail at the span's end, or whose tangent does."""
    return negatives(load_chunk(work, at) + load_chunk(part.offsets, at) + minimum(rise, first_rise))


@inline
def _follow(s: layout.Sizes, part: Part, span: float, work: Pointer) -> tuple[float, int]:
    mode, rows = layout.current_mode(part), s.rows
    guard = failed_guard(s, part, layout.live_matrix(s, part, work), work)
    if guard != NO_GUARD:
        return 0.0, guard
    terms = _series(s, layout.live_matrix(s, part, work), span, mode[layout.RATE] * span, work)
    share, guard = 2.0, NO_GUARD
    for at in range(0, rows, CHUNK):
        doubtful = _doubtful(part, work, at, load_chunk(work, _RISE * rows + at), load_chunk(work, rows + at))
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
def leap(
    s: Record, part: Part, matrix: Pointer, transition: Pointer, columns: int, span: float, work: Pointer
) -> bool:
    """Move by a map, unless a guard is in doubt. The series' first term must be written."""
    change, doubtful = pointer(work, _CHANGE * s.rows), 0
    for at in range(0, s.rows, CHUNK):
        values = product(pointer(transition, at), s.rows, part.z, columns)
        store(change, at, values)
        doubtful |= _doubtful(
            part, work, at, values, span * product(pointer(matrix, at), s.stride, work, s.states)
        )
    if not doubtful:
        _move(s, part.z, change)
    return not doubtful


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
            for at in range(0, rows, CHUNK):
                square = product(pointer(half, at), rows, pointer(half, column * rows), s.states)
                store(
                    half,
                    (s.columns + column) * rows + at,
                    2.0 * load_chunk(half, column * rows + at) + square,
                )
    return top


@helper
def climb(s: Record, memory: Pointer, span: float, work: Pointer) -> tuple[float, int]:
    """As `follow`, for a mode that decays too fast for a series: by ever finer maps near any doubt."""
    part = layout.carve(s, memory)
    matrix, top = layout.live_matrix(s, part, work), build_ladder(s, memory, span, work)
    shortest, done, level = span / (1 << top), 0, top
    while done < 1 << top:
        guard = failed_guard(s, part, matrix, work)
        if guard != NO_GUARD:
            return done * shortest, guard
        transition = pointer(work, s.ladder_at + level * s.columns * s.rows)
        if not leap(s, part, matrix, transition, s.columns, shortest * (1 << level), work):
            if level:
                level -= 1
                continue
            taken, guard = follow(s, memory, shortest, work)
            if guard != NO_GUARD:
                return done * shortest + taken, guard
        done += 1 << level
        level += done & (1 << level) == 0
    return span, NO_GUARD
