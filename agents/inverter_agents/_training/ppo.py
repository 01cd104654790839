"""Stable-Baselines3's PPO with one policy for all phases, from scratch or from a cloned policy."""

import math

import stable_baselines3 as sb3
from stable_baselines3.common.logger import Logger
from torch import nn

from inverter_agents._training.learner import Learner, Problem, cosine, load_layers
from inverter_agents._training.online import TYPICAL_REWARD, feature_env
from inverter_agents._training.recipes import PPO

_ROLLOUT_STEPS = 32
_FINE_TUNING = 0.1  # the share of the rate and the entropy bonus that a cloned policy gets


class ProximalPolicy(Learner):
    def __init__(self, problem: Problem, recipe: PPO) -> None:
        start = problem.start
        self._problem, self._recipe, self._cloned = problem, recipe, start is not None
        self._env = feature_env(problem, recipe.num_envs)
        samples = _ROLLOUT_STEPS * self._env.num_envs
        self._model = sb3.PPO(
            "MlpPolicy",
            self._env,
            n_steps=_ROLLOUT_STEPS,
            batch_size=math.gcd(samples, recipe.batch_size) if samples > recipe.batch_size else samples,
            n_epochs=4,
            gamma=recipe.gamma,
            gae_lambda=0.8,
            policy_kwargs={
                "net_arch": {"pi": problem.hidden, "vf": [64, 64]},
                "activation_fn": nn.ReLU,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        policy = self._model.policy
        self._actor = nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        nn.init.constant_(policy.value_net.bias, TYPICAL_REWARD / (1 - recipe.gamma))
        if start is not None:
            load_layers(self._actor, start.layers)
        super().__init__(policy, policy.optimizer)

    @property
    def network(self) -> nn.Module:
        return self._actor

    def learn(self, round_index: int) -> float:
        recipe, model = self._recipe, self._model
        # A cloned policy waits for one round while the critic catches up with it.
        warming_up = self._cloned and round_index == 0 and recipe.rounds > 1
        self._actor.requires_grad_(not warming_up)
        share = cosine(round_index / recipe.rounds) * (
            _FINE_TUNING if self._cloned and not warming_up else 1.0
        )
        model.lr_schedule = lambda _: recipe.learning_rate * share
        model.ent_coef = recipe.entropy * share
        self._env.seed(self._problem.episode_seed(round_index))
        model.learn(self._problem.practice().steps * self._env.num_envs, log_interval=10**9)
        return float(model.logger.name_to_value["train/value_loss"])
