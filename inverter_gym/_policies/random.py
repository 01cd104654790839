"""The `random` policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inverter_gym._support.rng import draw_uniform
from inverter_gym._support.seeds import stream_states
from inverter_gym.control import Controller, Measurements, State, nominal


class RandomPolicy(Controller):
    """Uniform actions of whichever type the environment takes.

    Each phase has a random stream of its own in `state`, so an episode does not depend on its batch.
    """

    memory_shape, memory_dtype = (3,), np.uint64
    needed_sensors, tracks, leg_levels = (), ("voltage", "current"), (2, 3)
    needs_state = _reads_observations = False

    def __init__(self, env: Any, seed: int = 0) -> None:
        self.action_type = nominal(env).action
        super().__init__(env)
        self.options = {"seed": seed}
        self._offset = stream_states([seed])[0] >> np.uint64(1)
        self._generator = np.random.default_rng(seed)

    def initial_state(self, seeds: Sequence[int]) -> State:
        """The state that ties each episode's actions to its seed."""
        return (np.stack([stream_states(seeds, purpose) for purpose in (1, 2, 3)], axis=1) ^ self._offset,)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory = memory.copy()
        if (fresh := memory == 0).any():
            memory[fresh] = self._generator.integers(1, 2**64, fresh.sum(), np.uint64)
        draws = np.empty(memory.shape)
        draw_uniform(memory.ravel(), draws.ravel())
        if self.action_type == "duty":
            return (2 * draws - 1).astype(np.float32), memory
        return (3 * draws).astype(np.int64), memory
