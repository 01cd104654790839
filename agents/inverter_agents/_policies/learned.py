"""Learned policies, run in compiled code without torch."""

import hashlib
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from inverter_agents._features.formulas import CONSTANTS, MEASUREMENTS
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies import kernel
from inverter_agents._policies.duty import DutyPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.guard import CurrentGuard, guard_limit, guard_shares, in_si_units
from inverter_agents._policies.guard_cautions import guard_cautions
from inverter_agents._programs import decision
from inverter_agents._programs.network import pack_layers
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program
from inverter_gym._internal import LANES, block_units, checks, phase_rows
from inverter_gym.control import Controller, Measurements, Nominal, State


class LearnedPolicy(Controller):
    """One small network: shared by the phases on four wires, for all three on three.

    `inverter_gym.make_policy` and `train` make these.

    Attributes:
        metadata: the policy file's, with the recipe and the learning curve under "training".
    """

    memory_dtype = np.float32
    _fills_in = False  # its program does, so that an export holds the stand-ins too

    def __init__(
        self, env: Any, file: PolicyFile, guard: bool | None = None, current_limit: float | None = None
    ) -> None:
        self._features = features = FEATURE_SETS[file.metadata["features"]]
        self.wirings = (features.wiring,)
        super().__init__(env)
        self._file, self.metadata = file, file.metadata
        self._weights, self._widths = pack_layers(file.layers)
        self.options = {"weights_sha256": hashlib.sha256(self._weights.tobytes()).hexdigest()[:16]}
        self._given = (guard, current_limit)
        if guard is None:
            guard = current_limit is not None or (features.scales and self.nominal.current_limit is not None)
        self._limit = guard_limit(self.nominal, current_limit) if checks.flag("guard", guard) else None
        if self._limit:
            self.options["current_limit"] = self._limit

        # The first two feature sets have a kernel of their own, which is quicker than a program.
        programmed = features.scales or self._limit or self._stand_ins.names
        self._runner = Runner(self._program(), file.layers) if programmed else None
        self._kept = decision.memory_size(features, self.nominal, self._limit)
        self.memory_shape = (3, self._kept + bool(self._limit))  # the last column counts the guard's acts
        self._constants = np.array([file.metadata["constants"][name] for name in CONSTANTS], float)
        self._measurement_units = block_units(self.nominal)[:MEASUREMENTS].astype(np.float32)

        for caution in self._cautions_on(self.nominal):
            warnings.warn(caution, stacklevel=2)

    def _cautions_on(self, here: Nominal) -> list[str]:
        return (guard_cautions(here, self._limit) if self._limit else []) + self._file.cautions_on(here)

    @property
    def needs_state(self) -> bool:
        return self._kept > 0

    def _program(self) -> Program:
        return decision.deciding(self._features, self.nominal, self.metadata["constants"], self._limit)

    def rebuilt(self, env: Any) -> "LearnedPolicy":
        """The same weights for another environment."""
        return LearnedPolicy(env, self._file, *self._given)

    def guard_share(self, state: State) -> np.ndarray | None:
        """For each inverter, the share of its decisions that the guard has changed; None without a guard."""
        return guard_shares(state[0][..., -1]) if self._limit else None

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        following = np.empty(memory.shape, np.float32)
        if self._runner is None:
            actions = np.empty((len(memory), 3), np.int64)
            buffers = np.zeros((3, max(self._widths.max(), MEASUREMENTS + self._kept), LANES), np.float32)
            model = (self._constants, self._weights, self._widths, self._measurement_units)
            rows = (phase_rows(measured.blocks), phase_rows(memory), phase_rows(following))
            kernel.predict(*model, *rows, buffers, actions.ravel())
            return actions, following
        result = self._runner(in_si_units(measured), memory[..., : self._kept])
        following[..., : self._kept] = result["memory"].reshape(len(memory), 3, self._kept)
        if self._limit:
            following[..., -1] = memory[..., -1] + result["guarded"] * [1, 0, 0] + [0, 1, 0]
        return result["modes"].astype(np.int64), following


def load_policy(
    path: str | os.PathLike[str], env: Any, guard: bool | None = None, current_limit: float | None = None
) -> Controller:
    """A duty policy has learned its own limit, so it gets a guard only on request."""
    file = PolicyFile.read(Path(path))
    if file.shortcut is None:
        return LearnedPolicy(env, file, guard, current_limit)
    is_guarded = current_limit is not None if guard is None else checks.flag("guard", guard)
    policy = DutyPolicy(env, file)
    return CurrentGuard(env, policy, current_limit) if is_guarded else policy
