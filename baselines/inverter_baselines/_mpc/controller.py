"""The `mpc` baseline: the paper's search, made fit for real hardware."""

import math
from typing import Any

import numpy as np

from inverter_baselines._mpc import kernel as kernels
from inverter_baselines._search.controller import PhaseSearch, scratch, search_params
from inverter_baselines._search.glitches import step_tolerances
from inverter_baselines._search.kernel import MAX_HORIZON
from inverter_baselines._search.model import MODEL_SIZE
from inverter_gym._internal import checks, layout, natural_units, phase_rows, record
from inverter_gym.control import Measurements

_DRIFT = 0.03  # the capacitor model's error in one step, as a share of what a step at full voltage does


class CompensatedMPC(PhaseSearch):
    """Models the delay, the diodes and the dead time, filters v_c, and fits the load, L1 and C as it runs.

    Args:
        env: the environment, for its nominal configuration.
        horizon: steps beyond the delay, at most 15.
        switching_penalty: the cost in V² of turning a switch on.
        current_limit: for |i1|, in A. By default 90% of the environment's limit, if that has one.
        solver: "branch-and-bound" or "enumeration". Both are exact.
    """

    memory_shape, memory_dtype = (3,), kernels.BELIEF

    def __init__(
        self,
        env: Any,
        horizon: int = 8,
        switching_penalty: float = 0.0,
        current_limit: float | None = None,
        solver: str = "branch-and-bound",
    ) -> None:
        super().__init__(env)
        nominal = self.nominal
        if current_limit is None and nominal.current_limit is not None:
            current_limit = 0.9 * nominal.current_limit
        self.options = {
            "horizon": checks.integer("horizon", horizon, high=MAX_HORIZON),
            "switching_penalty": checks.number("switching_penalty", switching_penalty),
            "current_limit": None
            if current_limit is None
            else checks.positive("current_limit", current_limit),
            "solver": solver,
        }
        self._search_params = search_params(
            nominal,
            horizon,
            solver,
            diodes=nominal.off_mode == "diodes",
            dead_share=nominal.dead_time / nominal.dt,
            switching_penalty=switching_penalty,
            current_limit=current_limit or math.inf,
        )
        delay_steps, delay_rest = nominal.delay_in_steps
        self._params = record(
            kernels.PARAMS,
            **{
                name: getattr(nominal.circuit, name)
                for name in ("l1", "l2", "c", "l_line", "r_line", "r_load")
            },
            dt=nominal.dt,
            l_load=nominal.load_inductance,
            delay_steps=delay_steps,
            delay_rest=delay_rest,
            voltage_variance=nominal.noise.voltage**2,
            current_variance=nominal.noise.current**2,
            drift_variance=(_DRIFT * natural_units(nominal)[layout.FIRST_ERROR]) ** 2,
            **step_tolerances(nominal),
        )

    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        memory = previous.copy()
        inputs = (
            self._params,
            self._search_params,
            measured.units,
            phase_rows(measured.blocks),
            memory.ravel(),
        )
        actions = np.empty(memory.shape, np.int64)
        kernels.estimate(*inputs, np.empty(MODEL_SIZE))
        self._revise(memory.ravel())
        kernels.plan(*inputs, *scratch(self._search_params), actions.ravel(), costs)
        return actions, memory

    def _revise(self, beliefs: np.ndarray) -> None:
        """Where a teacher that knows the plant replaces the estimates."""
