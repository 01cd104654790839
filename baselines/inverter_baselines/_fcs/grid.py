"""The one-step objective on a grid: weighted squared errors of i1, v_c and i2, and a price on switching.

Over one step, such weights amount to holding one sum of the three errors at zero. So they are chosen by what
that sum leaves free: i2's error then dies away as a second-order system with a given frequency and damping.
"""

import math

import numpy as np

from inverter_baselines._grid.budget import turn_ons_per_step
from inverter_baselines._grid.layout import I1, I2, LEGS, V_C
from inverter_baselines._grid.objective import Objective
from inverter_baselines._grid.vectors import level_step
from inverter_gym.control import Nominal

_BANDWIDTH = 0.6  # of the switching frequency. It adds, in squares, to that at which C rings with the grid
_FASTEST = 0.45  # rad a period, the most that it adds
_DAMPING = 0.55
_CAUTIOUS_SHARE = 0.5  # of the bandwidth
# A turn-on's price, times the turn-ons in a step, over the cost of missing by one level for a step.
# Measured where the budget is met.
_PRICE_OF_L, _PRICE_OF_LCL = 0.21, 0.14
_MIDPOINT_WEIGHT = 0.5


def _weights(c: float, inductances: np.ndarray, push: np.ndarray, bandwidth: float) -> np.ndarray:
    """(cells, 3), with 1 on i1, for a bandwidth in rad/s. `push` is what a volt does in a period."""
    sums = np.ones((len(inductances), 3))
    sums[:, V_C] = 2 * _DAMPING * c * np.sqrt(1 / (inductances * c) + bandwidth**2)
    sums[:, I2] = bandwidth**2 * inductances * c
    return sums * push[:, [I1]] / push


def one_step(nominal: Nominal, inductances: np.ndarray, period: np.ndarray, budget: float) -> Objective:
    c, push = nominal.circuit.c, period[:, :, LEGS]
    if c:
        bandwidth = min(_BANDWIDTH * 2 * math.pi * budget, _FASTEST / nominal.dt)
        weights = _weights(c, inductances, push, bandwidth)
        cautious = _weights(c, inductances, push, _CAUTIOUS_SHARE * bandwidth)
    else:
        weights, cautious = np.tile([1.0, 0.0, 0.0], (len(inductances), 1)), None
    miss = (weights * push**2).sum(axis=1) * level_step(nominal) ** 2
    price = (_PRICE_OF_LCL if c else _PRICE_OF_L) * miss / turn_ons_per_step(nominal, budget)
    return Objective(1, weights, price, _MIDPOINT_WEIGHT, cautious)
