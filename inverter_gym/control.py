"""What this project's own policies share: checking inputs, batching, and carrying memory in `state`."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant.layout import BLOCK, OBSERVATION
from inverter_gym._plant.observation import block_units
from inverter_gym._support.memory import require_memory

State = tuple[np.ndarray, ...]


class WrongActionType(ValueError):
    def __init__(self, needed: str) -> None:
        super().__init__(f"this policy needs an environment made with action={needed!r}")
        self.needed = needed


def settings_of(env: Any) -> Settings:
    """The nominal configuration of an environment, vector environment or Stable-Baselines3 VecEnv."""
    base = getattr(env, "unwrapped", env)
    settings = getattr(base, "settings", None)
    if settings is None and hasattr(base, "get_attr"):
        settings = base.get_attr("settings")[0]
    if not isinstance(settings, Settings):
        raise ValueError(f"expected an InverterGym environment, got {env!r}")
    return settings


class Controller(ABC):
    """A policy that decides for each phase from that phase's block of the observation and its own memory."""

    action_type = "switches"
    options: dict[str, Any]  # the keyword arguments that rebuild it
    _memory_shape: tuple[int, ...] = ()  # for one phase; all zeros is a fresh start
    _memory_dtype: np.dtype = np.dtype(float)

    def __init__(self, env: Any) -> None:
        self._settings = settings_of(env)
        if self._settings.action != self.action_type:
            raise WrongActionType(self.action_type)
        self._units = block_units(self._settings)

    def predict(
        self,
        observation: np.ndarray,
        state: State | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, State]:
        """Actions of shape (3,) or (n, 3) for observations of shape (36,) or (n, 36), and the next state.

        Pass the state back at the next step. It is never changed in place.
        """
        blocks, memory = self._prepare(observation, state, episode_start)
        return self._finish(observation, *self._decide(blocks, memory))

    @abstractmethod
    def _decide(self, blocks: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An action and a new memory for each row of `blocks` (3n, 12) and of the `previous` memory."""

    def _finish(
        self, observation: np.ndarray, actions: np.ndarray, memory: np.ndarray
    ) -> tuple[np.ndarray, State]:
        state = memory.reshape(len(memory) // 3, 3, *self._memory_shape)
        return actions.reshape(*np.shape(observation)[:-1], 3), (state,)

    def _prepare(
        self, observation: np.ndarray, state: State | None, episode_start: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        values = np.array(observation, np.float32, order="C")
        if values.ndim not in (1, 2) or values.shape[-1] != OBSERVATION:
            raise ValueError(f"the observation must have shape (36,) or (n, 36), got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("the observation holds a value that is not finite")
        count = values.size // OBSERVATION
        shape = (count, 3, *self._memory_shape)
        rows = (3 * count, *self._memory_shape)
        if state is None:
            if (size := math.prod(shape) * self._memory_dtype.itemsize) > 1e8:
                require_memory(2 * size, f"this policy's state for {count:,} environments")
            return values.reshape(-1, BLOCK), np.zeros(rows, self._memory_dtype)

        given = state[0] if isinstance(state, tuple | list) and len(state) == 1 else None
        if not isinstance(given, np.ndarray) or given.shape != shape or given.dtype != self._memory_dtype:
            raise ValueError(
                f"state must come from this policy's last predict, for the same {count} observations"
            )
        memory = np.ascontiguousarray(given)
        if episode_start is not None:
            starts = np.asarray(episode_start, bool).reshape(-1)
            if len(starts) != count:
                raise ValueError(f"episode_start must hold {count} flags, got {len(starts)}")
            if starts.any():
                memory = memory.copy()
                memory[starts] = 0
        return values.reshape(-1, BLOCK), memory.reshape(rows)
