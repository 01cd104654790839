"""Learned policies on features that were designed by hand, and opening any policy file."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from inverter_agents._features.formulas import CONSTANTS, MEASUREMENTS
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies import kernel
from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.guard_cautions import choice_guard_cautions
from inverter_agents._policies.recurrent import RecurrentPolicy
from inverter_agents._programs import decision
from inverter_agents._programs.network import pack_layers
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program
from inverter_gym import control
from inverter_gym._internal import LANES, block_units, phase_rows
from inverter_gym.control import Measurements, Nominal


class LearnedPolicy(NetworkPolicy):
    """One network that sets the switches: shared by the phases on four wires, for all three on three."""

    def __init__(
        self, env: Any, file: PolicyFile, guard: bool | None = None, current_limit: float | None = None
    ) -> None:
        self._features = features = FEATURE_SETS[file.metadata["features"]]
        self.wirings, self.tracks = (features.wiring,), (features.tracks,)
        self.leg_levels = (features.levels,)
        self.needed_sensors = features.needed_sensors(control.nominal(env))
        super().__init__(env, file, guard, current_limit)
        if features.on_grid:
            file.require_grid_like(self.nominal)
        self._layers, (self._weights, self._widths) = file.layers, pack_layers(file.layers)
        self._period = self.nominal.dt if features.scales else file.metadata["constants"]["dt"]
        self._describe_weights(self._weights)

        # The first two feature sets have a kernel of their own, which is quicker than a program.
        programmed = features.scales or self._limit or self._stand_ins.names
        self._runner = Runner(self._program(), file.layers) if programmed else None
        self._set_memory(decision.memory_size(features, self.nominal, self._limit))
        self._constants = np.array([file.metadata["constants"][name] for name in CONSTANTS], float)
        self._measurement_units = block_units(self.nominal)[:MEASUREMENTS].astype(np.float32)

        for caution in self._cautions_on(self.nominal):
            warnings.warn(caution, stacklevel=2)

    @property
    def _is_guarded_unasked(self) -> bool:
        return self._features.scales

    def _guard_cautions(self, here: Nominal, limit: float) -> list[str]:
        return choice_guard_cautions(here) if self._features.on_grid else super()._guard_cautions(here, limit)

    def _program(self) -> Program:
        return decision.deciding(self._features, self.nominal, self.metadata["constants"], self._limit)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._runner is not None:
            return self._run(self._runner, measured, memory)
        actions, following = np.empty((len(memory), 3), np.int64), np.empty(memory.shape, np.float32)
        buffers = np.zeros((3, max(self._widths.max(), MEASUREMENTS + self._kept), LANES), np.float32)
        model = (self._constants, self._weights, self._widths, self._measurement_units)
        rows = (phase_rows(measured.blocks), phase_rows(memory), phase_rows(following))
        kernel.predict(*model, *rows, buffers, actions.ravel())
        return actions, following


def load_policy(
    path: str | os.PathLike[str], env: Any, guard: bool | None = None, current_limit: float | None = None
) -> NetworkPolicy:
    file = PolicyFile.read(Path(path))
    return (LearnedPolicy if file.shortcut is None else RecurrentPolicy)(env, file, guard, current_limit)
