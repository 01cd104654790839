"""One step of an extended Kalman filter, for one belief.

The readings correct the state of a step ago, and the model's derivatives carry that to the present. So a
change of the load, which has acted for that whole step, is found from the first readings that show it.
"""

import numpy as np

from inverter_baselines._continuous import model, rows
from inverter_baselines._continuous.layout import (
    BRIDGE_OHMS,
    ESTIMATED,
    GAPS,
    I1,
    KEPT,
    LINE_HENRIES,
    MOVING,
    PLAIN,
    QUANTITIES,
    READINGS,
    SENSORS,
    Belief,
    Group,
    Pointer,
)
from inverter_gym._internal import LANES, helper, inline, lane, load, pointer, store

_UNMODELLED = 0.005  # of a current's reading


@inline
def is_wary(g: Group) -> bool:
    return g.status.step < g.status.wary_until


@helper
def widen(g: Group, belief: Belief, quantity: int, variance: float) -> None:
    """Add to a quantity's variance on each leg. The legs' copies of a shared one move together."""
    first = quantity * g.legs
    for k in range(g.legs):
        for other in range(g.legs):
            if other == k or g.s.shared[quantity]:
                belief.covariance[(first + k) * g.width + first + other] += variance


@helper
def forget(g: Group, belief: Belief, quantity: int, value: float, variance: float) -> None:
    for index in range(quantity * g.legs, (quantity + 1) * g.legs):
        belief.mean[index] = value
        for other in range(g.states):
            belief.covariance[index * g.width + other] = belief.covariance[other * g.width + index] = 0.0
    widen(g, belief, quantity, variance)


@helper
def absorb(g: Group, belief: Belief, slopes: Pointer, miss: float, variance: float) -> None:
    """Take in one reading, with its derivatives by the states, and add what it changes to `correction`."""
    shared = g.spread
    rows.fill(shared, 0.0, g.width)
    for index in range(g.states):
        if slopes[index] != 0.0:
            rows.add(shared, slopes[index], pointer(belief.covariance, index * g.width), g.states)
    expected = max(rows.dot(shared, slopes, g.states), 0.0) + variance
    left, scale = miss - rows.dot(slopes, g.correction, g.states), 1.0 / np.sqrt(expected)
    belief.head.misfit += left * left / expected
    belief.head.cost += left * left / expected + np.log(expected / variance)
    for index in range(g.states):
        shared[index] *= scale
    rows.add(g.correction, left * scale, shared, g.states)
    for index in range(g.states):
        rows.add(pointer(belief.covariance, index * g.width), -shared[index], shared, g.states)


@helper
def follow(g: Group, belief: Belief, trusts: bool) -> None:
    """Bring a belief to the present instant. Unless it `trusts` the readings, it does without them."""
    for quantity in range(ESTIMATED):
        widen(g, belief, quantity, g.s.wary_drift[quantity] if is_wary(g) else g.s.drift[quantity])
    for index in range(BRIDGE_OHMS * g.legs, (BRIDGE_OHMS + 1) * g.legs):
        belief.mean[index] = max(belief.mean[index], g.wary_ohms * is_wary(g))
    _linearise(g, belief)
    for k in range(g.legs):
        belief.covariance[(I1 * g.legs + k) * (g.width + 1)] += (g.doubt_share * g.doubts[k]) ** 2
    rows.fill(g.correction, 0.0, g.width)
    belief.head.misfit, belief.head.skipped = 0.0, not trusts
    for index in range(SENSORS * g.legs if trusts else 0):
        sensor, reading, row = index // g.legs, g.measured[index], READINGS * g.legs + index
        if abs(reading) < g.s.range[sensor]:
            variance = g.s.noise_variance[sensor] + (_UNMODELLED * g.predicted[row] * (sensor < 2)) ** 2
            absorb(g, belief, _slopes(g, row), reading - g.predicted[row], variance)
    _stop_at_bounds(g, belief)
    _move_mean(g, belief)
    _move_covariance(g, belief)


@inline
def _slopes(g: Group, row: int) -> Pointer:
    return pointer(g.jacobian, row * g.state_stride)


@inline
def _linearise(g: Group, belief: Belief) -> None:
    """Fill `predicted` and `jacobian` for the last step."""
    for first in range(0, g.states, PLAIN):
        model.spread_out(g, belief.mean)
        rows.fill(g.per_nudge, 0.0, LANES)
        for index in range(first, min(first + PLAIN, g.states)):
            nudge = g.s.nudge[index // g.legs]
            g.lanes[index * LANES + index - first] = model.value_of(g, index, belief.mean[index] + nudge)
            g.per_nudge[index - first] = 1.0 / nudge
        model.begin(g)
        model.coast(g, model.clock(g, g.status.step - 1), model.clock(g, g.status.step), True)
        model.read_sensors(g)
        for row in range(QUANTITIES * g.legs):
            if not MOVING * g.legs <= row < GAPS * g.legs:
                values = load(g.lanes, row * LANES)
                g.predicted[row] = lane(values, PLAIN)
                store(_slopes(g, row), first, (values - g.predicted[row]) * load(g.per_nudge, 0))


@inline
def _stop_at_bounds(g: Group, belief: Belief) -> None:
    """Where the correction takes a constant past its bound, all that it was correlated with goes back too."""
    for index in range(g.states - 1, MOVING * g.legs - 1, -1):
        quantity, wanted = index // g.legs, belief.mean[index] + g.correction[index]
        excess = wanted - min(max(wanted, g.s.low[quantity]), g.s.high[quantity])
        shared = pointer(belief.covariance, index * g.width)
        if excess != 0.0 and shared[index] > 0.0:
            rows.add(g.correction, -excess / shared[index], shared, g.states)


@inline
def _move_mean(g: Group, belief: Belief) -> None:
    """Readings that the belief explains badly teach little of the parts and sensors, which it would keep."""
    trust = min(g.surprise / belief.head.misfit, 1.0) ** 2
    for row in range(KEPT * g.legs):
        quantity = row // g.legs
        if MOVING <= quantity < GAPS:
            belief.mean[row] += g.correction[row] * (trust if quantity >= LINE_HENRIES else 1.0)
        else:
            belief.mean[row] = g.predicted[row] + rows.dot(_slopes(g, row), g.correction, g.states)
    keep_in_bounds(g, belief)


@inline
def keep_in_bounds(g: Group, belief: Belief) -> None:
    for quantity in range(ESTIMATED):
        for row in range(quantity * g.legs, (quantity + 1) * g.legs):
            belief.mean[row] = min(max(belief.mean[row], g.s.low[quantity]), g.s.high[quantity])


@inline
def _move_covariance(g: Group, belief: Belief) -> None:
    moving, covariance = MOVING * g.legs, belief.covariance
    rows.fill(g.spread, 0.0, moving * g.width)
    for row in range(moving):
        own, slopes = pointer(g.spread, row * g.width), _slopes(g, row)
        for index in range(g.states):
            if slopes[index] != 0.0:
                rows.add(own, slopes[index], pointer(covariance, index * g.width), g.states)
    for row in range(moving):
        own = pointer(g.spread, row * g.width)
        for other in range(row, g.states):
            value = rows.dot(own, _slopes(g, other), g.states) if other < moving else own[other]
            covariance[row * g.width + other] = covariance[other * g.width + row] = value
