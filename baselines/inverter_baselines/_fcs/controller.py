"""The `fcs-mpc` baseline."""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from inverter_baselines._fcs import kernel as kernels
from inverter_baselines._fcs.grid import one_step
from inverter_baselines._grid.layout import MEMORY
from inverter_baselines._grid.planner import Planner
from inverter_baselines._search.controller import PredictiveController
from inverter_gym._internal import checks, record
from inverter_gym.control import Measurements, UnsupportedCircuit


class FiniteSetMPC(PredictiveController):
    """Picks the voltage vector that is best one step beyond the delay, with the load's current held.

    It minimises |v* − v|² + weight · |i1 − i2 − C dv*/dt|² in αβ, as Novak et al. (PEDG 2024) do.
    On a grid it weighs the squared errors of i1, v_c and i2, with `GridMPC`'s estimates, budget and limits.

    Args:
        env: a three-wire environment with an LC filter or a grid, for its nominal configuration.
        weight: λ, in Ω².
        current_limit: for the magnitude of i1 in αβ, in A. By default the environment's, if it has one.
            On a grid it is `GridMPC`'s, for each phase.
        reference_lag: how many periods old the reference is that it aims at. The published model has 1.
        switching_budget: on a grid, in Hz for each device. By default the environment's.
        switching_weight: on a grid, a fixed cost in A² for each turn-on, in the budget's place.
    """

    wirings, needed_sensors = ("three-wire",), ("i2", "u_dc")
    tracks: tuple[str, ...] = ("voltage", "current")
    leg_levels: tuple[int, ...] = (2, 3)
    _planner: Planner | None = None

    def __init__(
        self,
        env: Any,
        weight: float = 1.0,
        current_limit: float | None = None,
        reference_lag: int = 0,
        switching_budget: float | None = None,
        switching_weight: float | None = None,
    ) -> None:
        super().__init__(env)
        # Once built, it suits one kind of inverter alone.
        self.tracks, self.leg_levels = (self.nominal.tracks,), (self.nominal.levels,)
        if self.nominal.grid is None:
            if switching_budget is not None or switching_weight is not None:
                raise ValueError("switching_budget and switching_weight need an environment with a grid")
            self._track_voltage(weight, current_limit, reference_lag)
            return
        if weight != 1.0 or reference_lag != 0:
            raise ValueError(
                "weight and reference_lag are for tracking a voltage, and mean nothing on a grid"
            )
        self._planner = Planner(self.nominal, one_step, switching_budget, switching_weight, current_limit)
        self.options, self.memory_shape, self.memory_dtype = self._planner.options, (), MEMORY

    def _track_voltage(self, weight: float, current_limit: float | None, reference_lag: int) -> None:
        nominal, circuit = self.nominal, self.nominal.circuit
        if nominal.levels != 2:
            raise UnsupportedCircuit("FiniteSetMPC runs three-level legs on a grid only")
        if circuit.l2:
            raise UnsupportedCircuit("FiniteSetMPC models an LC filter, and cannot run one with an L2")
        limit = (
            nominal.current_limit
            if current_limit is None
            else checks.positive("current_limit", current_limit)
        )
        self.options = {
            "weight": checks.number("weight", weight),
            "current_limit": limit,
            "reference_lag": checks.integer("reference_lag", reference_lag, 0, 10),
        }
        delay_steps, delay_rest = nominal.delay_in_steps
        system = np.zeros((4, 4))  # on i1, v_c, u and i2
        system[0] = np.array([-circuit.r1 - circuit.r_c, -1, 1, circuit.r_c]) / circuit.l1
        system[1] = np.array([1, 0, 0, -1]) / circuit.c
        omega = 2 * math.pi * nominal.reference.frequency
        self._params = record(
            kernels.PARAMS,
            weight=weight,
            limit=limit or math.inf,
            c=circuit.c,
            omega=omega,
            turn=omega * (nominal.delay + (1 - reference_lag) * nominal.dt),
            delay_steps=delay_steps,
            period=expm(system * nominal.dt)[:2],
            rest=expm(system * delay_rest)[:2],
        )
        self.memory_shape = (
            max(delay_steps + bool(delay_rest) - 1, 0),
            3,
        )  # gates before the last that still act

    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._planner is not None:
            return self._planner(measured, previous, costs)
        memory, actions = previous.copy(), np.empty((len(previous), 3), np.int64)
        kernels.predict(self._params, measured.units, measured.blocks, memory, actions, costs)
        return actions, memory
