"""Learned policies, run in compiled code without torch."""

import hashlib
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from inverter_agents._features.formulas import CONSTANTS, MEASUREMENTS
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies import kernel as network
from inverter_agents._policies.file import Layer, PolicyFile, plant_differences
from inverter_gym._internal import LANES, block_units, phase_rows
from inverter_gym.control import Controller, Measurements


class LearnedPolicy(Controller):
    """One small network, shared by the phases. `inverter_gym.make_policy` and `train` make these.

    Attributes:
        metadata: the policy file's, with the recipe and the learning curve under "training".
    """

    wirings = ("four-wire",)
    memory_dtype = np.float32

    def __init__(self, env: Any, file: PolicyFile) -> None:
        super().__init__(env)
        self._file, self.metadata = file, file.metadata
        features = FEATURE_SETS[file.metadata["features"]]
        self.memory_shape = (3, features.memory)
        self._constants = np.array([file.metadata["constants"][name] for name in CONSTANTS], float)
        self._measurement_units = block_units(self.nominal)[:MEASUREMENTS].astype(np.float32)
        self._weights, self._widths = _pack(file.layers)
        self._buffer_shape = (3, max(self._widths.max(), MEASUREMENTS + features.memory), LANES)
        self.options = {"weights_sha256": hashlib.sha256(self._weights.tobytes()).hexdigest()[:16]}

        if changed := plant_differences(file.metadata["plant"], self.nominal):
            warnings.warn(f"the policy was trained on a different circuit: {changed}", stacklevel=2)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions, following = np.empty((len(memory), 3), np.int64), np.empty(memory.shape, np.float32)
        buffers = np.zeros(self._buffer_shape, np.float32)
        model = (self._constants, self._weights, self._widths, self._measurement_units)
        rows = (phase_rows(measured.blocks), phase_rows(memory), phase_rows(following))
        network.predict(*model, *rows, buffers, actions.ravel())
        return actions, following


def load_policy(path: str | os.PathLike[str], env: Any) -> LearnedPolicy:
    return LearnedPolicy(env, PolicyFile.read(Path(path)))


def _pack(layers: list[Layer]) -> tuple[np.ndarray, np.ndarray]:
    """The weights in the order that the kernel reads them, and the padded widths."""
    widths, parts = [layers[0][0].shape[1]], []
    for weight, bias in layers:
        padded = np.zeros((len(bias) + -len(bias) % network.OUTPUT_GROUP, 1 + widths[-1]), np.float32)
        padded[: len(bias), : 1 + weight.shape[1]] = np.column_stack([bias, weight])
        parts.append(padded.reshape(-1, network.OUTPUT_GROUP, padded.shape[1]).transpose(0, 2, 1).ravel())
        widths.append(len(padded))
    return np.concatenate(parts), np.array(widths)
