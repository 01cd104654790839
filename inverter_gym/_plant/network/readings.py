"""From a part's state to its outputs, and to what the sensors show of them."""

import numpy as np

from inverter_gym._plant import episode, layout, sensors
from inverter_gym._plant.layout import SAMPLE, SAMPLE_V_OUT, U_DC, V_LOAD, V_MID, V_OUT
from inverter_gym._plant.network import following, grid, listener, saturation
from inverter_gym._plant.network.layout import (
    OUTPUT_I2,
    OUTPUT_V_LOAD,
    OUTPUT_V_OUT,
    OUTPUTS,
    SENSED,
    Inverter,
    Part,
    Pointer,
    live_matrix,
    load_chunk,
    part_of,
)
from inverter_gym._plant.network.loads import resistance
from inverter_gym._plant.network.modes import block_legs
from inverter_gym._plant.sensors import Readings
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader, multiplier, pack, pointer, store

_output_product, _load_legs = multiplier(OUTPUTS), loader(4)

Signals = tuple[
    float, float, float, float, float
]  # i1, i2, v_c, v_out and v_load, before any sensor's errors


@inline
def outputs_of(part: Part, k: int) -> Pointer:
    return pointer(part.outputs, k * OUTPUTS)


@helper
def _add_missed_drops(part: Part) -> None:
    legs = saturation.legs_with(part, part.sign, _load_legs(part.z, 0))
    missed = saturation.missed_slopes(part, legs, saturation.present_slopes(part))
    for k in range(part.legs):
        to_output, to_load = saturation.henries_beyond(part, k)
        outputs_of(part, k)[OUTPUT_V_OUT] += to_output * lane(missed, k)
        outputs_of(part, k)[OUTPUT_V_LOAD] += to_load * lane(missed, k)


@inline
def _update_outputs(part: Part) -> None:
    """On three wires the voltages are less their mean."""
    for k in range(part.legs):
        rows = pointer(live_matrix(part), part.rows + k * OUTPUTS)
        store(outputs_of(part, k), 0, _output_product(rows, part.stride, part.z, part.columns))
    if part.is_l_filter and part.softness:
        _add_missed_drops(part)
    if part.legs == 3 and part.three_wire:
        a, b, c = outputs_of(part, 0), outputs_of(part, 1), outputs_of(part, 2)
        # With three levels v_load's place holds the midpoint, which keeps its mean.
        for at in range(OUTPUT_V_OUT, OUTPUT_V_LOAD + 1 - part.midpoints):
            mean = (a[at] + b[at] + c[at]) * (1 / 3)
            a[at], b[at], c[at] = a[at] - mean, b[at] - mean, c[at] - mean


@inline
def publish(part: Part, phases: np.ndarray) -> None:
    """Bring the part's outputs and its own `phases` up to date."""
    _update_outputs(part)
    for k in range(part.legs):
        phase = phases[np.uint64(k)]
        phase.i1, phase.i2, phase.v_c = part.z[k], outputs_of(part, k)[OUTPUT_I2], part.z[part.inductors + k]
    listener.tell(part, listener.PUBLISHED)


@helper
def sample(part: Part, samples: Pointer) -> None:
    """Write SAMPLE values for each of the part's phases, as `Tables.sample` does."""
    block_legs(part)
    _update_outputs(part)
    for k in range(part.legs):
        out, outputs = pointer(samples, k * SAMPLE), outputs_of(part, k)
        out[0], out[1], out[2] = part.z[k], outputs[OUTPUT_I2], part.z[part.inductors + k]
        out[SAMPLE_V_OUT] = outputs[OUTPUT_V_OUT]


@inline
def draw_sensors(inverter: Inverter, drawn: np.uint64) -> None:
    s = inverter.s
    for k in range(len(inverter.sensors)):
        own = inverter.sensors[k]
        own.link_gap = 0.0
        for channel in range(U_DC + 1):
            is_shared = channel == U_DC or (channel == V_MID and s.midpoints)
            offset, gain = episode.sensor_errors(drawn, 3 * channel + (0 if is_shared else k))
            own.offset[channel] = s.sensor_offset[channel] * offset
            own.gain[channel] = 1.0 + s.sensor_gain[channel] * gain


@inline
def _true_signals(part: Part, k: int) -> Signals:
    outputs = outputs_of(part, k)
    return (
        part.z[k],
        outputs[OUTPUT_I2],
        part.z[part.inductors + k],
        outputs[OUTPUT_V_OUT],
        outputs[OUTPUT_V_LOAD],
    )


@inline
def start_lags(part: Part) -> None:
    """The sensors have caught up when an episode begins."""
    for k in range(part.legs if part.sensed else 0):
        for channel, value in enumerate(_true_signals(part, k)):
            part.lagged[k * SENSED + channel] = value


@inline
def _lagged_signals(part: Part, k: int) -> Signals:
    own, every = pointer(part.lagged, k * SENSED), part.lagged
    v_out, v_load = own[V_OUT], own[V_LOAD]
    if part.three_wire:
        v_out -= (every[V_OUT] + every[SENSED + V_OUT] + every[2 * SENSED + V_OUT]) * (1 / 3)
    if part.three_wire and not part.midpoints:
        v_load -= (every[V_LOAD] + every[SENSED + V_LOAD] + every[2 * SENSED + V_LOAD]) * (1 / 3)
    return own[0], own[1], own[2], v_out, v_load


