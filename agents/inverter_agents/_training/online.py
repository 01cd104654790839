"""The environment that the Stable-Baselines3 algorithms train on: one sample for each phase, as features."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorWrapper
from gymnasium.vector.utils import batch_space

from inverter_agents._features.sets import Featuriser
from inverter_agents._training.learner import Problem
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase

TYPICAL_REWARD = 0.5  # values start near their scale, so that early updates are not spent on an offset


class _Features(VectorWrapper):
    def __init__(self, env: PerPhase, featurise: Featuriser) -> None:
        super().__init__(env)
        self._featurise = featurise
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (featurise.features.count,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        rows = options["reset_mask"] if options else np.ones(self.num_envs, bool)
        self._featurise.restart(rows)
        fresh = self._featurise(observations, rows)
        self._features: np.ndarray = fresh if rows.all() else np.where(rows[:, None], fresh, self._features)
        return self._features, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._features = self._featurise(observations)
        return self._features, rewards, terminated, truncated, info


def feature_env(problem: Problem, num_envs: int) -> SB3VecEnv:
    env = problem.practice().make(num_envs, autoreset_mode=AutoresetMode.DISABLED)
    return SB3VecEnv(
        _Features(PerPhase(env), Featuriser(problem.features, env.settings.nominal, 3 * num_envs))
    )
