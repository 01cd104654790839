"""The policies of `train gradient` that the results show. They are kept in out/gradient, and trained once."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import inverter_agents
from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from tables import ROOT

FOLDER = ROOT / "out" / "gradient"
TRAININGS = {name: (task.env, task.config) for name, task in TASKS.items()}
TRAININGS["Realistic"] = ("InverterGym/Realistic-v0", TASKS["Mixed"].config)


def file_of(training: str, seed: int) -> str:
    return str(FOLDER / f"{training}-{seed}.npz")


def train(training: str, seed: int) -> None:
    env, config = TRAININGS[training]
    if not os.path.exists(out := file_of(training, seed)):
        inverter_agents.train("gradient", env, config=config, seed=seed, out=out)


def train_all(trainings: Sequence[str], seeds: Sequence[int]) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        for job in [pool.submit(train, training, seed) for seed in seeds for training in trainings]:
            job.result()
