"""Setting a mode's quick decays apart, so that a short series serves for the rest.

A resistor behind a short cable decays in a microsecond or less. Such a decay has a real eigenvalue λ, a shape
v and weights w, with w·v = 1. It adds (w·z)·(exp(λt) − 1)·v to the states, and the matrix less λ·v·w moves
everything else. This is exact, and far quicker than a ladder, but it does not locate events.
"""

import numpy as np

from inverter_gym._plant.network import series
from inverter_gym._plant.network.equations import bound_rate, traces
from inverter_gym._plant.network.ladder import rung
from inverter_gym._plant.network.layout import CHUNK, Mode, Part, Pointer, load_chunk, present_mode
from inverter_gym._plant.network.series import is_state, product
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, pointer, store, total

LEAST_REACH = 3.0  # in time constants for each period, from which a decay is worth setting apart
_RESIDUAL = 3e-14  # of an eigenvector that is as good as rounding allows
_SQUARINGS = 45


@inline
def count_quick(part: Part) -> int:
    """How many decays the present matrix has set apart."""
    if not part.decays or part.status.blocked_legs:
        return 0
    mode = present_mode(part)
    if not mode.head.has_split:
        _split(part, mode)
    return mode.head.split


@inline
def _write_slow(part: Part, mode: Mode) -> None:
    for column in range(part.columns):
        for at in range(0, part.rows, CHUNK):
            values = load_chunk(mode.matrix, column * part.stride + at)
            for each in range(mode.head.split if at < part.states else 0):
                shape = is_state(part, at) * load_chunk(mode.shapes, each * part.rows + at)
                values = values - (mode.rates[each] * mode.weights[each * part.width + column]) * shape
            store(part.slow, column * part.stride + at, values)


@helper
def _split(part: Part, mode: Mode) -> None:
    head = mode.head
    head.has_split = True
    while True:
        _write_slow(part, mode)
        trace, squares = traces(part, part.slow)
        head.slow_rate = bound_rate(trace, squares)
        # Up to three real eigenvalues that outweigh the others have at least a third of the trace's square.
        stands_out = squares > 0.3 * trace * trace and LEAST_REACH < -trace * part.p.dt < part.most_reach
        if head.split == part.decays or not (stands_out and _find_quickest(part, mode)):
            return
        head.split += 1


@inline
def _find_quickest(part: Part, mode: Mode) -> bool:
    """Write the slow matrix's quickest decay, which is all that a high power of that matrix keeps."""
    for column in range(part.columns):
        for at in range(0, part.states, CHUNK):
            store(part.ladder, column * part.rows + at, load_chunk(part.slow, column * part.stride + at))
    for level in range(_SQUARINGS):
        power, square = rung(part, level), rung(part, level + 1)
        scale = 1.0 / power[_largest_diagonal(part, power) * (part.rows + 1)] ** 2
        for column in range(part.columns):
            for at in range(0, part.states, CHUNK):
                values = product(
                    pointer(power, at), part.rows, pointer(power, column * part.rows), part.states
                )
                store(square, column * part.rows + at, scale * values)
        if level >= 2 and _take_eigenvectors(part, mode, square):
            return True
    return False


@inline
def _largest_diagonal(part: Part, power: Pointer) -> int:
    best = 0
    for state in range(1, part.states):
        best = state if abs(power[state * (part.rows + 1)]) > abs(power[best * (part.rows + 1)]) else best
    return best


@inline
def _take_eigenvectors(part: Part, mode: Mode, power: Pointer) -> bool:
    """A column and a row of the power. False if they are not exact yet."""
    index, each = _largest_diagonal(part, power), mode.head.split
    shape, weights = pointer(mode.shapes, each * part.rows), pointer(mode.weights, each * part.width)
    column = pointer(power, index * part.rows)
    series.multiply(part, part.slow, part.stride, column, part.states, shape)  # the guards' rows stay
    rate, overlap, missed, size = shape[index] / column[index], 0.0, 0.0, 0.0
    for state in range(part.states):
        missed, size = max(missed, abs(shape[state] - rate * column[state])), max(size, abs(shape[state]))
        overlap += power[state * part.rows + index] * column[state]
        shape[state] = column[state]
    for at in range(part.width):
        weights[at] = power[at * part.rows + index] / overlap if at < part.columns else 0.0
    mode.rates[each] = rate
    return missed <= _RESIDUAL * size and _are_weights_exact(part, weights, rate)


@inline
def _are_weights_exact(part: Part, weights: Pointer, rate: float) -> bool:
    """In a balanced circuit, the shape can be so long before."""
    missed = size = 0.0
    for column in range(part.columns):
        value = 0.0
        for state in range(part.states):
            value += weights[state] * part.slow[column * part.stride + state]
        missed, size = max(missed, abs(value - rate * weights[column])), max(size, abs(value))
    return missed <= _RESIDUAL * size


@inline
def glide(part: Part, span: float) -> bool:
    """Move for `span` s, unless a guard is in doubt."""
    mode = present_mode(part)
    _write_slow(part, mode)
    if series.failed_guard(part, part.slow) != series.NO_GUARD:
        return False
    series.expand(part, part.slow, span, mode.head.slow_rate, False)
    for each in range(mode.head.split):
        amount = 0.0
        for at in range(0, part.width, CHUNK):
            amount += total(load_chunk(mode.weights, each * part.width + at) * load_chunk(part.z, at))
        amount *= np.expm1(mode.rates[each] * span)
        for at in range(0, part.rows, CHUNK):
            added = amount * load_chunk(mode.shapes, each * part.rows + at)
            store(part.change, at, load_chunk(part.change, at) + added)
            store(part.dip, at, load_chunk(part.dip, at) + minimum(added, 0.0))
    for at in range(0, part.rows, CHUNK):
        if series.doubtful_guards(part, at, load_chunk(part.dip, at)):
            return False
    series.apply_change(part)
    return True
