"""`make d3rlpy`: d3rlpy crashes on a plain dataset, and learns from one whose actions are integers.

Its argument is the Python of d3rlpy's environment. Exits 1 if either does not happen.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch

import inverter_gym
from inverter_gym.wrappers import DiscreteAction
from tables import ROOT, publish

FOLDER = ROOT / "out" / "d3rlpy"
ENV, EXPERT = "InverterGym/RandomLoad-v0", "rho-rls"
PLAIN, DISCRETE = "d3rlpy/plain-v0", "d3rlpy/discrete-v0"
ALGORITHMS, UPDATES = ("DiscreteBC", "DiscreteCQL"), 5000
LEARNED = 0.1  # a policy has learned if it errs less than this share of what random actions do


class TorchScriptPolicy:
    def __init__(self, path: Path) -> None:
        self._network = torch.jit.load(path)

    def predict(self, observations: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return self._network(torch.as_tensor(observations)).numpy()


def train(python: str, dataset_id: str, algorithm: str) -> subprocess.CompletedProcess[str]:
    script = Path(__file__).with_name("d3rlpy_training.py")
    command = [python, script, dataset_id, algorithm, str(UPDATES), FOLDER / f"{algorithm}.pt"]
    return subprocess.run(command, capture_output=True, text=True)


def show_crash(python: str, algorithm: str) -> None:
    job = train(python, PLAIN, algorithm)
    if job.returncode == 0 or "in compute_loss" not in job.stderr:
        sys.exit(f"{algorithm} was expected to fail in its loss on {PLAIN}, and did not:\n{job.stderr}")
    print(f"{algorithm} on {PLAIN}: {job.stderr.splitlines()[-1]}", flush=True)


def learn(python: str, algorithm: str) -> TorchScriptPolicy:
    job = train(python, DISCRETE, algorithm)
    if job.returncode:
        sys.exit(f"{algorithm} failed on {DISCRETE}:\n{job.stderr}")
    print(f"{algorithm} on {DISCRETE}: trained", flush=True)
    return TorchScriptPolicy(FOLDER / f"{algorithm}.pt")


def main(python: str) -> None:
    os.environ["MINARI_DATASETS_PATH"] = str(FOLDER / "datasets")
    shared = {"seed": 100_000, "quality": "noisy", "force": True}
    inverter_gym.generate_dataset(PLAIN, ENV, EXPERT, episodes=2, **shared)
    inverter_gym.generate_dataset(DISCRETE, ENV, EXPERT, episodes=100, discrete=27, **shared)
    for algorithm in ALGORITHMS:
        show_crash(python, algorithm)
    policies = {EXPERT: EXPERT, **{name: learn(python, name) for name in ALGORITHMS}, "random": "random"}
    wrappers = {name: [DiscreteAction] for name in ALGORITHMS}
    result = inverter_gym.evaluate(ENV, policies, episodes=64, seed=0, wrappers=wrappers)

    def error(label: str) -> str:
        mean, (_, high) = result[label]["mae"], result[label]["ci95"]["mae"]
        return f"{mean:.2f} ± {high - mean:.2f}"

    headings = ["", *(f"`{label}`" for label in policies)]
    publish("docs/datasets.md", "d3rlpy", headings, [["MAE (V)", *map(error, policies)]])
    if failed := [name for name in ALGORITHMS if result[name]["mae"] > LEARNED * result["random"]["mae"]]:
        sys.exit(f"{', '.join(failed)} did not learn")


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(*sys.argv[1:])
