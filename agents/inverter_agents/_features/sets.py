"""The feature sets by name, and running them on arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_agents._features import formulas
from inverter_gym._internal import block_units
from inverter_gym.control import Nominal


@dataclass(frozen=True)
class FeatureSet:
    formula: Callable[..., tuple[formulas.Values, formulas.Values]]
    count: int
    memory: int


FEATURE_SETS = {
    "instant": FeatureSet(formulas.instant, formulas.INSTANT_FEATURES, 0),
    "tracked": FeatureSet(formulas.tracked, formulas.TRACKED_FEATURES, formulas.TRACKED_MEMORY),
}


def suitable_features(nominal: Nominal) -> str:
    uncertain = any(vars(nominal.noise).values()) or any(vars(nominal.spread).values())
    return "tracked" if uncertain or nominal.delay >= nominal.dt / 2 else "instant"


def feature_constants(nominal: Nominal) -> dict[str, float]:
    return {name: getattr(nominal.circuit, name) for name in ("l1", "l2", "c", "u_dc", "r_load")} | {
        "dt": nominal.dt,
        "dead_time": nominal.dead_time,
        "omega": 2 * math.pi * nominal.reference.frequency,
        "delayed": float(nominal.delay >= nominal.dt / 2),
        "diodes": float(nominal.off_mode == "diodes"),
    }


class Featuriser:
    """Turns the successive observations of a batch into features, one row for each phase."""

    def __init__(self, name: str, nominal: Nominal, rows: int) -> None:
        self.features = FEATURE_SETS[name]
        constants = feature_constants(nominal)
        self._constants = [constants[key] for key in formulas.CONSTANTS]
        self._units = block_units(nominal).astype(np.float32)
        self._memory = np.zeros((self.features.memory, rows), np.float32)

    def __call__(self, observations: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """Features (rows, count). Only the memory of `rows` advances."""
        measured = (observations.reshape(-1, len(self._units)) * self._units).T[: formulas.MEASUREMENTS]
        features, memory = self.features.formula(self._constants, tuple(measured), tuple(self._memory))
        if memory:
            self._memory[:, rows] = np.array(memory)[:, rows]
        return np.stack(features, axis=1)

    def restart(self, rows: Any = slice(None)) -> None:
        self._memory[:, rows] = 0.0
