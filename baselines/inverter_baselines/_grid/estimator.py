"""What the controllers learn as they run: the grid's voltage, its inductance, and their own steady error.

The last inductance L lies between a voltage that is known, the drive, and the grid's source, so that
grid = drive − L · rise / dt, where the rise is i2's change over a period. Two equal linear observers split
drive and rise into phasors. What they leave is ripple, which holds none of the grid, and so shows L.
"""

import math
from typing import Any

import numpy as np

from inverter_baselines._grid import model, riccati
from inverter_baselines._grid.layout import ORDERS, PHASORS
from inverter_baselines._grid.vectors import squared
from inverter_gym._internal import Record, inline
from inverter_gym.control import Nominal

# For each of ORDERS: about how quickly its phasor is followed, and its error corrected, in 1/cycle.
_OBSERVER_RATES = (9.0, 4.0, 1.3, 1.3, 0.4, 0.4)
_CORRECTION_RATES = (1.0, 0.5, 0.25, 0.25, 0.25, 0.25)
_LEAST_SAMPLES = 10  # in a harmonic's period, for it to be followed
_LARGEST_ERROR, _LARGEST_CORRECTION = 0.1, 0.1  # of the rated current

# A sample surprises when it misses by this share of u_dc plus so many deviations of the current's sensor.
_SURPRISE, _SURPRISE_DEVIATIONS = 0.05, 4.0
_CATCH_UP = 0.5  # the share of the excess that the fundamental takes at once

_FIT_CYCLES = 10.0  # how long the fit of L remembers
_FIT_OUTLIER = 0.1  # of u_dc
_FIT_PRIOR = 0.01  # the known inductance's weight; one sample has at most 1


def constants(nominal: Nominal, inductances: np.ndarray) -> dict[str, Any]:
    """What the estimator reads from its record, for the model's candidate `inductances`."""
    cycles_per_step, u_dc = nominal.reference.frequency * nominal.dt, nominal.circuit.u_dc
    orders = np.abs(ORDERS)
    per_step = cycles_per_step * ((orders == 1) | (orders * cycles_per_step * _LEAST_SAMPLES <= 1))
    drifts = np.diag((per_step * _OBSERVER_RATES) ** 2)
    covariance = riccati.solve(np.diag(model.turns(nominal)).conj(), np.ones((PHASORS, PHASORS)), drifts)
    return {
        "observer_gain": covariance.sum(axis=1) / (1.0 + covariance.sum().real),  # Kalman's
        "correction_gain": per_step * _CORRECTION_RATES,
        "largest_error": _LARGEST_ERROR * nominal.rated_current,
        "largest_correction": _LARGEST_CORRECTION * nominal.rated_current,
        "surprise": _SURPRISE * u_dc,
        "surprise_per_henry": _SURPRISE_DEVIATIONS * nominal.noise.current / nominal.dt,
        "catch_up": _CATCH_UP,
        "fit_memory": 1.0 - cycles_per_step / _FIT_CYCLES,
        "fit_outlier": (_FIT_OUTLIER * u_dc) ** 2,
        "fit_prior": _FIT_PRIOR,
        "first_inductance": max(model.known_inductance(nominal), inductances[0]),
        "least_inductance": inductances[0],
        "most_inductance": inductances[-1],
        "cells_per_log": 1 / math.log(inductances[1] / inductances[0]),
    }


@inline
def _track(p: Record, phasors: np.ndarray, sample: complex) -> complex:
    """Correct the phasors by the sample and turn them on by a period. Returns what they had not foreseen."""
    for index in range(PHASORS):
        sample -= phasors[index]
    for index in range(PHASORS):
        phasors[index] = (phasors[index] + p.observer_gain[index] * sample) * p.turn[index]
    return sample


@inline
def observe(p: Record, m: Record, drive: complex, rise: complex) -> None:
    """Take in the last period's mean drive in V, and its rise in A."""
    voltage = _track(p, m.drive, drive)
    slope = _track(p, m.rise, rise) * (1.0 / p.dt)
    henries = inductance(p, m)
    miss, usual = squared(voltage - slope * henries), p.surprise + p.surprise_per_henry * henries
    if miss > usual * usual:  # a sag or a jump, which gains that suit the noise would follow too slowly
        gain = p.catch_up * (1.0 - usual / np.sqrt(miss)) * p.turn[0]
        m.drive[0] += gain * voltage
        m.rise[0] += gain * slope * p.dt
    _fit(p, m, voltage - m.voltage_left * p.turn[0], slope - m.slope_left * p.turn[0], henries)
    m.voltage_left, m.slope_left = voltage, slope


@inline
def _fit(p: Record, m: Record, voltage: complex, slope: complex, henries: float) -> None:
    """On changes of the ripple, so that a step of the grid spoils one sample alone, of bounded weight."""
    weight = 1.0 / (p.fit_outlier + squared(voltage) + squared(voltage - slope * henries))
    m.fit_xx = p.fit_memory * m.fit_xx + weight * squared(voltage)
    m.fit_xy = p.fit_memory * m.fit_xy + weight * (slope * voltage.conjugate()).real


@inline
def inductance(p: Record, m: Record) -> float:
    """The fit's in H, within the model's candidates."""
    inverse = (m.fit_xy + p.fit_prior / p.first_inductance) / (m.fit_xx + p.fit_prior)
    return max(1.0 / max(inverse, 1.0 / p.most_inductance), p.least_inductance)


@inline
def _within(vector: complex, radius: float) -> complex:
    size = squared(vector)
    return vector if size <= radius * radius else vector * (radius / np.sqrt(size))


@inline
def correct(p: Record, m: Record, error: complex) -> None:
    """Integrate i_ref − i2 at each order. Both bounds keep a transient or a limit from winding that up."""
    error = _within(error, p.largest_error)
    for index in range(PHASORS):
        turned = m.correction[index] * p.turn[index]
        m.correction[index] = _within(turned + p.correction_gain[index] * error, p.largest_correction)
