"""Stable-Baselines3's DQN with one Q-network for all phases."""

from typing import Any

import numpy as np
import stable_baselines3 as sb3
from stable_baselines3.common.logger import Logger
from torch import nn

from inverter_agents._training.learner import Learner, Problem, cosine, linear_layers
from inverter_agents._training.online import TYPICAL_REWARD, feature_env
from inverter_agents._training.recipes import DQN

_REPLAY_SIZE = 400_000
_REPLAY_FIELDS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_TARGET_EVERY = 32  # steps of the batch; it divides a practice episode
_EXPLORATION = 0.1


class _IndependentDQN(sb3.DQN):
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> Any:
        """Explore in each environment by itself; the base class does so in all at once."""
        actions, state = self.policy.predict(observation, state, episode_start, deterministic=True)
        explore = np.random.random(len(actions)) < _EXPLORATION * (not deterministic)
        return np.where(explore, np.random.randint(self.action_space.n, size=len(actions)), actions), state  # type: ignore[attr-defined]


class DeepQ(Learner):
    def __init__(self, problem: Problem, recipe: DQN) -> None:
        self._problem, self._recipe = problem, recipe
        self._env = feature_env(problem, recipe.num_envs)
        self._model = _IndependentDQN(
            "MlpPolicy",
            self._env,
            buffer_size=_REPLAY_SIZE,
            learning_starts=0,
            batch_size=recipe.batch_size,
            gamma=recipe.gamma,
            train_freq=1,
            gradient_steps=3,
            target_update_interval=_TARGET_EVERY * self._env.num_envs,
            policy_kwargs={"net_arch": problem.hidden, "optimizer_kwargs": {"fused": True}},
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        for network in (self._model.q_net, self._model.q_net_target):
            nn.init.constant_(linear_layers(network)[-1].bias, TYPICAL_REWARD / (1 - recipe.gamma))
        replay = {name: getattr(self._model.replay_buffer, name) for name in _REPLAY_FIELDS}
        super().__init__(self._model.policy, self._model.policy.optimizer, replay)

    @property
    def network(self) -> nn.Module:
        return self._model.q_net

    def learn(self, round_index: int) -> float:
        model, replay, steps = self._model, self._model.replay_buffer, self._problem.practice().steps
        assert replay is not None
        for name, values in self.arrays.items():  # a checkpoint may have replaced them
            setattr(replay, name, values)
        model._n_calls = stored = round_index * steps
        replay.pos, replay.full = stored % replay.buffer_size, stored >= replay.buffer_size
        model.lr_schedule = lambda _: self._recipe.learning_rate * cosine(round_index / self._recipe.rounds)
        self._env.seed(self._problem.episode_seed(round_index))
        model.learn(steps * self._env.num_envs, log_interval=10**9)
        return float(model.logger.name_to_value["train/loss"])
