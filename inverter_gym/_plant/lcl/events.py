"""Propagation through the instants at which a diode starts or stops conducting."""

import math
from typing import Any

import numpy as np

from inverter_gym._plant.lcl import circuit
from inverter_gym._plant.lcl.circuit import Mode, State, series, slope
from inverter_gym._plant.lcl.exponential import SERIES_REACH, Column, count_terms, flow, nudge
from inverter_gym._plant.stalls import count_event
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import minimum, negatives
from inverter_gym._support.records import Record

_HALVINGS = 20
_TOLERANCE = 1e-4  # of a span or a time constant; a last Newton step leaves about its square


@inline
def _dot(a: State, b: State) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def _guess_zero(first: Any, last: Any, first_rise: Any, last_rise: Any) -> tuple[Any, Any]:
    """As a share of the span: by the chord, then after one Newton step on the cubic through both ends.

    The latter is usually within the tolerance already. It takes lanes too.
    """
    fall = first - last
    s = first / fall
    early, late = first_rise + fall, last_rise + fall
    bend = early * (1 - s) - late * s
    return s, s - s * (1 - s) * bend / ((1 - 2 * s) * bend - s * (1 - s) * (early + late) - fall)


@helper
def _dip(
    mode: Mode, rate: float, x: State, u: float, span: float, guard: State, offset: float
) -> tuple[float, float, float]:
    """Of a guard that falls and rises again: a time below zero, if it has one, with its value and slope."""
    low, high = 0.0, span
    for _ in range(_HALVINGS):
        time = 0.5 * (low + high)
        there = flow(mode, rate, x, u, time)
        value, rise = _dot(guard, there) + offset, _dot(guard, slope(mode, there, u))
        if value < 0.0 or value > abs(rise) * (high - low):
            break
        low, high = (time, high) if rise < 0.0 else (low, time)
    return time, value, rise


@inline
def _crossing(
    mode: Mode, rate: float, x: State, end: State, u: float, span: float, guard: State, offset: float
) -> tuple[float, State]:
    """When and where guard · x + offset turns negative on the way from x to `end`; inf if it does not."""
    first, last = _dot(guard, x) + offset, _dot(guard, end) + offset
    first_slope, last_slope = _dot(guard, slope(mode, x, u)), _dot(guard, slope(mode, end, u))
    if last >= 0.0:
        if not (first_slope < 0.0 < last_slope and first + first_slope * span < 0.0):
            return np.inf, end
        span, last, last_slope = _dip(mode, rate, x, u, span, guard, offset)
        if last >= 0.0:
            return np.inf, end

    time = 0.5 * span
    if first > 0.0:
        linear, better = _guess_zero(first, last, first_slope * span, last_slope * span)
        time = span * (better if 0.0 < better < 1.0 else linear)
    low, high, tolerance = 0.0, span, _TOLERANCE * min(span, 1.0 / rate)
    for _ in range(60):
        there = flow(mode, rate, x, u, time)
        direction = slope(mode, there, u)
        value, descent = _dot(guard, there) + offset, _dot(guard, direction)
        correction = -value / descent
        if descent < 0.0 and abs(correction) <= tolerance:
            return min(max(time + correction, 0.0), span), nudge(there, direction, correction)
        if value < 0.0:
            high = time
        else:
            low = time
        if high - low < 1e-12 * span:
            break
        newton_fits = descent < 0.0 and low < time + correction < high
        time = time + correction if newton_fits else 0.5 * (low + high)
    return time, there


@helper
def extinguish(phase: Record, network: Record, u: float, span: float, end: Column) -> None:
    """The commonest event, without `evolve`'s search for others: i1 dies out in a diode and the leg blocks.

    `end` is the state after `span` s had the diode gone on conducting.
    """
    x = (phase.i1, phase.i2, phase.v_c, 0.0)
    mode, blocked = circuit.plain_mode(network, True), circuit.plain_mode(network, False)
    guard, _ = circuit.leg_guard(-math.copysign(1.0, phase.i1), 0.0, 0.0)
    time, x = _crossing(mode, network.rate, x, (end[0], end[1], end[2], 0.0), u, span, guard, 0.0)
    x = flow(blocked, network.rate, (0.0, x[1], x[2], 0.0), 0.0, span - min(time, span))
    phase.i1, phase.i2, phase.v_c = x[:3]


