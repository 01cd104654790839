"""What the predictive controllers share: the search's settings, its scratch memory, and its costs."""

import math
import warnings
from abc import abstractmethod
from typing import Any

import numpy as np

from inverter_baselines._search.kernel import MAX_HORIZON, NODE_SIZE
from inverter_baselines._search.model import MODEL_SIZE, SEARCH
from inverter_gym._internal import checks, record
from inverter_gym.control import Controller, Measurements, Nominal, State, UnsupportedCircuit

MAX_SEQUENCES = 3**MAX_HORIZON
SOLVERS = ("branch-and-bound", "enumeration")


def search_params(nominal: Nominal, steps: int, solver: str, substeps: int = 1, **values: Any) -> np.ndarray:
    omega = 2 * math.pi * nominal.reference.frequency
    turn = omega * nominal.dt / substeps
    defaults = {
        "period": 1,
        "current_limit": math.inf,
        "turn_sin": math.sin(turn),
        "turn_cos": math.cos(turn),
    }
    prune = checks.choice("solver", solver, SOLVERS) == SOLVERS[0]
    return record(SEARCH, steps=steps, substeps=substeps, omega=omega, prune=prune, **defaults | values)


def scratch(params: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Models, targets, stack and path. Fresh for each call, so that threads can share a policy."""
    steps, substeps = params["steps"].item(), params["substeps"].item()
    stack = np.empty((2 * steps + 2, NODE_SIZE))
    return np.empty((steps, MODEL_SIZE)), np.empty(steps * substeps), stack, np.empty(2 * steps)


class PredictiveController(Controller):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        for caution in self._cautions_on(self.nominal):
            warnings.warn(caution, stacklevel=3)

    def _cautions_on(self, here: Nominal) -> list[str]:
        if "i2" not in here.sensors.missing:
            return []
        return [
            f"{type(self).__name__} infers the missing i2 from v_c's slope, which comes late: "
            "it may err several times as much as with the sensor, most of all on a rectifier"
        ]

    def predict_with_costs(
        self, observation: np.ndarray, state: State | None = None, episode_start: np.ndarray | None = None
    ) -> tuple[np.ndarray, State, np.ndarray]:
        """`predict`, and the least cost in V² after each first mode, shape (..., phase, mode)."""
        measured, memory = self.prepare(observation, state, episode_start)
        costs = np.empty((3 * len(memory), 3))
        actions, memory = self._search(measured, memory, costs)
        shape = (*np.shape(observation)[:-1], 3)
        return actions.reshape(shape), measured.state_with(memory), costs.reshape(*shape, 3)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._search(measured, memory, np.empty((3 * len(memory), 0)))

    @abstractmethod
    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `decide`, also filling `costs` (3n, 3) unless it has no columns."""


class PhaseSearch(PredictiveController):
    """Searches each phase apart, on the lossless LCL model."""

    wirings = ("four-wire",)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if self.nominal.circuit.l2 == 0:
            raise UnsupportedCircuit(
                f"{type(self).__name__} models an LCL filter, and cannot run one with l2=0"
            )
