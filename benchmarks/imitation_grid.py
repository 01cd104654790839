"""Train `imitation-grid`, and compare it with the searches on the three grid scenarios.

    python benchmarks/imitation_grid.py [TRAINING_SEED ...]

Training seed 0 is the shipped one. Finished policies in out/imitation-grid are kept, so the run can be
stopped and started again. Without a seed it only compares the shipped weights.
"""

import subprocess
import sys
import warnings

from tabulate import tabulate

import inverter_gym
from cortex_m7 import decision_instructions
from tables import ROOT

FOLDER = ROOT / "out" / "imitation-grid"
EPISODES = 32
FILES = {"GridFollowing": "following", "RideThrough": "ride-through", "ThreeLevel": "three-level"}
_CLONE = "--rounds 3 --episodes 16 --updates 1200 --batch-size 2048 --random-share 0.005"
_REINFORCE = "--num-envs 384 --learning-rate 0.002 --entropy 0.05"
# In order, since each PPO goes on from an earlier file.
RECIPES = {
    "following-clone": f"dagger --env GridFollowing-v0 {_CLONE}",
    "following": f"ppo --env GridFollowing-v0 --init following-clone.npz --rounds 24 --gamma 0.95 {_REINFORCE}",
    "ride-through": f"ppo --env RideThrough-v0 --init following.npz --rounds 8 --gamma 0.95 {_REINFORCE}",
    "three-level-clone": f"dagger --env ThreeLevel-v0 {_CLONE}",
    "three-level": f"ppo --env ThreeLevel-v0 --init three-level-clone.npz --rounds 10 --gamma 0.97 {_REINFORCE}",
}
HEADINGS = ["Scenario", "Policy", "TRD (%)", "over fcs-mpc's", "Switching (Hz)", "Within IEEE 1547"]
HEADINGS += ["Peak current (A)", "Greatest midpoint offset (V)", "Trips", "Cortex-M7 instructions"]


def train(seed: int) -> None:
    folder = FOLDER / f"seed-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, recipe in RECIPES.items():
        if not (folder / f"{name}.npz").exists():
            arguments = f"train {recipe} --monitor-episodes 0 --seed {seed} --out {name}.npz --quiet"
            subprocess.run([sys.executable, "-m", "inverter_gym", *arguments.split()], cwd=folder, check=True)


def rows(scenario: str, seeds: list[int]) -> list[list[str]]:
    learned = {"imitation-grid": "imitation-grid"}
    learned |= {f"training seed {seed}": str(FOLDER / f"seed-{seed}/{FILES[scenario]}.npz") for seed in seeds}
    policies = {name: name for name in ("fcs-mpc", "mpc-grid")} | learned
    result, found = inverter_gym.evaluate(f"{scenario}-v0", policies, episodes=EPISODES), []
    for name, policy in policies.items():
        figures, episodes = result[name], result[name]["episodes"]
        found.append(
            [
                scenario,
                name,
                f"{100 * figures['trd']:.2f}",
                f"{figures['trd'] / result['fcs-mpc']['trd']:.3f}",
                f"{figures['switching_frequency']:.0f}",
                f"{figures['within_limits']:.0%}",
                f"{max(episodes['peak_current']):.1f}",
                f"{max(episodes['midpoint_offset']):.1f}" if scenario == "ThreeLevel" else "",
                f"{sum(episodes['tripped']):.0f}",
                f"{decision_instructions(policy, f'{scenario}-v0', steps=40):,}" if name in learned else "",
            ]
        )
    return found


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # each policy must meet the circuit that it was trained on
    training_seeds = list(map(int, sys.argv[1:]))
    for training_seed in training_seeds:
        train(training_seed)
    table = [row for scenario in FILES for row in rows(scenario, training_seeds)]
    print(tabulate(table, HEADINGS, "github", disable_numparse=True))
