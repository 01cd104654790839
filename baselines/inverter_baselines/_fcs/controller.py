"""The `fcs-mpc` baseline."""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from inverter_baselines._fcs import kernel as kernels
from inverter_baselines._search.controller import PredictiveController
from inverter_gym._internal import checks, record
from inverter_gym.control import Measurements, UnsupportedCircuit


class FiniteSetMPC(PredictiveController):
    """Picks the voltage vector that is best one step beyond the delay, with the load's current held.

    It minimises |v* − v|² + weight · |i1 − i2 − C dv*/dt|² in αβ, as Novak et al. (PEDG 2024) do.

    Args:
        env: a three-wire environment with an LC filter, for its nominal configuration.
        weight: λ, in Ω².
        current_limit: for the magnitude of i1 in αβ, in A. By default the environment's, if it has one.
        reference_lag: how many periods old the reference is that it aims at. The published model has 1.
    """

    wirings, needed_sensors = ("three-wire",), ("i2", "u_dc")

    def __init__(
        self, env: Any, weight: float = 1.0, current_limit: float | None = None, reference_lag: int = 0
    ) -> None:
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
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
        memory, actions = previous.copy(), np.empty((len(previous), 3), np.int64)
        kernels.predict(self._params, measured.units, measured.blocks, memory, actions, costs)
        return actions, memory
