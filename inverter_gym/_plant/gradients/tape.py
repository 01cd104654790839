"""Steps forward and then back, for a trainer that runs many small batches and cannot afford their checks."""

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._plant.gradients.backward import Results
from inverter_gym._plant.gradients.layout import SLOPES
from inverter_gym._plant.gradients.linearise import Solver
from inverter_gym._plant.gradients.readout import read_out
from inverter_gym._plant.gradients.twin import Twin
from inverter_gym._plant.network.layout import State
from inverter_gym._plant.plant import Plant, new_outputs
from inverter_gym._plant.step import STEP, Arrays


class Tape:
    """It takes over a plant that has been reset, and whose episodes do not end meanwhile."""

    def __init__(self, plant: Plant) -> None:
        self._solver = solver = Solver(plant.tables)
        self._plant = plant = plant if solver.tables is plant.tables else Twin(solver.tables).beside(plant)
        self._tables, sizes = solver.listening(plant)
        self._address, self._delays = (
            sizes["jacobians"],
            State(*plant.state).drives["delay_steps"][:, 0].copy(),
        )
        self._currents, self._peaks = plant.phases["i1"], plant.phases["peak_current"]
        self._outputs, self._doubles = (
            new_outputs(plant.count, 0),
            np.empty((plant.count, layout.OBSERVATION)),
        )
        self._steps: list[Arrays] = []
        self._carry = np.zeros((plant.count, solver.carry_width))
        self._by_rewards, self._by_v_out = np.zeros(plant.count), np.zeros((plant.count, 3))
        self._by_further = np.zeros((plant.count, solver.further_rows, 3))

    def step(self, duties: np.ndarray) -> tuple[np.ndarray, ...]:
        """From float64 duties (n, 3) within ±1 to observations, i1, mean squared errors and peaks of |i1|.

        The next step overwrites them.
        """
        solver, plant = self._solver, self._plant
        jacobians, slopes = solver.new_jacobians(plant.count), np.empty((plant.count, 3), SLOPES)
        self._address[:] = jacobians.ctypes.data
        solver.tables.kernel(self._tables, plant.state, self._outputs, STEP, duties)
        read_out(self._tables, plant.state, self._doubles, slopes)
        self._steps.append((jacobians, slopes, self._delays))
        return self._outputs[0], self._currents, solver.mean_squares(jacobians), self._peaks

    def pull_back(self, by_observations: np.ndarray, by_i1: np.ndarray, by_squares: np.ndarray) -> np.ndarray:
        """Take the latest step off. From the gradients by its results, as float64, to those by its duties."""
        given = Results(
            self._carry,
            by_observations,
            self._by_rewards,
            self._by_v_out,
            by_i1,
            by_squares,
            self._by_further,
        )
        self._carry, by_duties = self._solver.pull_back(self._steps.pop(), given)
        if not self._steps:
            self._carry[:] = 0.0
        return by_duties
