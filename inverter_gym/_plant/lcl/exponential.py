"""The matrix exponential of one linear mode."""

import numpy as np

from inverter_gym._plant.lcl.circuit import INVERSE, Mode, State, series, slope
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader

Column = tuple[float, float, float]
Map = tuple[Column, Column, Column, Column]  # responses of (i1, i2, v_c) to i1, i2, v_c and u

MAP_SIZE = 16  # four columns, each padded to a vector of four
_column = loader(4)
SERIES_REACH = 3.0


@inline
def nudge(x: State, direction: State, amount: float) -> State:
    return (
        x[0] + amount * direction[0],
        x[1] + amount * direction[1],
        x[2] + amount * direction[2],
        x[3] + amount * direction[3],
    )


@inline
def count_terms(reach: float) -> int:
    """How many terms of the exponential series leave under 1e-11, where |eigenvalue| · span ≤ reach ≤ 3."""
    return int(4.9 + 9.2 * np.sqrt(reach))


@inline
def _doubled(m: Map, column: Column) -> Column:
    """A column of 2M + M², which is exp(2A) − I if M is exp(A) − I."""
    a, b, c = column
    return (
        2 * a + m[0][0] * a + m[1][0] * b + m[2][0] * c,
        2 * b + m[0][1] * a + m[1][1] * b + m[2][1] * c,
        2 * c + m[0][2] * a + m[1][2] * b + m[2][2] * c,
    )


@helper
def change_map(mode: Mode, rate: float, span: float) -> Map:
    """exp(A · span) − I and the input's response, for a mode without a bridge, by scaling and squaring.

    Leaving out I keeps the slow dynamics exact beside a megohm load's fast one.
    `rate` (1/s) bounds the eigenvalues.
    """
    squarings = 0
    while rate * span > 0.25:
        span *= 0.5
        squarings += 1
    terms = int(6.0 + 10.5 * np.sqrt(rate * span))  # to 1e-13, as a map is used many times
    m = (
        series(mode, (1.0, 0.0, 0.0, 0.0), 0.0, span, terms)[:3],
        series(mode, (0.0, 1.0, 0.0, 0.0), 0.0, span, terms)[:3],
        series(mode, (0.0, 0.0, 1.0, 0.0), 0.0, span, terms)[:3],
        series(mode, (0.0, 0.0, 0.0, 0.0), 1.0, span, terms)[:3],
    )
    for _ in range(squarings):
        m = (_doubled(m, m[0]), _doubled(m, m[1]), _doubled(m, m[2]), _doubled(m, m[3]))
    return m


@helper
def store_map(mode: Mode, rate: float, span: float, out: np.ndarray) -> None:
    """Write the transition over `span` to `out`: a column for each of i1, i2, v_c and u.

    A blocked leg's map resets i1, and an open load's resets i2.
    """
    m = change_map(mode, rate, span)
    for column in range(4):
        dropped = column < 2 and mode[column] == 0.0
        for row in range(3):
            out[4 * column + row] = 0.0 if dropped else m[column][row] + (row == column)


@inline
def apply_map(maps: np.ndarray, which: int, i1: float, i2: float, v_c: float, u: float) -> Column:
    """The next (i1, i2, v_c) by row `which` of `maps`, shape (n, MAP_SIZE)."""
    at = which * MAP_SIZE
    x = (
        i1 * _column(maps, at)
        + i2 * _column(maps, at + 4)
        + v_c * _column(maps, at + 8)
        + u * _column(maps, at + 12)
    )
    return lane(x, 0), lane(x, 1), lane(x, 2)


@inline
def flow(mode: Mode, rate: float, x: State, u: float, span: float) -> State:
    """The state after `span` s in one mode."""
    if mode[5] > 0.0:
        return _bridge_flow(mode, rate, x, u, span)
    if rate * span > SERIES_REACH:
        return _stiff_flow(mode, rate, x, u, span)
    return nudge(x, series(mode, x, u, span, count_terms(rate * span)), 1.0)


@helper
def _bridge_flow(mode: Mode, rate: float, x: State, u: float, span: float) -> State:
    pieces = int(rate * span / SERIES_REACH) + 1
    span /= pieces
    for _ in range(pieces):
        nested = x
        for order in range(count_terms(rate * span), 0, -1):
            nested = nudge(x, slope(mode, nested, u), span * INVERSE[order - 1])
        x = nested
    return x


@helper
def _stiff_flow(mode: Mode, rate: float, x: State, u: float, span: float) -> State:
    m = change_map(mode, rate, span)
    inputs = (x[0], x[1], x[2], u)
    for column in range(4):
        x = nudge(x, (m[column][0], m[column][1], m[column][2], 0.0), inputs[column])
    return x
