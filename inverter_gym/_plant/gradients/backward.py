"""One step backward: from a loss's gradients by all that a step gave, to those by all that it took.

The *carry* is the gradient by one inverter's state. For each part it has the Jacobian's lanes and then the
lagging sensors. Then come the queue of duties on their way, and on a grid the phase-locked loop's inputs.
"""

from typing import NamedTuple

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._plant.gradients.layout import (
    ABSENT,
    OUTPUT_ROWS,
    PLL_INPUTS,
    PLL_LANES,
    Tangents,
    add_row,
    new_tangents,
    row,
)
from inverter_gym._plant.layout import DI_REF, I1, I2, I_REF, V_C, V_LOAD, V_MID, V_OUT
from inverter_gym._plant.network import pll
from inverter_gym._plant.network.layout import CHUNK, OUTPUT_I2, OUTPUT_V_LOAD, OUTPUT_V_OUT, SENSED, Pointer
from inverter_gym._plant.step import Arrays
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.lanes import on_stack, pointer
from inverter_gym._support.records import Record

_V_OUT_ERROR, _V_C_ERROR, _I_C_ERROR = range(layout.FIRST_ERROR, layout.BLOCK)
_I2_ERROR, _I1_ERROR, _V_L2_ERROR = range(layout.FIRST_ERROR, layout.BLOCK)
_SIGNALS = 3 * SENSED
FURTHER = "i2", "i_ref", "v_mid"
_I2, _I_REF, _V_MID = range(len(FURTHER))


class Results(NamedTuple):
    """Of a step, or the gradients by them. Each has a row for each inverter.

    `further` (n, 3, 3) has each phase's i2, i_ref and v_mid. With two levels and no grid it is (n, 0, 3).
    """

    carry: np.ndarray
    observations: np.ndarray
    rewards: np.ndarray
    v_out: np.ndarray
    i1: np.ndarray
    squared_error: np.ndarray
    further: np.ndarray


@kernel("the simulator's gradients")
def pull_back(
    tables: Arrays, step: Arrays, gradients: Arrays, by_carry: np.ndarray, by_duties: np.ndarray
) -> None:
    """Add to the last two, which start as zeros. A delay of −1 marks a member that restarted."""
    (params, shapes, all_sizes), (jacobians, slopes, delays), by = tables, step, Results(*gradients)
    p, s, sizes = params[0], shapes[0], all_sizes[0]
    sensed, true, per_part = on_stack(_SIGNALS), on_stack(_SIGNALS), sizes.lanes + sizes.lags
    kept_of_current, kept_of_voltage = np.exp(-s.sensor_rate[I1] * p.dt), np.exp(-s.sensor_rate[V_C] * p.dt)
    for n in range(len(delays)):
        if delays[n] < 0:
            continue
        for k in range(3):
            by_duties[n, k] = by.observations[n, k * layout.BLOCK + layout.LAST_ACTION]
            _to_signals(s, by, n, k, slopes[n, k], pointer(sensed, k * SENSED), pointer(true, k * SENSED))
        if s.waves:
            t = new_tangents((sizes, pointer(jacobians[n, 0], 0), pointer(jacobians[n, 0], 0), 0))
            later, earlier = pointer(by.carry[n], sizes.pll_carry), pointer(by_carry[n], sizes.pll_carry)
            _through_loop(p, t, by, n, slopes[n], later, earlier)
            for k in range(3):
                by_reading = later[pll.STATES] * p.phase_sin[k] + later[pll.STATES + 1] * p.phase_cos[k]
                by_volts, own = by_reading * s.reading_gain, slopes[n, k]
                if s.is_l_filter:
                    true[k * SENSED + I1] += by_volts * own.loop_by_end
                    by_carry[n, k] += by_volts * own.loop_by_start
                else:
                    sensed[k * SENSED + V_OUT] += by_volts * own.readings[V_OUT]
        if s.three_wire:
            _remove_means(s, sensed)
            _remove_means(s, true)
        for number in range(s.parts):
            first, jacobian = number * s.legs, pointer(jacobians[n, number], 0)
            t = new_tangents((sizes, jacobian, jacobian, first))
            after, before = pointer(by.carry[n], number * per_part), pointer(by_carry[n], number * per_part)
            _through_state(s, t, after, before)
            for sensor in range(t.lags):
                weight = after[t.lanes + sensor] + sensed[first * SENSED + sensor]
                add_row(t, before, weight, row(t, t.d_lagged, sensor))
                before[t.lanes + sensor] = weight * (
                    kept_of_current if s.is_current[sensor] else kept_of_voltage
                )
            for k in range(s.legs):
                _through_signals(s, t, k, pointer(true, (first + k) * SENSED), before)
                if not t.lags:
                    _through_signals(s, t, k, pointer(sensed, (first + k) * SENSED), before)
                add_row(t, before, by.squared_error[n, first + k] / p.dt, row(t, t.d_squares, k))
            for k in range(s.legs):
                queue = s.parts * per_part + first + k
                later, earlier = pointer(by.carry[n], queue), pointer(by_carry[n], queue)
                by_duties[n, first + k] += _through_queue(t, k, delays[n], before, later, earlier)


