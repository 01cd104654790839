"""What the learned policies share: a file, a guard, and a program that is run or exported."""

import hashlib
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.guard import guard_limit, guard_shares, in_si_units
from inverter_agents._policies.guard_cautions import guard_cautions
from inverter_agents._programs.network import Layer
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program
from inverter_gym._internal import checks
from inverter_gym.control import Controller, Measurements, Nominal, State


class NetworkPolicy(Controller):
    """A small network that runs in compiled code. `inverter_gym.make_policy` and `train` make these.

    Attributes:
        metadata: the policy file's, with the recipe and the learning curve under "training".
    """

    memory_dtype = np.float32
    _fills_in = False  # its program does, so that an export holds the stand-ins too
    _layers: list[Layer]  # as they run on this circuit
    _learned_limit: float | None = None  # in A, if the network holds one by itself
    _period: float  # the control period that it is made for, in s

    def __init__(self, env: Any, file: PolicyFile, guard: bool | None, current_limit: float | None) -> None:
        super().__init__(env)
        self._file, self.metadata, self._given = file, file.metadata, (guard, current_limit)
        if guard is None:
            has_limit = self.nominal.current_limit is not None
            guard = current_limit is not None or (has_limit and self._is_guarded_unasked)
        self._limit = guard_limit(self.nominal, current_limit) if checks.flag("guard", guard) else None
        self.options = {"current_limit": self._limit} if self._limit else {}

    @property
    @abstractmethod
    def _is_guarded_unasked(self) -> bool:
        """Whether an environment's current limit is enough to give it the guard."""

    @abstractmethod
    def _program(self) -> Program: ...

    def _describe_weights(self, *weights: np.ndarray) -> None:
        digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, weights))).hexdigest()[:16]
        self.options = {"weights_sha256": digest} | self.options

    def _set_memory(self, values: int) -> None:
        """So many for each phase are the program's. With a guard, one more column counts its acts."""
        self._kept, self.memory_shape = values, (3, values + bool(self._limit))

    def _cautions_on(self, here: Nominal) -> list[str]:
        return (self._guard_cautions(here, self._limit) if self._limit else []) + self._file.cautions_on(here)

    def _guard_cautions(self, here: Nominal, limit: float) -> list[str]:
        return guard_cautions(here, limit)

    @property
    def needs_state(self) -> bool:
        return self._kept > 0

    def rebuilt(self, env: Any, current_limit: float | None = None) -> Self:
        """The same weights for another environment; with a `current_limit` in A, behind a guard of that."""
        return type(self)(env, self._file, *(self._given if current_limit is None else (True, current_limit)))

    def guard_share(self, state: State) -> np.ndarray | None:
        """For each inverter, the share of its decisions that the guard has changed; None without a guard."""
        return guard_shares(state[0][..., -1]) if self._limit else None

    def _run(
        self, runner: Runner, measured: Measurements, memory: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`decide`, by the program."""
        result, following = runner(in_si_units(measured), memory[..., : self._kept]), np.empty_like(memory)
        following[..., : self._kept] = result["memory"].reshape(len(memory), 3, self._kept)
        if self._limit:
            following[..., -1] = memory[..., -1] + result["guarded"] * [1, 0, 0] + [0, 1, 0]
        actions = result["duties"].copy() if self.action_type == "duty" else result["modes"].astype(np.int64)
        return actions, following