@inline
def extinguish_lanes(mode: Any, rate: Any, x: Any, u: Any, span: float, end: Any) -> tuple[Any, Any, int]:
    """`extinguish` with a phase in each lane. Returns i2, v_c, and a bit for each lane that it has solved.

    The series is always as long, so that no lane's result depends on its neighbours.
    """
    terms = count_terms(SERIES_REACH)
    rises = (span * slope(mode, x, u)[0], span * slope(mode, end, u)[0])
    time = span * _guess_zero(x[0], end[0], rises[0], rises[1])[1].clip(0.0, 1.0)
    there = nudge(x, series(mode, x, u, time, terms), 1.0)
    direction = slope(mode, there, u)
    correction = (0.0 - there[0]) / direction[0]
    there, zero = nudge(there, direction, correction), 0.0 * u
    left = (span - time - correction).clip(0.0, span)
    change = series((zero, mode[1], mode[2], mode[3]), (zero, there[1], there[2]), zero, left, terms)
    close = negatives(abs(correction) - _TOLERANCE * minimum(span, 1.0 / rate))
    return there[1] + change[1], there[2] + change[2], close & negatives(rate * span - SERIES_REACH)


@helper
def evolve(phase: Record, network: Record, u_dc: float, gate: float, freewheel: bool, span: float) -> None:
    """Hold one gate state for `span` s. With both switches off the diodes act if `freewheel`."""
    x = (phase.i1, phase.i2, phase.v_c, phase.v_rectifier)
    has_bridge = network.inv_c_rectifier > 0.0
    events = 0
    while span > 0.0:
        leg = circuit.diode_rail(x, u_dc) if freewheel else gate
        bridge = circuit.bridge_polarity(x[1], x[2], x[3]) if has_bridge else 0.0
        mode = circuit.mode_of(network, leg, bridge)
        u = leg * u_dc
        stretch = min(span, network.event_span) if freewheel or has_bridge else span
        end = flow(mode, network.rate, x, u, stretch)

        side = 1.0 if end[2] >= 0.0 else -1.0
        first, reached = np.inf, end
        if freewheel:
            guard, offset = circuit.leg_guard(leg, side, u_dc)
            first, at = _crossing(mode, network.rate, x, end, u, stretch, guard, offset)
            if first < np.inf:
                reached = circuit.past_leg_guard(at, leg, side, u_dc)
        if has_bridge:
            guard = circuit.bridge_guard(bridge, side)
            time, at = _crossing(mode, network.rate, x, end, u, stretch, guard, 0.0)
            if time < first:
                first, reached = time, circuit.past_bridge_guard(at, bridge, side)
        events = count_event(events, first / stretch)
        span -= min(first, stretch)
        x = reached
    phase.i1, phase.i2, phase.v_c, phase.v_rectifier = x


@helper
def extinguish_bridged(
    phase: Record, network: Record, polarity: float, u: float, span: float, end: State
) -> None:
    """As `extinguish`, while the load's bridge stays at one polarity."""
    x, leg = (phase.i1, phase.i2, phase.v_c, phase.v_rectifier), -math.copysign(1.0, phase.i1)
    guard, _ = circuit.leg_guard(leg, 0.0, 0.0)
    time, x = _crossing(circuit.mode_of(network, leg, polarity), network.rate, x, end, u, span, guard, 0.0)
    x = flow(
        circuit.mode_of(network, 0.0, polarity),
        network.rate,
        (0.0, x[1], x[2], x[3]),
        0.0,
        span - min(time, span),
    )
    phase.i1, phase.i2, phase.v_c, phase.v_rectifier = x
