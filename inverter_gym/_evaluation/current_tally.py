"""The running sums behind the metrics of a grid's current, compiled.

A *window* is one cycle of the grid in steady operation. Over one cycle each harmonic order takes in what lies
between it and its neighbours, so nothing of the error is left out.
"""

import numpy as np

from inverter_gym._evaluation.grid_code import ORDERS
from inverter_gym._plant import layout
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.records import Record, record_type

_ORDERS = int(ORDERS[-1])  # counted from the fundamental

RULES = record_type("dt", "start")  # the first instant that counts
# `opens` is the instant at which the present window does, and `length` its periods. The arrays are by phase:
# the window's integrals of the error's square and of its harmonics, then the closed windows' mean squares.
TALLY = record_type(
    "absolute square",
    "opens length windows",
    ("window_square", "f8", 3),
    ("window_harmonics", "c16", (3, _ORDERS)),
    ("steady_squares", "f8", 3),
    ("harmonic_squares", "f8", (3, _ORDERS)),
)


@inline
def _empty_window(tally: Record, opens: int, length: int) -> None:
    tally.opens, tally.length = opens, length
    for k in range(3):
        tally.window_square[k] = 0.0
        for order in range(_ORDERS):
            tally.window_harmonics[k, order] = 0j


@inline
def _add_to_window(tally: Record, periods: float, weight: float, errors: tuple[float, float, float]) -> None:
    """One sample, so many periods after the window opened."""
    angle, share = 2.0 * np.pi * periods / tally.length, weight / tally.length
    turn, turned = complex(np.cos(angle), np.sin(angle)), complex(share, 0.0)
    for order in range(_ORDERS):
        turned *= turn
        for k in range(3):
            tally.window_harmonics[k, order] += complex(errors[k] * turned.real, errors[k] * turned.imag)
    for k in range(3):
        tally.window_square[k] += share * errors[k] ** 2


@inline
def _close_window(tally: Record) -> None:
    tally.windows += 1
    for k in range(3):
        tally.steady_squares[k] += tally.window_square[k]
        for order in range(_ORDERS):
            tally.harmonic_squares[k, order] += 2.0 * abs(tally.window_harmonics[k, order]) ** 2


@inline
def _error(sample: np.ndarray, flows: bool) -> float:
    return flows * sample[layout.I2] - sample[layout.SAMPLE_V_REF]


@kernel("the evaluation")
def add(
    all_rules: np.ndarray,
    tallies: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    samples: np.ndarray,
    units: np.ndarray,
    omegas: np.ndarray,
    tripped_at: np.ndarray,
    truths: np.ndarray,
) -> None:
    """Count the present instant, and the period before it from its `samples` at these offsets in s.

    After a trip the current is zero, which is written to `truths` too, and no window closes.
    """
    rules = all_rules[0]
    for n in range(len(tallies)):
        tally, instant, flows = tallies[n], units[n].step, tripped_at[n] == 0
        for at in range(len(weights) if instant > rules.start else 0):
            own = samples[n, at]
            errors = (_error(own[0], flows), _error(own[1], flows), _error(own[2], flows))
            tally.square += weights[at] * (errors[0] ** 2 + errors[1] ** 2 + errors[2] ** 2)
            if flows and instant > tally.opens:
                _add_to_window(tally, instant - 1 - tally.opens + offsets[at] / rules.dt, weights[at], errors)

        cycle = round(2.0 * np.pi / (omegas[n] * rules.dt))
        if flows and instant > rules.start and instant == tally.opens + tally.length:
            _close_window(tally)
            _empty_window(tally, instant, cycle)
        # The start counts as a change, and in a soft start the peak changes at every instant.
        if units[n].load_changed == instant or units[n].growth > 0.0:
            _empty_window(tally, max(instant + cycle, rules.start), cycle)

        for k in range(3):
            truths[n, 3 * k + layout.I2] *= flows
            error = truths[n, 3 * k + layout.I2] - truths[n, layout.TRUE_V_REF + k]
            tally.absolute += abs(error) * (instant >= rules.start)
