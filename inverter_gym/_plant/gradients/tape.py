"""Steps forward and then back, for a trainer that runs many small batches and cannot afford their checks."""

import numpy as np

from inverter_gym._plant.batch import Batch
from inverter_gym._plant.gradients.backward import Results
from inverter_gym._plant.gradients.linearise import Differentiator, Linearised
from inverter_gym._plant.step import STEP


class Tape:
    """For a batch whose members share their settings, and whose episodes do not end meanwhile.

    Attributes:
        plant: the batch's only one.
    """

    def __init__(self, batch: Batch) -> None:
        ((self.plant, _),), self._differentiator = batch.cohorts, Differentiator(batch)
        self._steps: list[Linearised] = []
        width = self._differentiator.solver(self.plant.tables).carry_width
        self._carry = np.zeros((batch.count, width))
        self._by_rewards, self._by_v_out = np.zeros(batch.count), np.zeros((batch.count, 3))

    def step(self, duties: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From float64 duties (n, 3) within ±1 to the observations, i1 and the mean squared errors."""
        step = Linearised(self._differentiator)
        step.run(self.plant, slice(None), STEP, duties, 1)
        self._steps.append(step)
        return step.observations_as(np.float32), step.truth("i1"), step.squared_error

    def pull_back(self, by_observations: np.ndarray, by_i1: np.ndarray, by_squares: np.ndarray) -> np.ndarray:
        """Take the latest step off. From the gradients by its results, as float64, to those by its duties."""
        step = self._steps.pop()
        given = Results(self._carry, by_observations, self._by_rewards, self._by_v_out, by_i1, by_squares)
        self._carry, by_duties = step.pull_back(step.kept, given)
        if not self._steps:
            self._carry[:] = 0.0
        return by_duties
