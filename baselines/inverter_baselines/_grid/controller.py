"""The `mpc-grid` baseline."""

import math
from functools import partial
from typing import Any

import numpy as np

from inverter_baselines._grid.budget import turn_ons_per_step
from inverter_baselines._grid.layout import I1, I2, MAX_HORIZON, MEMORY, V_C
from inverter_baselines._grid.objective import Objective
from inverter_baselines._grid.planner import Planner
from inverter_baselines._grid.vectors import level_step
from inverter_baselines._search.controller import PredictiveController
from inverter_gym._internal import checks
from inverter_gym.control import Measurements, Nominal

# A turn-on's price, times the turn-ons in a step, over the square of the current that one level's step drives
# at the switching frequency. Measured where the budget is met.
_PRICE_OF_L, _PRICE_OF_LCL = 0.04, 0.55
_LATER_PRICE = 3.0  # continuous voltages flatter what switching can do beyond the horizon
# On i2's slope, for which v_c stands, over the switching frequency: the limits tighten with the order.
_SLOPE_WEIGHT = 1.0
_MIDPOINT_WEIGHT = 0.15


def long_horizon(
    horizon: int, nominal: Nominal, inductances: np.ndarray, period: np.ndarray, budget: float
) -> Objective:
    """i2's squared error with a cost-to-go. When cautious, the energy that all three errors hold."""
    circuit, omega = nominal.circuit, 2 * math.pi * budget * (nominal.levels - 1)
    scale = level_step(nominal) ** 2 / turn_ons_per_step(nominal, budget)
    weights = np.zeros((len(inductances), 3))
    weights[:, I2] = 1.0
    if not circuit.c:
        price = _PRICE_OF_L * scale / (omega * inductances) ** 2
        return Objective(horizon, weights, price, _MIDPOINT_WEIGHT, None, _LATER_PRICE)
    energy = weights.copy()
    energy[:, I1], energy[:, V_C] = circuit.l1 / inductances, circuit.c / inductances
    weights[:, V_C] = _SLOPE_WEIGHT / (omega * inductances) ** 2
    # The filter's impedance, without its notch at the resonance.
    impedance = np.hypot(omega * (circuit.l1 + inductances), omega**3 * circuit.l1 * circuit.c * inductances)
    price = _PRICE_OF_LCL * scale / impedance**2
    return Objective(horizon, weights, price, _MIDPOINT_WEIGHT, energy, _LATER_PRICE)


class GridMPC(PredictiveController):
    """Searches sequences of switch states for the least squared error of the grid's current.

    It estimates the grid's voltage, harmonics and inductance, balances a midpoint, and prices each turn-on so
    that the switching meets a budget. Its costs are in A².

    Args:
        env: a three-wire environment with a grid, for its nominal configuration.
        horizon: periods beyond the delay, up to 16. A Riccati cost-to-go stands for all later ones.
        switching_budget: in Hz for each device. By default the environment's.
        switching_weight: a fixed cost in A² for each turn-on, in the budget's place.
        current_limit: for |i1|, in A. By default 96% of the environment's limit, if that has one.
        max_nodes: the most nodes that one search may visit, after which it takes the best sequence so far.
    """

    wirings, needed_sensors = ("three-wire",), ("i2", "u_dc")
    tracks = ("current",)
    leg_levels: tuple[int, ...] = (2, 3)
    memory_shape, memory_dtype = (), MEMORY

    def __init__(
        self,
        env: Any,
        horizon: int = 8,
        switching_budget: float | None = None,
        switching_weight: float | None = None,
        current_limit: float | None = None,
        max_nodes: int = 2000,
    ) -> None:
        super().__init__(env)
        self.leg_levels = (self.nominal.levels,)  # all that it is built for
        horizon = checks.integer("horizon", horizon, high=MAX_HORIZON)
        max_nodes = checks.integer("max_nodes", max_nodes, horizon, 2**60)
        design = partial(long_horizon, horizon)
        self._planner = Planner(
            self.nominal, design, switching_budget, switching_weight, current_limit, max_nodes
        )
        self.options = {"horizon": horizon, **self._planner.options, "max_nodes": max_nodes}

    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._planner(measured, previous, costs)
