"""The running sums behind the metrics, compiled. Their size does not depend on the episode's length."""

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.records import Record, record_type

# In control periods: the first instant that counts, the first at which a load step does, how long a step
# disturbs, how long settling takes, and from when the midpoint counts.
RULES = record_type("band current_limit", "start first_load_step pause dwell midpoint_from on_grid")
TALLY = record_type(
    "absolute square largest steady_absolute waveform_square reward cost peak_current turn_ons midpoint "
    "steady_cycles peak slope",
    "steady_instants steady_periods disturbed steady graded tripped_at "
    "load_steps unsettled recovering inside",
    # For each phase, steady integrals of the error e, the reference r, its quadrature q, and products.
    *((name, "f8", 3) for name in ("e", "r", "q", "ee", "er", "eq", "rr", "rq", "qq")),
)


@inline
def _add_period(tally: Record, samples: np.ndarray, weights: np.ndarray) -> None:
    tally.steady_periods += tally.steady
    for k in range(3):
        e_sum = r_sum = q_sum = ee = er = eq = rr = rq = qq = 0.0
        for at in range(len(weights)):
            r, q, w = (
                samples[at, k, layout.SAMPLE_V_REF],
                samples[at, k, layout.SAMPLE_QUADRATURE],
                weights[at],
            )
            e = (0.0 if tally.tripped_at else samples[at, k, layout.SAMPLE_V_OUT]) - r
            e_sum, r_sum, q_sum = e_sum + w * e, r_sum + w * r, q_sum + w * q
            ee, er, eq = ee + w * e * e, er + w * e * r, eq + w * e * q
            rr, rq, qq = rr + w * r * r, rq + w * r * q, qq + w * q * q
        tally.waveform_square += ee
        if tally.steady:
            tally.e[k] += e_sum
            tally.r[k] += r_sum
            tally.q[k] += q_sum
            tally.ee[k] += ee
            tally.er[k] += er
            tally.eq[k] += eq
            tally.rr[k] += rr
            tally.rq[k] += rq
            tally.qq[k] += qq


@inline
def _add_recovery(rules: Record, tally: Record, stepped: np.ndarray, instant: int, inside: bool) -> None:
    """Judge the instant at which the dwell that ends now began. `stepped` is a ring of load steps."""
    tally.inside = tally.inside + 1 if inside else 0
    began = instant - rules.dwell + 1
    if began >= rules.first_load_step and stepped[began % rules.dwell]:
        tally.load_steps += 1
        tally.unsettled += 1
    if tally.inside >= rules.dwell:
        tally.unsettled = 0
    tally.recovering += tally.unsettled


@kernel("the evaluation")
def add(
    all_rules: np.ndarray,
    tallies: np.ndarray,
    stepped: np.ndarray,
    usual: np.ndarray,
    after_step: np.ndarray,
    samples: np.ndarray,
    units: np.ndarray,
    truths: np.ndarray,
    rewards: np.ndarray,
) -> None:
    """Count the present instant, and the period before it from its `samples` and their weights.

    After a trip the output is zero, which is written to `truths` too. On a grid, `current_tally` counts the
    errors.
    """
    rules = all_rules[0]
    for n in range(len(tallies)):
        tally, unit, truth = tallies[n], units[n], truths[n]
        instant = unit.step
        if instant > rules.start and not rules.on_grid:
            _add_period(tally, samples[n], after_step if tally.graded else usual)

        if tally.tripped_at:
            for k in range(3):
                truth[layout.TRUE_V_OUT + k] = 0.0
        else:
            excess = max(truth[layout.TRUE_PEAK_CURRENT] - rules.current_limit, 0.0)
            tally.tripped_at = instant if unit.ended & layout.TERMINATED else 0
            tally.reward += rewards[n]
            tally.cost += excess
            tally.turn_ons += truth[layout.TRUE_TURN_ONS]
            tally.peak_current = max(tally.peak_current, truth[layout.TRUE_PEAK_CURRENT])
            if instant >= rules.midpoint_from or tally.tripped_at:
                tally.midpoint = max(tally.midpoint, abs(unit.midpoint))
        if rules.on_grid:
            continue

        tally.graded = stepped[n, instant % rules.dwell] = unit.load_changed == instant
        # In a soft start the peak changes at every instant.
        if tally.graded or unit.peak != tally.peak or unit.slope != tally.slope:
            tally.disturbed, tally.peak, tally.slope = instant, unit.peak, unit.slope
        tally.steady = instant >= max(rules.start, tally.disturbed + rules.pause)
        total = square = largest = 0.0
        for k in range(3):
            error = abs(truth[layout.TRUE_V_OUT + k] - truth[layout.TRUE_V_REF + k])
            total, square, largest = total + error, square + error * error, max(largest, error)
        if instant >= rules.start:
            tally.absolute += total
            tally.square += square
            tally.largest = max(tally.largest, largest)
        if tally.steady:
            tally.steady_absolute += total
            tally.steady_instants += 1
            tally.steady_cycles += np.arctan2(unit.turn_sin, unit.turn_cos) / (2.0 * np.pi)
        _add_recovery(rules, tally, stepped[n], instant, largest <= rules.band * unit.peak)