@inline
def _lagged_link(inverter: Inverter) -> float:
    """What the link's sensor has settled on, by the lag's response to a sine, for each volt of the rail."""
    p = inverter.p
    if p.ripple == 0.0:
        return 1.0
    angle, tangent = p.ripple_omega * p.dt * inverter.unit.step, p.ripple_omega / inverter.s.sensor_rate[U_DC]
    return 1.0 + p.ripple * (np.sin(angle) - tangent * np.cos(angle)) / (1.0 + tangent * tangent)


@inline
def lag_link(inverter: Inverter, earlier: float) -> None:
    """Take the link's sensor through a period, after which the rail's level is no longer `earlier` V."""
    own, rate = inverter.sensors[0], inverter.s.sensor_rate[U_DC]
    if rate < np.inf and (own.link_gap != 0.0 or earlier != inverter.unit.u_dc):
        own.link_gap *= np.exp(-rate * inverter.p.dt)
        own.link_gap += (earlier - inverter.unit.u_dc) * _lagged_link(inverter)


@inline
def _as_lanes(readings: Readings) -> Pointer:
    return pack((*readings, 0.0, 0.0))


@inline
def _as_readings(values: Pointer) -> Readings:
    return (
        lane(values, 0),
        lane(values, 1),
        lane(values, 2),
        lane(values, 3),
        lane(values, 4),
        lane(values, 5),
    )


@inline
def _part_with(inverter: Inverter, k: int) -> Part:
    return part_of(inverter, k * (inverter.legs == 1))


@inline
def _leg_of(inverter: Inverter, k: int) -> int:
    """Phase k's place in its part."""
    return 0 if inverter.legs == 1 else k


@inline
def sense(inverter: Inverter, k: int) -> Readings:
    """What phase k's sensors show. A signal lags, gets its gain, offset and noise, and is clipped."""
    part, leg = _part_with(inverter, k), _leg_of(inverter, k)
    return _with_errors(inverter, k, _lagged_signals(part, leg) if part.sensed else _true_signals(part, leg))


@helper
def sense_unchopped(inverter: Inverter, k: int) -> float:
    """What the loop reads of v_out behind an L filter: the drop across the inductance is its period's mean.

    The switching chops that drop, and samples in step with the carrier would all miss its pulses.
    """
    part, current = part_of(inverter, 0), inverter.phases[k].i1
    rise = current - inverter.plls[0].earlier_currents[k] if inverter.unit.step else 0.0
    source = grid.emf(part, k)
    if part.three_wire:
        source -= (source + grid.emf(part, (k + 1) % 3) + grid.emf(part, (k + 2) % 3)) * (1 / 3)
    v_out = source + part.p.r_line * current + saturation.henries_beyond(part, k)[0] * rise / part.p.dt
    return _with_errors(inverter, k, (0.0, 0.0, 0.0, v_out, 0.0))[V_OUT]


@inline
def _with_errors(inverter: Inverter, k: int, signals: Signals) -> Readings:
    p, unit, (i1, i2, v_c, v_out, v_load) = inverter.p, inverter.unit, signals
    if inverter.inexact_sensors:
        own, u_dc = inverter.sensors[k], unit.u_dc * _lagged_link(inverter) + inverter.sensors[0].link_gap
        values = _as_lanes((i1, i2, v_c, v_out, v_load, u_dc))
        readings = _as_readings(values * load_chunk(own.gain, 0) + load_chunk(own.offset, 0))
    else:
        readings = (i1, i2, v_c, v_out, v_load, episode.link_voltage(p, unit, 0.0))
    if p.noisy:
        noisy = sensors.with_noise(p, unit, k, readings, sensors.link_noise(p, unit))
        fifth = readings[V_MID] + sensors.midpoint_noise(p, unit) if inverter.midpoints else noisy[V_LOAD]
        readings = (noisy[0], noisy[1], noisy[2], noisy[3], fifth, noisy[5])
    if inverter.inexact_sensors:
        reach = load_chunk(inverter.s.sensor_range, 0)
        readings = _as_readings(_as_lanes(readings).clip(0.0 - reach, reach))
    return readings


@inline
def measure(inverter: Inverter, k: int, observation: np.ndarray, truth: np.ndarray) -> None:
    """Write phase k's share of both."""
    p, unit, phase = inverter.p, inverter.unit, inverter.phases[k]
    part, on_grid, shown = _part_with(inverter, k), inverter.waves > 0, sense(inverter, k)
    v_out = outputs_of(part, _leg_of(inverter, k))[OUTPUT_V_OUT]
    sensors.note_error(p, unit, phase, k, phase.i2 if on_grid else v_out)
    if on_grid:
        following.note_reading(
            inverter, k, sense_unchopped(inverter, k) if part.is_l_filter else shown[V_OUT]
        )
    if inverter.midpoints:
        unit.midpoint = part.z[part.midpoint_state]
    if len(truth):
        far_end = grid.emf(part, k) if on_grid else resistance(inverter.loads, k)
        sensors.note_truth(p, unit, phase, k, v_out, far_end, truth)
    sensors.observe(p, unit, phase, k, shown, on_grid, observation)


@inline
def finish_truth(inverter: Inverter, truth: np.ndarray) -> None:
    sensors.finish_truth(inverter.p, inverter.unit, inverter.phases, truth)
    if len(truth):
        truth[layout.TRUE_V_MID] = inverter.unit.midpoint
        for own in inverter.grids:
            truth[layout.TRUE_POWER] = own.power * inverter.rating
            truth[layout.TRUE_REACTIVE_POWER] = own.reactive_power * inverter.rating
