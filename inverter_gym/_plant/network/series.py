"""The exact motion within one mode by its Taylor series, as far as the first guard that fails.

Over a span h, term k times θ^k adds to the states' slopes and the guards' values at the time θ·h.
"""

import numpy as np

from inverter_gym._plant.network import paths, speed
from inverter_gym._plant.network.layout import (
    CHUNK,
    MAX_TERMS,
    Part,
    Pointer,
    live_matrix,
    load_chunk,
    present_mode,
)
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, multiplier, negatives, pointer, store

product = multiplier(CHUNK)
NO_GUARD = -1
SERIES_REACH = 5.0  # in time constants; beyond it, terms grow large enough to cost digits
# As shares of a span. A last Newton step leaves about the square of the first.
_NEWTON_REACH, _LEAST_STEP = 1e-7, 1e-14
_INVERSE = 1.0 / np.arange(1, MAX_TERMS + 2)
_ROWS = np.arange(float(CHUNK))


@inline
def multiply(part: Part, matrix: Pointer, stride: int, x: Pointer, columns: int, out: Pointer) -> None:
    """The rows of the states and the guards."""
    for at in range(0, part.rows, CHUNK):
        store(out, at, product(pointer(matrix, at), stride, x, columns))


@inline
def is_state(part: Part, at: int) -> Pointer:
    """For the chunk of rows from `at` on: 1 for a state's, and else 0."""
    return (part.states - at - load_chunk(_ROWS, 0)).clip(0.0, 1.0)


@inline
def term(part: Part, k: int) -> Pointer:
    return pointer(part.terms, k * part.rows)


@inline
def apply_change(part: Part) -> None:
    for at in range(0, part.states, CHUNK):
        store(part.z, at, load_chunk(part.z, at) + is_state(part, at) * load_chunk(part.change, at))


@inline
def doubtful_guards(part: Part, at: int, dip: Pointer) -> int:
    """The set of those in a chunk that would fail if they fell by `dip` from the first term."""
    return negatives(load_chunk(part.terms, at) + load_chunk(part.offsets, at) + dip)


@inline
def failed_guard(part: Part, matrix: Pointer) -> int:
    """Write the series' first term, and return the first guard that has already failed, if there is one."""
    found = NO_GUARD
    for at in range(part.rows - CHUNK, -1, -CHUNK):
        values = product(pointer(matrix, at), part.stride, part.z, part.columns)
        store(part.terms, at, values)
        failed = negatives(values + load_chunk(part.offsets, at))
        if failed:
            found = at + paths.pop(failed)[0]
    return found


@inline
def count_terms(reach: float) -> int:
    """A fit to how many leave about 1e-11 of the exponential of `reach`."""
    return min(int(4.3 + 9.0 * np.sqrt(reach) + 0.7 * reach), MAX_TERMS)


@inline
def _write_term(part: Part, matrix: Pointer, span: float, k: int, at: int) -> None:
    slopes = product(pointer(matrix, at), part.stride, term(part, k - 1), part.states)
    store(term(part, k), at, (span * _INVERSE[np.uint64(k - 1)]) * slopes)


@inline
def _sum_terms(part: Part, count: int, span: float, at: int) -> None:
    """In the span a series is a weighted mean of its partial sums, so the least of those bounds its dip."""
    change = load_chunk(part.terms, at)
    swing, rise, dip = abs(change), 0.0 * change, 0.0 * change
    for k in range(1, count):
        values = load_chunk(term(part, k), at)
        added = _INVERSE[np.uint64(k)] * values
        change, swing, rise = change + added, swing + abs(added), rise + values
        dip = minimum(dip, rise)
    store(part.change, at, span * change)
    store(part.swing, at, span * swing)
    store(part.rise, at, rise)
    store(part.dip, at, dip)


@inline
def _are_far_from_failing(part: Part, matrix: Pointer, at: int) -> bool:
    """Whether a chunk of guards would hold twice over if every state swung against it. Writes that dip."""
    dip = 0.0 * load_chunk(_ROWS, 0)
    for state in range(part.states):
        dip = dip - part.swing[state] * abs(load_chunk(matrix, state * part.stride + at))
    store(part.dip, at, dip)
    return not doubtful_guards(part, at, 2.0 * dip)


@inline
def expand(part: Part, matrix: Pointer, span: float, rate: float, all_guards: bool) -> int:
    """Extend the first term, and write the span's `change` and `dip`. Returns the count of terms.

    A guard that is far from failing needs no terms, unless `all_guards` asks for each one's `rise`.
    """
    count, first_guards = count_terms(rate * span), padded(part.states)
    for k in range(1, count):
        speed.fetch_with_term(part, k)
        for at in range(0, first_guards, CHUNK):
            _write_term(part, matrix, span, k, at)
    for at in range(0, first_guards, CHUNK):
        _sum_terms(part, count, span, at)
    for at in range(first_guards, part.rows, CHUNK):
        if all_guards or not _are_far_from_failing(part, matrix, at):
            for k in range(1, count):
                _write_term(part, matrix, span, k, at)
            _sum_terms(part, count, span, at)
    return count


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
def _first_failure(part: Part, count: int) -> tuple[float, int]:
    """The share of the span at which the first guard fails, and that guard."""
    share, guard = np.inf, NO_GUARD
    for at in range(0, part.rows, CHUNK):
        doubtful = doubtful_guards(part, at, load_chunk(part.dip, at))
        while doubtful:
            row, _, doubtful = paths.pop(doubtful)
            when = _crossing(pointer(part.terms, at + row), part.rows, count, part.offsets[at + row])
            if when < share:
                share, guard = when, at + row
    return share, guard


@inline
def _shorten_change(part: Part, count: int, share: float, span: float) -> None:
    for at in range(0, part.states, CHUNK):
        change = _INVERSE[np.uint64(count - 1)] * load_chunk(term(part, count - 1), at)
        for k in range(count - 2, -1, -1):
            change = share * change + _INVERSE[np.uint64(k)] * load_chunk(term(part, k), at)
        store(part.change, at, (share * span) * change)


@inline
def follow(part: Part, span: float) -> tuple[float, int]:
    """Move for `span` s, or until a guard fails. Returns the time taken, and that guard."""
    matrix = live_matrix(part)
    guard = failed_guard(part, matrix)
    if guard != NO_GUARD:
        return 0.0, guard
    count = expand(part, matrix, span, present_mode(part).head.rate, False)
    share, guard = _first_failure(part, count)
    if guard != NO_GUARD:
        _shorten_change(part, count, share, span)
        span *= share
    apply_change(part)
    return span, guard
