"""`make recipes`: train every recipe with three seeds, and compare each with its baseline.

Finished policies in out/recipes are kept, so the run can be stopped and started again.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium

import inverter_gym
from tables import ROOT, publish

FOLDER = ROOT / "out" / "recipes"
SEEDS, EPISODES = (0, 1, 2), 64
DATASETS = {"recipes/noisy-v0": "--quality noisy --costs", "recipes/random-v0": "--quality random"}
# The scenario to train on, and the arguments of `inverter-gym train`.
RECIPES = {
    "bc": ("RandomLoad", "bc --dataset recipes/noisy-v0"),
    "dagger": ("RandomLoad", "dagger"),
    "ppo": ("RandomLoad", "ppo"),
    "dqn": ("RandomLoad", "dqn"),
    "cql": ("RandomLoad", "cql --dataset recipes/noisy-v0"),
    "bc-taken": ("RandomLoad", "bc --dataset recipes/noisy-v0 --labels taken"),
    "cql-random": ("RandomLoad", "cql --dataset recipes/random-v0 --conservatism 0.03"),
    "bc-taken-random": ("RandomLoad", "bc --dataset recipes/random-v0 --labels taken"),
    "dagger-realistic": ("Realistic", "dagger"),
    "ppo-realistic": ("Realistic", "ppo"),
}
COMPARISONS = {"RandomLoad": ("rho-rls", ("LoadShift", "RandomLoad")), "Realistic": ("mpc", ("Realistic",))}


def run(arguments: str) -> None:
    subprocess.run(
        [sys.executable, "-m", "inverter_gym", *arguments.split(), "--quiet"], cwd=FOLDER, check=True
    )


def train(name: str, seed: int) -> None:
    scenario, arguments = RECIPES[name]
    if not (FOLDER / f"{name}-{seed}.npz").exists():
        run(f"train {arguments} --env InverterGym/{scenario}-v0 --seed {seed} --out {name}-{seed}.npz")


def compare(name: str) -> list[str]:
    scenario, arguments = RECIPES[name]
    baseline, tested = COMPARISONS[scenario]
    files, cells = [str(FOLDER / f"{name}-{seed}.npz") for seed in SEEDS], {}
    for each in tested:
        result = inverter_gym.evaluate(f"{each}-v0", [baseline, *files], episodes=EPISODES)
        cells[each] = ", ".join(f"{result[file]['mae'] / result[baseline]['mae']:.3f}" for file in files)
    env = gymnasium.make(f"InverterGym/{scenario}-v0")
    seconds = max(
        inverter_gym.make_policy(file, env).metadata["training"]["curve"][-1]["seconds"] for file in files
    )
    return [
        f"`{arguments}`" + (" on Realistic" if scenario == "Realistic" else ""),
        *(cells.get(each, "") for each in ("LoadShift", "RandomLoad", "Realistic")),
        f"{seconds / 60:.1f}",
    ]


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    os.environ["MINARI_DATASETS_PATH"] = str(FOLDER / "datasets")
    for dataset, options in DATASETS.items():
        if not (FOLDER / "datasets" / dataset).exists():
            run(f"dataset {dataset} --env InverterGym/RandomLoad-v0 --episodes 500 --seed 100000 {options}")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda job: train(*job), [(name, seed) for seed in SEEDS for name in RECIPES]))
    headings = [
        "`inverter-gym train …`",
        "LoadShift / `rho-rls`",
        "RandomLoad / `rho-rls`",
        "Realistic / `mpc`",
        "Minutes",
    ]
    publish("docs/training.md", "recipes", headings, [compare(name) for name in RECIPES])
