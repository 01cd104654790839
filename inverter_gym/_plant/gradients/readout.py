"""After a step: the observation in double precision, and the slopes of the sensors and of the reward."""

import numpy as np

from inverter_gym._plant import sensors
from inverter_gym._plant.layout import BLOCK, LAST_ACTION, OBSERVATION_BOUND
from inverter_gym._plant.network import readings
from inverter_gym._plant.network.layout import SENSED, Inverter, State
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


@inline
def _observe(inverter: Inverter, k: int, block: np.ndarray, slopes: Record) -> None:
    """As `sensors.observe`."""
    p, shown = inverter.p, readings.sense(inverter, k)
    for channel in range(SENSED):
        gain = inverter.sensors[k].gain[channel] if inverter.inexact_sensors else 1.0
        slopes.readings[channel] = gain * (abs(shown[channel]) < inverter.s.sensor_range[channel])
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
    by_each = phase_rewards(p, error, phase.turn_ons, i1, midpoint).a * (
        1 / 3
    )  # the reward is the phases' mean
    slopes.by_error, slopes.by_i1, slopes.by_midpoint = lane(by_each, 0), lane(by_each, 1), lane(by_each, 2)
