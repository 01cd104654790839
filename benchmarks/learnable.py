"""`make learnable`: plain PPO on each scenario's own observation and reward, with no features or teacher.

Name scenarios, as in `python benchmarks/learnable.py UPS`, to renew their rows alone.
"""

import re
import sys
import time

import gymnasium
import torch
from stable_baselines3 import PPO

import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase, VectorCarrierPosition, VectorDiscreteAction
from tables import ROOT, publish

PAGE = "docs/learning.md"
STEPS, TUNING_SEED = 1_500_000, 9000
RIVALS = {"Mixed": "mpc", "Overload": "mpc", "ThreeWire": "fcs-mpc", "SixPulse": "fcs-mpc"}
SHARED = {"n_steps": 32, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.8}


def learn_switches(name: str) -> list[str]:
    coupled, started = RIVALS[name] == "fcs-mpc", time.monotonic()
    envs = gymnasium.make_vec(f"InverterGym/{name}-v0", 192 if coupled else 64, max_episode_steps=500)
    view = VectorDiscreteAction(envs, allow_off=False) if coupled else PerPhase(envs)
    options = SHARED | {"batch_size": 1024, "ent_coef": 0.02}
    model = PPO("MlpPolicy", SB3VecEnv(view), lambda left: 3e-3 * left, seed=0, **options).learn(STEPS)
    seconds = time.monotonic() - started
    result = inverter_gym.evaluate(
        name, {"ppo": model, "random": "random", "rival": RIVALS[name]}, episodes=16, seed=TUNING_SEED
    )
    errors = [f"{result[label]['mae']:.2f}" for label in ("random", "ppo", "rival")]
    return [
        name,
        "`Discrete(8)`" if coupled else "`PerPhase`",
        f"{seconds:.0f}",
        *errors[:2],
        f"{errors[2]} (`{RIVALS[name]}`)",
    ]


def duty_model(name: str, seed: int, sees_carrier: bool = True) -> PPO:
    envs = gymnasium.make_vec(f"InverterGym/{name}-v0", 128, max_episode_steps=2000)
    view = VectorCarrierPosition(envs) if sees_carrier else envs
    options = SHARED | {"batch_size": 512, "policy_kwargs": {"log_std_init": -2.5}}
    return PPO("MlpPolicy", SB3VecEnv(view), lambda left: 2e-3 * left, seed=seed, **options)


def learn_duties(name: str) -> list[str]:
    started = time.process_time()
    first = duty_model(name, 0).learn(STEPS)
    seconds = time.process_time() - started
    policies = {
        "random": "random",
        "untrained": duty_model(name, 0),
        "seed 0": first,
        "seed 1": duty_model(name, 1).learn(STEPS),
        "blind": duty_model(name, 0, sees_carrier=False).learn(STEPS),
        "pr-pwm": "pr-pwm",
    }
    result = inverter_gym.evaluate(name, policies, episodes=32, seed=0)
    print(result)
    cells = [f"{result[label]['mae']:.2f} / {result[label]['steady_rms_error']:.2f}" for label in policies]
    return [name, f"{seconds:.0f}", *cells]


def learn_grid(name: str) -> list[str]:
    started, envs = time.process_time(), gymnasium.make_vec(f"InverterGym/{name}-v0", 192)
    view = envs if envs.settings.levels == 3 else VectorDiscreteAction(envs, allow_off=False)
    options = SHARED | {"gamma": 0.95, "gae_lambda": 0.9, "batch_size": 1024, "ent_coef": 0.01}
    model = PPO("MlpPolicy", SB3VecEnv(view), lambda left: 3e-3 * left, seed=0, **options).learn(2 * STEPS)
    seconds = time.process_time() - started
    result = inverter_gym.evaluate(
        name, {"ppo": model, "fcs-mpc": "fcs-mpc", "random": "random"}, episodes=16
    )
    print(result)
    ppo = result["ppo"]
    return [
        name,
        f"{seconds:.0f}",
        " / ".join(f"{result[label]['return']:.0f}" for label in ("ppo", "fcs-mpc", "random")),
        " / ".join(f"{100 * result[label]['trd']:.2f}" for label in ("ppo", "fcs-mpc")),
        f"{ppo['switching_frequency'] / envs.settings.switching_budget:.2f}",
        f"{ppo['peak_current']:.1f}",
        str(ppo["tripped_episodes"]),
    ]


# For each table: what gives a row, its scenarios, and its headings after the first.
TABLES = {
    "switches": (
        learn_switches,
        list(RIVALS),
        ["View", "Seconds", "MAE (V), `random`", "PPO", "A classical controller"],
    ),
    "duties": (
        learn_duties,
        ["UPS", "UPSThreeWire"],
        ["Seconds", "`random`", "Untrained", "PPO, seed 0", "Seed 1", "Seed 0, no wrapper", "`pr-pwm`"],
    ),
    "grid": (
        learn_grid,
        ["GridFollowing", "RideThrough", "ThreeLevel"],
        [
            "Seconds",
            "Return: PPO / `fcs-mpc` / `random`",
            "TRD (%): PPO / `fcs-mpc`",
            "Switching over the budget",
            "Peak i1 (A)",
            "Trips",
        ],
    ),
}


def published_rows() -> dict[str, list[str]]:
    lines = re.findall(r"^\|(.*)\|$", (ROOT / PAGE).read_text("utf-8"), re.M)
    rows = [[cell.strip() for cell in line.split("|")] for line in lines]
    return {row[0]: row for row in rows}


if __name__ == "__main__":
    torch.set_num_threads(1)
    table_of = {name: table for table, (_, names, _) in TABLES.items() for name in names}
    if unknown := set(sys.argv[1:]) - set(table_of):
        raise SystemExit(f"no row for {', '.join(unknown)}; the rows are {', '.join(table_of)}")
    for name in sys.argv[1:] or table_of:
        learn, names, headings = TABLES[table_of[name]]
        row = learn(name)
        rows = published_rows() | {name: row}
        publish(PAGE, table_of[name], ["Scenario", *headings], [rows[each] for each in names if each in rows])
