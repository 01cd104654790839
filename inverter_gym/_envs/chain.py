"""Reaching through the wrappers around a vector environment."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward


def layers(env: VectorEnv) -> list[Any]:
    """The wrappers from the outermost in, and last the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, VectorWrapper) else [env]


class RewardTap(VectorWrapper):
    """Puts itself under the wrappers of `env`, to see the rewards before they change them.

    A wrapper of the class `source` makes rewards of its own, so the tap stays above it.

    Attributes:
        outermost: what to step in place of `env`.
        rewards: those of the last step.
    """

    def __init__(self, env: VectorEnv, source: type) -> None:
        chain = layers(env)
        depth = next((at for at, layer in enumerate(chain) if isinstance(layer, source)), len(chain) - 1)
        super().__init__(chain[depth])
        self.outermost = env if depth else self
        if depth:
            chain[depth - 1].env = self

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        self.rewards = np.array(result[1])
        return result


def reset_some(env: VectorEnv, mask: np.ndarray) -> tuple[Any, dict[str, Any]]:
    """A masked reset, which Gymnasium's normalisers would refuse, or apply to every environment."""
    chain = layers(env)
    frozen = {layer: layer.update_running_mean for layer in chain if isinstance(layer, NormalizeObservation)}
    sums = {layer: layer.accumulated_reward.copy() for layer in chain if isinstance(layer, NormalizeReward)}
    for layer in frozen:
        layer.update_running_mean = False  # the running environments' observations have been counted
        vars(layer)["reset"] = partial(VectorObservationWrapper.reset, layer)
    try:
        return env.reset(options={"reset_mask": mask})
    finally:
        for layer, updating in frozen.items():
            layer.update_running_mean = updating
            del vars(layer)["reset"]
        for scaler, accumulated in sums.items():
            scaler.accumulated_reward = np.where(mask, 0, accumulated)
