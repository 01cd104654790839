"""`make universal`: train the universal policies with three seeds, and compare them with the MPCs.

Finished policies in out/universal are kept, so the run can be stopped and started again.
"""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import inverter_gym
from inverter_agents._policies.file import PolicyFile
from inverter_gym._evaluation.benchmark.suite_1 import TASKS
from tables import ROOT, publish

FOLDER = ROOT / "out" / "universal"
SEEDS, EPISODES, LIMIT = (0, 1, 2), 64, 25.0
DATASETS = {"Mixed": "--episodes 400", "ThreeWire": "--episodes 100"}
RECIPES = {
    "universal": "universal --env InverterGym/Mixed-v0 --monitor-episodes 4",
    "universal-three-wire": "universal --env InverterGym/ThreeWire-v0 --rounds 48 --monitor-episodes 4",
    "bc-Mixed": "bc --env InverterGym/Mixed-v0 --dataset universal/Mixed-v0 --width 64 --depth 3 --rounds 20 "
    "--monitor-episodes 0",
    "bc-ThreeWire": "bc --env InverterGym/ThreeWire-v0 --dataset universal/ThreeWire-v0",
}
CASES = {name: (task.env, task.config) for name, task in TASKS.items()} | {
    "Mixed at 60 Hz and 25 kHz, with a smaller filter": (
        "Mixed-v0",
        {
            "reference": {"frequency": 60, "peak": 340},
            "control_rate": 25e3,
            "delay": 40e-6,
            "circuit": {"l1": 6e-3, "l2": 2e-3, "c": 40e-6},
        },
    )
}
# Recipe, case and rival.
COMPARISONS = [
    *(("universal", name, "mpc-anyload") for name in ("Realistic", "Rectifier", "Mixed")),
    *(("universal", name, "mpc-anyload") for name in ("Weber", "Compact", [*CASES][-1])),
    ("universal-three-wire", "ThreeWire", "fcs-mpc"),
    *(("universal-three-wire", name, "mpc-anyload") for name in ("SixPulse", "Zafra")),
    *((f"bc-{name}", name, "mpc-anyload") for name in DATASETS),
]


def run(arguments: str) -> None:
    subprocess.run(
        [sys.executable, "-m", "inverter_gym", *arguments.split(), "--quiet"], cwd=FOLDER, check=True
    )


def train(name: str, seed: int) -> None:
    if not (FOLDER / f"{name}-{seed}.npz").exists():
        run(f"train {RECIPES[name]} --seed {seed} --out {name}-{seed}.npz")


def files(name: str) -> list[str]:
    return [str(FOLDER / f"{name}-{seed}.npz") for seed in SEEDS]


@cache
def figures(policy: str, case: str, episodes: int = EPISODES) -> dict:
    env, config = CASES[case]
    return inverter_gym.evaluate(env, [policy], episodes=episodes, config=config)[policy]


def row(name: str, case: str, rival: str) -> list[str]:
    errors, switching = (
        [figures(file, case)[key] / figures(rival, case)[key] for file in files(name)]
        for key in ("mae", "switching_frequency")
    )
    cell = ", ".join(f"{error:.3f}" for error in errors)
    return [
        f"`{name.removesuffix('-' + case)}` / `{rival}`",
        case,
        cell,
        f"{max(switching):.2f}",
    ]


def report() -> None:
    rows = [row(*each) for each in COMPARISONS]
    peaks = [
        max(figures(file, "Overload", 256)["episodes"]["peak_current"]) / LIMIT for file in files("universal")
    ]
    rows.append(
        [
            "`universal`'s peak current / limit",
            "Overload, 256 episodes",
            ", ".join(f"{peak:.3f}" for peak in peaks),
            "",
        ]
    )
    minutes = {
        name: max(PolicyFile.read(file).metadata["training"]["curve"][-1]["seconds"] for file in files(name))
        / 60
        for name in RECIPES
    }
    note = "Minutes of training on one busy core: " + ", ".join(
        f"{name} {value:.0f}" for name, value in minutes.items()
    )
    publish(
        "docs/results.md",
        "seeds",
        ["MAE ratio", "On", "Training seeds 0, 1, 2", "Switching ratio"],
        rows,
        f"{note}.",
    )


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # every case must lie within the policies' stated range
    FOLDER.mkdir(parents=True, exist_ok=True)
    os.environ["MINARI_DATASETS_PATH"] = str(FOLDER / "datasets")
    for scenario, size in DATASETS.items():
        if not (FOLDER / "datasets" / f"universal/{scenario}-v0").exists():
            run(
                f"dataset universal/{scenario}-v0 --env {scenario}-v0 --policy mpc-anyload --quality noisy --random-share 0.02 --costs --seed 100000 {size}"
            )
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda job: train(*job), [(name, seed) for name in RECIPES for seed in SEEDS]))
    report()
