"""Features for training, from a batch's successive observations."""

from typing import Any

import numpy as np

from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.sets import FEATURE_SETS, feature_constants
from inverter_agents._programs import decision
from inverter_agents._programs.runner import Runner
from inverter_gym._internal import block_units, layout
from inverter_gym.control import Nominal


class Featuriser:
    """There is one row for each group: a phase, or on three wires an inverter.

    Attributes:
        order: for the last observations, the mode or voltage vector of each of a row's choices.
    """

    def __init__(self, name: str, nominal: Nominal, inverters: int) -> None:
        self.features = FEATURE_SETS[name]
        self._runner = Runner(decision.featurising(self.features, nominal, feature_constants(nominal)))
        self._units = block_units(nominal)[:MEASUREMENTS].astype(np.float32)
        self._memory = np.zeros(
            (inverters, 3 * decision.memory_size(self.features, nominal, None)), np.float32
        )

    def __call__(self, observations: np.ndarray, inverters: Any = slice(None)) -> np.ndarray:
        """Features and any penalties (rows, columns). Only the memory of `inverters` advances."""
        result = self._runner(
            observations.reshape(-1, 3, layout.BLOCK)[..., :MEASUREMENTS] * self._units, self._memory
        )
        self._memory[inverters] = result["memory"][inverters]
        self.order = result["order"].reshape(-1, self.features.choices).astype(np.int8)
        return result["features"].reshape(-1, self.features.columns)

    def restart(self, inverters: Any = slice(None)) -> None:
        self._memory[inverters] = 0.0


def as_indices(actions: np.ndarray, choices: int) -> np.ndarray:
    """Actions (..., 3) as each group's mode or voltage vector; -1 where a leg is off among 8 vectors."""
    if choices == 3:
        return actions
    modes = round(choices ** (1 / 3))
    return np.where((actions >= modes).any(axis=-1), -1, actions @ [modes**2, modes, 1])[..., None]
