"""The feature sets by name, and running them on arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_agents._features import formulas
from inverter_gym._config.settings import Settings
from inverter_gym._plant.observation import block_units


@dataclass(frozen=True)
class FeatureSet:
    formula: Callable[..., tuple[formulas.Values, formulas.Values]]
    count: int
    memory: int


FEATURE_SETS = {
    "instant": FeatureSet(formulas.instant, formulas.INSTANT_FEATURES, 0),
    "tracked": FeatureSet(formulas.tracked, formulas.TRACKED_FEATURES, formulas.TRACKED_MEMORY),
}


def suitable_features(settings: Settings) -> str:
    uncertain = any(vars(settings.noise).values()) or any(vars(settings.spread).values())
    return "tracked" if uncertain or settings.delay >= settings.dt / 2 else "instant"


def feature_constants(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings.circuit, name) for name in ("l1", "l2", "c", "u_dc", "r_load")} | {
        "dt": settings.dt,
        "dead_time": settings.dead_time,
        "omega": 2 * math.pi * settings.reference.frequency,
        "delayed": float(settings.delay >= settings.dt / 2),
        "diodes": float(settings.off_mode == "diodes"),
    }


class Featuriser:
    """Turns the successive observations of a batch into features, one row for each phase."""

    def __init__(self, name: str, settings: Settings, rows: int) -> None:
        self.features = FEATURE_SETS[name]
        constants = feature_constants(settings)
        self._constants = [constants[key] for key in formulas.CONSTANTS]
        self._units = block_units(settings).astype(np.float32)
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
