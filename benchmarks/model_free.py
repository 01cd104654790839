"""Stable-Baselines3's SAC and PPO on UPS-v0, tuned for the lowest error after a few minutes on one core.

Both share one network between the phases, correct the reference's own duty, see the carrier's direction and a few
past frames, and learn from a cost on each phase's true error in place of the environment's reward.
The search tried 16 settings of PPO and 17 of SAC, each in one run of 25 to 100 s, scored on seeds 9000 to 9015.
It varied the cost, frames, input scale, exploration, gamma, learning rate, activation, batch size and number of
inverters; for SAC also the width, critics, tau, n-step returns, gradient steps and the correction's size.
"""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecEnv

import inverter_gym

ENV = "InverterGym/UPS-v0"
EPISODES, EVALUATION_SEED, CHECKPOINTS = 16, 0, 8
BLOCK = 12  # observations for each phase
TRAINING_SEED = 1_000_000  # far from the episodes of evaluation and tuning


class Recipe(NamedTuple):
    frames: int
    error_gain: float  # on the observation's errors, which are small under good control
    cost: Callable[[np.ndarray], np.ndarray]  # of the absolute error in volts
    learning_rate: float  # at the start; it falls evenly to zero
    options: dict[str, Any]
    network: dict[str, Any]


INVERTERS, EPISODE_STEPS = 256, 2000
LARGEST_CORRECTION = 0.5  # of the rail
RECIPES = {
    "PPO": Recipe(
        frames=6,
        error_gain=10,
        cost=lambda volts: volts / 10,
        learning_rate=5e-3,
        options={"n_steps": 16, "n_epochs": 4, "batch_size": 2048, "gamma": 0.8, "gae_lambda": 0.8},
        network={"net_arch": [64, 64], "log_std_init": -1.6},
    ),
    "SAC": Recipe(
        frames=4,
        error_gain=4,
        cost=lambda volts: np.log1p(volts / 20),
        learning_rate=3e-3,
        options={
            "batch_size": 256,
            "gamma": 0.8,
            "tau": 0.05,
            "ent_coef": "auto_0.02",
            "target_entropy": -1.3,
            "learning_starts": 2000,
        },
        network={"net_arch": [64, 64]},
    ),
}


class PhaseView:
    """Each phase as a sample for one shared network, which corrects the reference's own duty."""

    def __init__(self, recipe: Recipe, units: np.ndarray) -> None:
        self.recipe, self.units = recipe, units[:BLOCK]

    def reference_duty(self, observations: np.ndarray) -> np.ndarray:
        *_, u_dc, v_ref = (observations.reshape(-1, BLOCK) * self.units).T[:7]
        return v_ref / u_dc

    def features(self, observations: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The carrier's direction, the reference, and the latest frames of what changes fast."""
        i1, i2, _, _, _, _, _, dv_ref, last_duty, *errors = observations.reshape(-1, BLOCK).T
        duty = self.reference_duty(observations)
        # There are two steps in each period of the carrier.
        carrier = np.ones_like(duty) if previous is None else -previous[:, 0]
        # The factors bring each entry to about unit size.
        frame = [i1, i2, 5 * (last_duty - duty), *(self.recipe.error_gain * error for error in errors)]
        newest = np.stack([carrier, duty, dv_ref / 3, *frame], axis=1)
        older = len(frame) * (self.recipe.frames - 1)
        history = np.zeros((len(duty), older)) if previous is None else previous[:, 3 : 3 + older]
        return np.concatenate([newest, history], axis=1, dtype=np.float32)

    def duties(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        duties = self.reference_duty(observations) + LARGEST_CORRECTION * actions[:, 0]
        return duties.clip(-1, 1).reshape(-1, 3)


class PhaseEnvs(VecEnv):
    """`PerPhase` takes no duties, so this splits the phases. Nothing trips, so all episodes end together."""

    def __init__(self, recipe: Recipe, seed: int) -> None:
        self.envs = gymnasium.make_vec(ENV, INVERTERS, max_episode_steps=EPISODE_STEPS, diagnostics=True)
        self.view = PhaseView(recipe, self.envs.unwrapped.observation_units)
        self.envs.reset(seed=TRAINING_SEED + seed * INVERTERS)
        rows, width = self.reset().shape
        super().__init__(rows, spaces.Box(-np.inf, np.inf, (width,)), spaces.Box(-1, 1, (1,)))

    def reset(self) -> np.ndarray:
        self.observations, _ = self.envs.reset()
        self.features = self.view.features(self.observations, None)
        return self.features

    def step_async(self, actions: np.ndarray) -> None:
        self.duties = self.view.duties(self.observations, actions)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        self.observations, _, _, truncated, info = self.envs.step(self.duties)
        self.features = self.view.features(self.observations, self.features)
        rewards = -self.view.recipe.cost(np.abs(info["v_out"] - info["v_ref"]).ravel())
        infos = [{}] * self.num_envs
        if truncated.all():
            infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in self.features]
            self.reset()
        return self.features, rewards.astype(np.float32), truncated.repeat(3), infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name)] * self.num_envs

    def close(self) -> None:
        self.envs.close()

    set_attr = env_method = env_is_wrapped = None  # abstract in VecEnv, and unused in training


class PhasePolicy:
    action_type = "duty"

    def __init__(self, view: PhaseView, network: Any) -> None:
        self.view, self.network = view, network

    def predict(self, observations: np.ndarray, state: Any = None, **_: Any) -> tuple[np.ndarray, np.ndarray]:
        features = self.view.features(observations, state)
        actions, _ = self.network.predict(features, deterministic=True)
        return self.view.duties(observations, actions), features


def curve(
    algorithm: str, seed: int, seconds: float, evaluation_seed: int = EVALUATION_SEED
) -> list[tuple[float, float, float]]:
    """Train for `seconds` of processor time. Gives (training seconds, mae, steady_rms_error) at each doubling."""
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # the checks cost training time
    recipe, points = RECIPES[algorithm], []
    due = [seconds / 2**halvings for halvings in reversed(range(CHECKPOINTS))]
    envs = PhaseEnvs(recipe, seed)

    def trained() -> float:
        return time.process_time() - started

    def evaluate_if_due(*_: Any) -> bool:
        nonlocal started
        if (now := trained()) >= due[len(points)]:
            policies = {algorithm: PhasePolicy(envs.view, model.policy)}
            result = inverter_gym.evaluate(ENV, policies, episodes=EPISODES, seed=evaluation_seed)[algorithm]
            points.append((now, result["mae"], result["steady_rms_error"]))
            started = time.process_time() - now
        return len(points) < len(due)

    started = time.process_time()
    model = {"PPO": PPO, "SAC": SAC}[algorithm](
        "MlpPolicy",
        envs,
        learning_rate=lambda _: recipe.learning_rate * max(1 - trained() / seconds, 0),
        policy_kwargs=recipe.network | {"optimizer_kwargs": {"fused": True}},
        seed=seed,
        device="cpu",
        **recipe.options,
    )
    started = time.process_time()  # the first optimiser imports much of torch, which is not training
    model.learn(sys.maxsize, callback=evaluate_if_due)
    envs.close()
    return points