@inline
def _to_signals(
    s: Record, by: Results, n: int, k: int, slopes: Record, sensed: Pointer, true: Pointer
) -> None:
    """Write the gradients by phase k's signals: as they reach the sensors' gains, and as they truly are."""
    seen = pointer(by.observations[n], k * layout.BLOCK)
    for channel in range(SENSED):
        sensed[channel], true[channel] = seen[channel] * slopes.entries[channel], 0.0
    if s.waves:
        sensed[I2] += seen[_I2_ERROR] * slopes.entries[_I2_ERROR]
        sensed[I1] += seen[_I1_ERROR] * slopes.entries[_I1_ERROR]
        sensed[V_C] += seen[_V_L2_ERROR] * slopes.entries[_V_L2_ERROR]
        sensed[V_OUT] -= seen[_V_L2_ERROR] * slopes.entries[_V_L2_ERROR]
    else:
        sensed[V_OUT] += seen[_V_OUT_ERROR] * slopes.entries[_V_OUT_ERROR]
        sensed[V_C] += seen[_V_C_ERROR] * slopes.entries[_V_C_ERROR]
        sensed[I1] += seen[_I_C_ERROR] * slopes.entries[_I_C_ERROR]
        sensed[I2] -= seen[_I_C_ERROR] * slopes.entries[_I_C_ERROR]
    for channel in range(SENSED):
        sensed[channel] *= slopes.readings[channel]
    true[I1], true[V_OUT] = by.i1[n, k] + by.rewards[n] * slopes.by_i1, by.v_out[n, k]
    true[I2 if s.waves else V_OUT] += by.rewards[n] * slopes.by_error
    if s.waves:
        true[I2] += by.further[n, _I2, k]
    if s.midpoints:
        true[V_MID] = by.further[n, _V_MID, k] + by.rewards[n] * slopes.by_midpoint


@inline
def _through_loop(
    p: Record, t: Tangents, by: Results, n: int, slopes: np.ndarray, later: Pointer, earlier: Pointer
) -> None:
    """From the gradients by the references and by the loop's next state to those by its inputs."""
    by_state = on_stack(PLL_LANES)
    for index in range(pll.STATES):
        by_state[index] = later[index]
    for k in range(3):
        seen, entries = pointer(by.observations[n], k * layout.BLOCK), slopes[k].entries
        by_wanted = (
            by.further[n, _I_REF, k] - by.rewards[n] * slopes[k].by_error + seen[I_REF] * entries[I_REF]
        )
        by_wanted -= seen[_I2_ERROR] * entries[_I2_ERROR] + seen[_I1_ERROR] * entries[_I1_ERROR]
        by_slope = seen[DI_REF] * entries[DI_REF] - p.l2_nominal * seen[_V_L2_ERROR] * entries[_V_L2_ERROR]
        by_squares, wanted = by.squared_error[n, k] / p.dt, pointer(t.d_wanted, 2 * k * CHUNK)
        for at, state in enumerate(pll.REFERENCE_STATES):
            by_state[state] += by_wanted * wanted[at] + by_slope * wanted[CHUNK + at]
            for axis in range(2):
                earlier[state] += by_squares * t.by_phasor[2 * k + axis] * t.d_phasor[axis * CHUNK + at]
    for index in range(pll.STATES):
        for at in range(PLL_INPUTS):
            earlier[at] += by_state[index] * t.d_loop[index * PLL_LANES + at]


@inline
def _remove_means(s: Record, signals: Pointer) -> None:
    for channel in range(V_OUT, V_LOAD + 1 - s.midpoints):
        mean = (signals[channel] + signals[SENSED + channel] + signals[2 * SENSED + channel]) * (1 / 3)
        for k in range(3):
            signals[k * SENSED + channel] -= mean


@inline
def _through_state(s: Record, t: Tangents, after: Pointer, before: Pointer) -> None:
    for state in range(s.states):
        add_row(t, before, after[state], row(t, t.d_z, state))
    for k in range(s.legs):
        add_row(t, before, after[t.edge_lane + k], row(t, t.d_edges, k))
        if t.held_lane != ABSENT:
            add_row(t, before, after[t.held_lane + k], row(t, t.d_held, k))


@inline
def _through_signals(s: Record, t: Tangents, k: int, signals: Pointer, before: Pointer) -> None:
    outputs = row(t, t.d_outputs, k * OUTPUT_ROWS)
    add_row(t, before, signals[I1], row(t, t.d_z, k))
    add_row(t, before, signals[V_C], row(t, t.d_z, s.inductors + k))
    for channel, output in ((I2, OUTPUT_I2), (V_OUT, OUTPUT_V_OUT), (V_LOAD, OUTPUT_V_LOAD)):
        add_row(t, before, signals[channel], row(t, outputs, output))


@inline
def _through_queue(
    t: Tangents, k: int, delay: int, lanes: Pointer, later: Pointer, earlier: Pointer
) -> float:
    """`gates.enqueue` in reverse, for leg k. Returns the gradient by the duty that went in."""
    by_duty = later[0] + (0.0 if delay else lanes[t.newer_lane + k])
    for age in range(delay):
        earlier[3 * age] = later[3 * (age + 1)] + (lanes[t.newer_lane + k] if age == delay - 1 else 0.0)
    if t.older_lane != ABSENT:
        earlier[3 * delay] = lanes[t.older_lane + k]
    return by_duty
