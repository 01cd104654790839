"""The environment that the Stable-Baselines3 algorithms train on: one sample for each group, as features."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from inverter_agents._training.featuriser import Featuriser
from inverter_agents._training.learner import Problem
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase, VectorDiscreteAction

TYPICAL_REWARD = 0.5  # values start near their scale, so that early updates are not spent on an offset


class _Features(VectorWrapper):
    def __init__(self, env: VectorEnv, featurise: Featuriser) -> None:
        super().__init__(env)
        self._featurise = featurise
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (featurise.features.count,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        rows = options["reset_mask"] if options else np.ones(self.num_envs, bool)
        inverters = rows[:: self._featurise.features.groups]
        self._featurise.restart(inverters)
        fresh = self._featurise(observations, inverters)
        self._features: np.ndarray = fresh if rows.all() else np.where(rows[:, None], fresh, self._features)
        return self._features, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        meant = self._featurise.order[np.arange(self.num_envs), actions].astype(np.int64)
        observations, rewards, terminated, truncated, info = self.env.step(meant)
        self._features = self._featurise(observations)
        return self._features, rewards, terminated, truncated, info


def feature_env(problem: Problem, num_envs: int) -> SB3VecEnv:
    env = problem.practice().make(num_envs, autoreset_mode=AutoresetMode.DISABLED)
    view = VectorDiscreteAction(env, allow_off=False) if env.settings.three_wire else PerPhase(env)
    return SB3VecEnv(_Features(view, Featuriser(problem.features, env.settings.nominal, num_envs)))
