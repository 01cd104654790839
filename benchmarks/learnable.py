"""`make learnable`: plain PPO on each scenario's own observation and reward, with no features or teacher."""

import time

import gymnasium
import torch
from stable_baselines3 import PPO

import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase, VectorDiscreteAction
from tables import publish

STEPS, SEED = 1_500_000, 9000
RIVALS = {"Mixed": "mpc", "Overload": "mpc", "ThreeWire": "fcs-mpc", "SixPulse": "fcs-mpc"}


def learn(name: str) -> list[str]:
    coupled, started = RIVALS[name] == "fcs-mpc", time.monotonic()
    envs = gymnasium.make_vec(f"InverterGym/{name}-v0", 192 if coupled else 64, max_episode_steps=500)
    view = VectorDiscreteAction(envs, allow_off=False) if coupled else PerPhase(envs)
    options = {
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.9,
        "gae_lambda": 0.8,
        "ent_coef": 0.02,
    }
    model = PPO("MlpPolicy", SB3VecEnv(view), lambda left: 3e-3 * left, seed=0, **options).learn(STEPS)
    seconds = time.monotonic() - started
    result = inverter_gym.evaluate(
        name, {"ppo": model, "random": "random", "rival": RIVALS[name]}, episodes=16, seed=SEED
    )
    errors = [f"{result[label]['mae']:.2f}" for label in ("random", "ppo", "rival")]
    return [
        name,
        "`Discrete(8)`" if coupled else "`PerPhase`",
        f"{seconds:.0f}",
        *errors[:2],
        f"{errors[2]} (`{RIVALS[name]}`)",
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    headings = ["Scenario", "View", "Seconds", "MAE (V), `random`", "PPO", "A classical controller"]
    publish("docs/training.md", "learnable", headings, [learn(name) for name in RIVALS])
