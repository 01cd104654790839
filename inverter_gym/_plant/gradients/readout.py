"""After a step: the observation in double precision, and the slopes of the sensors and of the reward."""

import numpy as np

from inverter_gym._plant import sensors
from inverter_gym._plant.layout import BLOCK, LAST_ACTION, OBSERVATION_BOUND, V_OUT
from inverter_gym._plant.network import readings, saturation
from inverter_gym._plant.network.layout import SENSED, Inverter, State, part_of
from inverter_gym._plant.network.step import Shared, member
from inverter_gym._plant.reward import phase_rewards
from inverter_gym._plant.step import Arrays
from inverter_gym._support.duals import scalar
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.lanes import lane, pack
from inverter_gym._support.records import Record


@kernel("the simulator's gradients")
def read_out(tables: Arrays, arrays: Arrays, observations: np.ndarray, slopes: np.ndarray) -> None:
    """Write `observations` (n, 36) and SLOPES (n, 3)."""
    shared, state = Shared(*tables), State(*arrays)
    for n in range(len(observations)):
        inverter = member(shared, state, n)
        for k in range(3):
            _observe(inverter, k, observations[n, k * BLOCK :], slopes[n, k])
            _note_reward(inverter.p, inverter.unit, inverter.phases[k], slopes[n, k])
            if inverter.is_l_filter:
                _note_unchopped(inverter, k, slopes[n, k])


@inline
def _reading_slope(inverter: Inverter, k: int, channel: int, shown: float) -> float:
    gain = inverter.sensors[k].gain[channel] if inverter.inexact_sensors else 1.0
    return gain * (abs(shown) < inverter.s.sensor_range[channel])


@inline
def _note_unchopped(inverter: Inverter, k: int, slopes: Record) -> None:
    """As `readings.sense_unchopped`."""
    gain = _reading_slope(inverter, k, V_OUT, readings.sense_unchopped(inverter, k))
    ohms = saturation.henries_beyond(part_of(inverter, 0), k)[0] / inverter.p.dt
    slopes.loop_by_end, slopes.loop_by_start = gain * (inverter.p.r_line + ohms), -gain * ohms


@inline
def _observe(inverter: Inverter, k: int, block: np.ndarray, slopes: Record) -> None:
    """As `sensors.observe`."""
    p, shown = inverter.p, readings.sense(inverter, k)
    for channel in range(SENSED):
        slopes.readings[channel] = _reading_slope(inverter, k, channel, shown[channel])
    direct, rest = sensors.entries(p, inverter.unit, inverter.phases[k], k, shown, inverter.waves > 0)
    for entry in range(LAST_ACTION):
        value = lane(direct, entry) * p.gain[entry]
        block[entry] = min(max(value, -OBSERVATION_BOUND), OBSERVATION_BOUND)
        slopes.entries[entry] = p.gain[entry] * (block[entry] == value)
    for entry in range(LAST_ACTION, BLOCK):
        value = lane(rest, entry - LAST_ACTION) * p.gain[entry]
        squash = 1.0 / (1.0 + p.knee[entry] * abs(value))
        block[entry], slopes.entries[entry] = value * squash, p.gain[entry] * squash * squash


@inline
def _note_reward(p: Record, unit: Record, phase: Record, slopes: Record) -> None:
    error = scalar(phase.error, pack((1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)))
    i1 = scalar(phase.i1, pack((0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)))
    midpoint = scalar(unit.midpoint, pack((0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)))
    # The reward is the phases' mean.
    by_each = phase_rewards(p, error, phase.turn_ons, i1, midpoint).a * (1 / 3)
    slopes.by_error, slopes.by_i1, slopes.by_midpoint = lane(by_each, 0), lane(by_each, 1), lane(by_each, 2)
