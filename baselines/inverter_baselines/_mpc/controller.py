"""The `mpc` baseline: the paper's search, made fit for real hardware."""

import math
from typing import Any

import numpy as np

from inverter_baselines._mpc import kernel as kernels
from inverter_baselines._search.controller import PredictiveController, scratch, search_params
from inverter_baselines._search.kernel import MAX_HORIZON
from inverter_baselines._search.model import MODEL_SIZE
from inverter_gym._config.settings import delay_in_steps
from inverter_gym._plant import layout
from inverter_gym._support import checks
from inverter_gym._support.records import record

_DRIFT = 0.03  # the capacitor model's error in one step, as a share of what a step at full voltage does


class CompensatedMPC(PredictiveController):
    """Models the delay, the diodes and the dead time, filters v_c, and fits the load, L1 and C as it runs.

    Args:
        env: the environment, for its nominal configuration.
        horizon: steps beyond the delay, at most 15.
        switching_penalty: the cost in V² of turning a switch on.
        current_limit: for |i1|, in A. By default 90% of the environment's limit, if that has one.
        solver: "branch-and-bound" or "enumeration". Both are exact.
    """

    _memory_dtype = kernels.BELIEF

    def __init__(
        self,
        env: Any,
        horizon: int = 8,
        switching_penalty: float = 0.0,
        current_limit: float | None = None,
        solver: str = "branch-and-bound",
    ) -> None:
        super().__init__(env)
        settings = self._settings
        if current_limit is None and settings.current_limit is not None:
            current_limit = 0.9 * settings.current_limit
        self.options = {
            "horizon": checks.integer("horizon", horizon, high=MAX_HORIZON),
            "switching_penalty": checks.number("switching_penalty", switching_penalty),
            "current_limit": None
            if current_limit is None
            else checks.positive("current_limit", current_limit),
            "solver": solver,
        }
        self._search_params = search_params(
            settings,
            horizon,
            solver,
            diodes=settings.off_mode == "diodes",
            dead_share=settings.dead_time / settings.dt,
            switching_penalty=switching_penalty,
            current_limit=current_limit or math.inf,
        )
        delay_steps, delay_rest = delay_in_steps(settings)
        self._params = record(
            kernels.PARAMS,
            **{
                name: getattr(settings.circuit, name)
                for name in ("l1", "l2", "c", "l_line", "r_line", "r_load")
            },
            dt=settings.dt,
            l_load=settings.load.inductance,
            delay_steps=delay_steps,
            delay_rest=delay_rest,
            voltage_variance=settings.noise.voltage**2,
            current_variance=settings.noise.current**2,
            drift_variance=(_DRIFT * self._units[layout.FIRST_ERROR]) ** 2,
        )

    def _search(
        self, blocks: np.ndarray, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        memory = previous.copy()
        inputs = (self._params, self._search_params, self._units, blocks, memory)
        actions = np.empty(len(blocks), np.int64)
        kernels.estimate(*inputs, np.empty(MODEL_SIZE))
        self._revise(memory)
        kernels.plan(*inputs, *scratch(self._search_params), actions, costs)
        return actions, memory

    def _revise(self, beliefs: np.ndarray) -> None:
        """Where a teacher that knows the plant replaces the estimates."""
