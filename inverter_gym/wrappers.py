"""Views of the environments for algorithms that need other action spaces."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from inverter_gym._envs.attributes import SettingAttributes
from inverter_gym._envs.spaces import action_space, block_space, mark, numeric, whole
from inverter_gym._envs.vector import InverterVectorEnv
from inverter_gym._plant.layout import BLOCK, BLOCK_NAMES
from inverter_gym._support import checks

__all__ = ["DiscreteAction", "PerPhase", "VectorDiscreteAction"]


def _modes(allow_off: bool) -> np.ndarray:
    return np.array(list(np.ndindex((3, 3, 3) if checks.flag("allow_off", allow_off) else (2, 2, 2))))


def _require_switches(view: object, space: spaces.Space) -> None:
    if space != action_space("switches"):
        raise ValueError(f"{type(view).__name__} needs action='switches', but the action space is {space}")


class DiscreteAction(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    """`Discrete(27)`: action 9a + 3b + c puts phases A, B, C in modes a, b, c.

    Without `allow_off` it is `Discrete(8)`, the usual voltage vectors, as 4a + 2b + c.
    """

    def __init__(self, env: gymnasium.Env, allow_off: bool = True) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, allow_off=allow_off)
        gymnasium.ActionWrapper.__init__(self, env)
        _require_switches(self, env.action_space)
        self._modes = _modes(allow_off)
        self.action_space = spaces.Discrete(len(self._modes))

    def action(self, action: Any) -> np.ndarray:
        return self._modes[whole(action, (), len(self._modes))]


class VectorDiscreteAction(SettingAttributes, gymnasium.vector.VectorActionWrapper):
    """`DiscreteAction` for a vector environment."""

    def __init__(self, env: VectorEnv, allow_off: bool = True) -> None:
        super().__init__(env)
        _require_switches(self, env.single_action_space)
        self._modes = _modes(allow_off)
        self.single_action_space = spaces.Discrete(len(self._modes))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> np.ndarray:
        return self._modes[whole(actions, (self.num_envs,), len(self._modes))]


class PerPhase(SettingAttributes, VectorWrapper):
    """Each phase as a sample of its own, with `Discrete(3)`, its block of the observation and its reward.

    Row 3i + k is phase k of inverter i. Seeds stay one for each inverter, and an inverter's three rows
    end and restart together. Other wrappers go around this one.
    """

    observation_names = BLOCK_NAMES

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, InverterVectorEnv):
            raise ValueError("PerPhase wraps the result of gymnasium.make_vec directly")
        super().__init__(env)
        _require_switches(self, env.single_action_space)
        self._batch = env._batch
        self.single_observation_space = block_space()
        self.single_action_space = spaces.Discrete(3)
        mark(env.settings, self.single_observation_space, self.single_action_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return 3 * self.env.num_envs

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
            if mask.shape != (self.num_envs,) or (mask != np.repeat(mask[::3], 3)).any():
                raise ValueError(f"reset_mask must hold {self.num_envs} booleans, equal within each inverter")
            options = options | {"reset_mask": mask[::3]}
        if options and np.shape(options.get("state", ())) == (self.num_envs, 3):
            options = options | {"state": np.reshape(options["state"], (-1, 3, 3))}
        observations, info = self.env.reset(seed=seed, options=options)
        return observations.reshape(-1, BLOCK), _split(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        modes = numeric(actions, (self.num_envs,)).reshape(-1, 3)
        observations, _, terminated, truncated, info = self.env.step(modes)
        rewards = self._batch.gather(lambda plant: plant.phases["reward"]).flatten()
        return (
            observations.reshape(-1, BLOCK),
            rewards,
            terminated.repeat(3),
            truncated.repeat(3),
            _split(info),
        )


def _split(info: dict[str, Any]) -> dict[str, Any]:
    """Give each phase its own part of the values that have one, and a copy of the others."""
    split: dict[str, Any] = {}
    for key, values in info.items():
        if key == "final_info":
            split[key] = _split(values)
        elif key == "final_obs":
            split[key] = np.full(3 * len(values), None, object)
            for row in np.flatnonzero(info["_final_obs"].repeat(3)):
                split[key][row] = values[row // 3].reshape(3, BLOCK)[row % 3]
        else:
            split[key] = values.repeat(3) if values.ndim == 1 else values.reshape(-1, *values.shape[2:])
    return split
