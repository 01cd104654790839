"""The change of a plan with the least cost: Newton's method on squares, some with a dead band."""

import numpy as np

from inverter_baselines._continuous import rows
from inverter_baselines._continuous.layout import Group, Pointer
from inverter_gym._internal import helper, inline, pointer

_MOST_STEPS, _HALVINGS = 16, 24


@inline
def slopes_of(g: Group, term: int) -> Pointer:
    return pointer(g.slopes, term * g.move_stride)


@inline
def _outside(value: float, bound: float) -> float:
    return value - min(max(value, -bound), bound)


@helper
def minimise(g: Group) -> None:
    """Write `change`. `values` become those after it."""
    rows.fill(g.change, 0.0, g.move_stride)
    rows.fill(g.fixed, 0.0, g.moves * g.move_stride)
    for move in range(g.moves):
        g.fixed[move * (g.move_stride + 1)] = g.change_weight
    for term in range(g.counts.terms):
        if g.bounds[term] == 0.0:
            _add_curvature(g, g.fixed, term)
    for _ in range(_MOST_STEPS):
        _newton_direction(g)
        is_exact = True  # as long as the same terms lie outside their bounds
        for term in range(g.counts.terms):
            value, bound = g.values[term], g.bounds[term]
            g.rates[term] = rows.dot(slopes_of(g, term), g.direction, g.moves)
            sides = np.sign(_outside(value, bound)), np.sign(_outside(value + g.rates[term], bound))
            is_exact &= bound == 0.0 or sides[0] == sides[1]
        length = 1.0 if is_exact else _best_length(g)
        rows.add(g.change, length, g.direction, g.moves)
        for term in range(g.counts.terms):
            g.values[term] += length * g.rates[term]
        if is_exact:
            return


@inline
def _add_curvature(g: Group, matrix: Pointer, term: int) -> None:
    slopes = slopes_of(g, term)
    for move in range(g.moves):
        if slopes[move] != 0.0:
            rows.add(pointer(matrix, move * g.move_stride), g.weights[term] * slopes[move], slopes, g.moves)


@inline
def _newton_direction(g: Group) -> None:
    matrix, stride, direction = g.curvature, g.move_stride, g.direction
    rows.copy(matrix, g.fixed, g.moves * stride)
    rows.fill(direction, 0.0, stride)
    rows.add(direction, -g.change_weight, g.change, g.moves)
    for term in range(g.counts.terms):
        outside = _outside(g.values[term], g.bounds[term])
        if outside != 0.0:
            rows.add(direction, -g.weights[term] * outside, slopes_of(g, term), g.moves)
            if g.bounds[term] > 0.0:
                _add_curvature(g, matrix, term)
    for pivot in range(g.moves):  # Gauss's elimination needs no pivoting, as the matrix is positive definite
        own = pointer(matrix, pivot * stride)
        for row in range(pivot + 1, g.moves):
            factor = -matrix[row * stride + pivot] / own[pivot]
            rows.add(pointer(matrix, row * stride), factor, own, g.moves)
            direction[row] += factor * direction[pivot]
    for row in range(g.moves - 1, -1, -1):
        for column in range(row + 1, g.moves):
            direction[row] -= matrix[row * stride + column] * direction[column]
        direction[row] /= matrix[row * (stride + 1)]


@inline
def _best_length(g: Group) -> float:
    """Of the step along `direction`, from 0 to 1. It errs long, so that a bound that stops it counts next."""
    slope = g.change_weight * rows.dot(g.change, g.direction, g.moves)
    curvature = g.change_weight * rows.dot(g.direction, g.direction, g.moves)
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        length = 0.5 * (low + high)
        rising = slope + length * curvature
        for term in range(g.counts.terms):
            outside = _outside(g.values[term] + length * g.rates[term], g.bounds[term])
            rising += g.weights[term] * g.rates[term] * outside
        low, high = (low, length) if rising > 0.0 else (length, high)
    return high
