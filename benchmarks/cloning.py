"""`make cloning`: clones of `mpc-pwm` from a stored dataset alone, and gradients that go on from them."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import inverter_agents
import inverter_gym
from tables import ROOT, listed, publish

FOLDER, ENV, DATASET = ROOT / "out" / "cloning", "UPS-v0", "ups/mpc-v0"
SEEDS, EPISODES = (0,), 16


def error(policy: object) -> float:
    return inverter_gym.evaluate(ENV, {"it": policy}, episodes=EPISODES)["it"]["waveform_rms_error"]


def errors_of(seed: int) -> list[float]:
    path, shared = FOLDER / f"clone-{seed}.npz", {"seed": seed, "force": True, "monitor_episodes": 0}
    clone = inverter_agents.train("bc", ENV, dataset=DATASET, rounds=4, out=path, **shared)
    out = FOLDER / f"tuned-{seed}.npz"
    return [
        error(clone),
        error(inverter_agents.train("gradient", ENV, init=str(path), rounds=2, out=out, **shared)),
    ]


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    os.environ["MINARI_DATASETS_PATH"] = str(FOLDER / "datasets")
    if not (FOLDER / "datasets" / DATASET).exists():
        noisy = {"quality": "noisy", "random_share": 0.02}
        inverter_gym.generate_dataset(DATASET, ENV, "mpc-pwm", episodes=64, seed=100_000, **noisy)
    with ProcessPoolExecutor() as pool:
        ratios = np.transpose(list(pool.map(errors_of, SEEDS))) / error("mpc-pwm")
    labels = "`bc`, from the dataset alone", "`gradient`, going on from that"
    rows = [[label, listed(own)] for label, own in zip(labels, ratios, strict=True)]
    publish("docs/gradient-training.md", "cloning", ["On UPS-v0", "Error over `mpc-pwm`'s"], rows)
