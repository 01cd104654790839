"""The duties of the next few turns with the least error: one Gauss-Newton step from the last plan.

The cost is the squared error of the continuous waveform, of its slope, and of where it is heading at the end.
"""

import numpy as np

from inverter_baselines._continuous import carrier, kalman, model, quadratic, rows
from inverter_baselines._continuous.layout import (
    I1,
    I2,
    INVERSE_C_RATIO,
    PLAIN,
    SIEMENS,
    V_OUT,
    Group,
    Lanes,
    belief_at,
    get,
    plain,
)
from inverter_gym._internal import LANES, helper, inline, lane, load, store

_NUDGE = 0.01  # of a duty
_RIPPLE_ROOM = 0.9  # the share of the limit that the ripple leaves to an overload


@inline
def plan(g: Group, turn: int) -> None:
    """Improve the duties from this turn on."""
    _extend(g, turn)
    for first in range(0, g.moves, PLAIN):
        model.spread_out(g, belief_at(g, g.beliefs, 0).mean)
        model.begin(g)
        model.coast(g, model.clock(g, g.status.step), float(carrier.start_of(g, turn)), False)
        _foresee(g, turn, first)
    _bound_duties(g, turn)
    quadratic.minimise(g)
    for move in range(g.moves):
        duties, k = carrier.duties_of(g, turn + move // g.legs), move % g.legs
        change = g.change[move] if np.isfinite(g.change[move]) else 0.0
        duties[k] = min(max(duties[k] + change, -1.0), 1.0)


@inline
def _extend(g: Group, turn: int) -> None:
    """The new last turn begins as the one before."""
    last, before = carrier.duties_of(g, turn + g.horizon - 1), carrier.duties_of(g, turn + g.horizon - 2)
    for k in range(g.legs):
        last[k] = before[k]


@inline
def _phasor(g: Group, k: int, turned: complex) -> complex:
    """Its imaginary part is v_ref, once the angle has `turned` so far."""
    return complex(g.reference[g.legs + k] / g.omega, g.reference[k]) * turned


@inline
def _within_reach(g: Group, turned: complex, limit: float) -> float:
    """The share of the reference at which the conductance takes the limit. Past it, duties only chatter."""
    most, lines = 0.0, 3.0 if g.three_wire else 1.0
    for k in range(g.legs):
        amperes = 0.0
        for port in range(2 if g.three_wire else 1):  # those that meet at this phase
            own, other = (k + 2 * port) % 3, (k + 1 + port) % 3
            volts = _phasor(g, k, turned).imag - (_phasor(g, other, turned).imag if g.three_wire else 0.0)
            siemens = plain(g, SIEMENS, own)
            amperes += volts * siemens / (1.0 + lines * g.r_out * siemens)
        most = max(most, abs(amperes))
    return min(_RIPPLE_ROOM * limit / most, 1.0)


@inline
def _turning(g: Group, seconds: float) -> complex:
    return complex(np.cos(g.omega * seconds), np.sin(g.omega * seconds))


@helper
def _foresee(g: Group, first_turn: int, first_move: int) -> None:
    """Write the cost's terms, with their slopes by the moves from `first_move` on."""
    g.counts.terms, count = 0, carrier.substeps(g, 1.0)
    span, start = g.half_carrier / count, carrier.start_of(g, first_turn)
    turned = _turning(g, (start - model.clock(g, g.status.step)) * g.half_carrier)
    each_substep, weight = _turning(g, span), span / max(g.dt, g.half_carrier)
    limit = g.current_limit - g.status.margin
    share = 1.0  # of the reference, at which it aims
    rows.fill(g.per_nudge, 0.0, LANES)
    for turn in range(first_turn, first_turn + g.horizon):
        _nudge_duties(g, turn, (turn - first_turn) * g.legs - first_move)
        for half in range(carrier.start_of(g, turn), carrier.start_of(g, turn + 1)):
            for index in range(count):
                model.substep(g, half, index * span, span, False)
                turned *= each_substep
                share = _within_reach(g, turned, limit)
                for k in range(g.legs):
                    _add_term(
                        g, first_move, get(g, V_OUT, k) - share * _phasor(g, k, turned).imag, 0.0, weight
                    )
                    if g.current_limit < np.inf:
                        _add_term(g, first_move, model.read(g, model.PEAK, k), limit, g.limit_weight)
        for k in range(g.legs):
            v_ref = share * _phasor(g, k, turned).imag
            dv_ref = g.omega * _phasor(g, k, turned).real * (share == 1.0)
            slope = (get(g, I1, k) - get(g, I2, k)) * get(g, INVERSE_C_RATIO, k) * (1.0 / g.c) - dv_ref
            _add_term(g, first_move, slope, 0.0, g.wary_slope_weight if kalman.is_wary(g) else g.slope_weight)
            if turn == first_turn + g.horizon - 1:
                _add_term(g, first_move, get(g, V_OUT, k) - v_ref + g.end_time * slope, 0.0, g.end_weight)


@inline
def _nudge_duties(g: Group, turn: int, first_lane: int) -> None:
    duties = carrier.duties_of(g, turn)
    model.set_duties(g, duties)
    for k in range(g.legs):
        if 0 <= first_lane + k < PLAIN:
            nudge = -np.copysign(_NUDGE, duties[k])
            g.work[(model.DUTY * g.legs + k) * LANES + first_lane + k] += nudge
            g.per_nudge[first_lane + k] = 1.0 / nudge


@inline
def _new_term(g: Group, value: float, bound: float, weight: float) -> int:
    term = g.counts.terms
    g.values[term], g.bounds[term], g.weights[term], g.counts.terms = value, bound, weight, term + 1
    return term


@inline
def _add_term(g: Group, first_move: int, values: Lanes, bound: float, weight: float) -> None:
    term = _new_term(g, lane(values, PLAIN), bound, weight)
    store(quadratic.slopes_of(g, term), first_move, (values - g.values[term]) * load(g.per_nudge, 0))


@inline
def _bound_duties(g: Group, first_turn: int) -> None:
    """On three wires they are also drawn toward the middle, as in space-vector modulation."""
    for index in range(g.horizon):
        duties = carrier.duties_of(g, first_turn + index)
        for k in range(g.legs):
            slopes = quadratic.slopes_of(g, _new_term(g, duties[k], 1.0, g.duty_weight))
            rows.fill(slopes, 0.0, g.move_stride)
            slopes[index * g.legs + k] = 1.0
        if g.three_wire:
            highest = lowest = 0
            for k in range(1, 3):
                highest = k if duties[k] > duties[highest] else highest
                lowest = k if duties[k] < duties[lowest] else lowest
            slopes = quadratic.slopes_of(
                g, _new_term(g, duties[highest] + duties[lowest], 0.0, g.centring_weight)
            )
            rows.fill(slopes, 0.0, g.move_stride)
            slopes[3 * index + highest] += 1.0
            slopes[3 * index + lowest] += 1.0
