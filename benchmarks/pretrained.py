"""`make pretrained`: train `universal-pwm` and `universal-2` with each of SEEDS, and measure them.

Finished policies in out/pretrained are kept, so the run can be stopped and started again. Those of seed 0 are
the shipped ones. `python benchmarks/pretrained.py PART` runs one of PARTS.
"""

import contextlib
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np

import inverter_agents
import inverter_gym
from cortex_m7 import decision_instructions
from duty_cases import CASES, PRODUCTS, UPS_THREE_WIRE, best_options, tuned
from inverter_agents._policies.file import PolicyFile
from inverter_agents._training.products import draw_product
from inverter_gym._evaluation.benchmark.suite_2 import TASKS, Product
from inverter_gym._internal import Scenario
from inverter_gym._policies.pairing import pair
from tables import ROOT, listed, publish, published

PAGE, FOLDER, SEEDS, WORKERS = "docs/pretrained.md", ROOT / "out" / "pretrained", (0, 1, 2), 2
EPISODES, SEARCH_EPISODES, FAULT_EPISODES = 32, 16, 256
DRAWN, DRAWN_STEPS = 30, 1000
RECIPES = {
    ("universal-pwm", "four-wire"): ("UPS-v0", {}),
    ("universal-pwm", "three-wire"): (
        "UPSThreeWire-v0",
        {"rounds": 10, "num_envs": 2, "learning_rate": 1.2e-3, "init": "universal-pwm-four-wire-{seed}.npz"},
    ),
    ("universal-2", "four-wire"): ("Realistic-v0", {}),
    ("universal-2", "three-wire"): ("ThreeWire-v0", {}),
}
WIRINGS = ("four-wire", "three-wire")
UNSEEN = [name for name in CASES if name.split("-")[0] in PRODUCTS]
SHORTED = {
    "Faults": TASKS["Faults"],
    "the same on three wires": Product(UPS_THREE_WIRE, 3, TASKS["Faults"].config),
}
SPEED_UP = 3  # of a switching policy's control rate over a duty policy's, as in suite 2


def file_of(name: str, wiring: str, seed: int) -> str:
    return str(FOLDER / f"{name}-{wiring}-{seed}.npz")


def files_for(name: str, env: str, config: dict) -> list[str]:
    return [file_of(name, Scenario.resolve(env, config).settings.wiring, seed) for seed in SEEDS]


def in_parallel(function, *arguments) -> list:
    with ProcessPoolExecutor(WORKERS) as pool:
        return list(pool.map(function, *arguments))


def train_one(seed: int, name: str, wiring: str) -> None:
    env, settings = RECIPES[name, wiring]
    out = file_of(name, wiring, seed)
    is_due = not os.path.exists(out)
    if "init" in settings:
        settings = settings | {"init": settings["init"].format(seed=seed)}
        is_due = is_due or os.path.getmtime(out) < os.path.getmtime(FOLDER / settings["init"])
    if is_due:
        with contextlib.chdir(FOLDER):  # the policy records its command, which must name no folder of ours
            inverter_agents.train(name, env, seed=seed, out=out, force=os.path.exists(out), **settings)


def train() -> None:
    """Four wires come first, as `universal-pwm` on three goes on from there."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    for wiring in WIRINGS:
        in_parallel(train_one, *zip(*product(SEEDS, ("universal-pwm", "universal-2"), [wiring]), strict=True))


def figures(policy: str, env: str, config: dict, episodes: int) -> dict:
    return inverter_gym.evaluate(env, [policy], episodes=episodes, config=config)[policy]


def distortion_row(case: str) -> list[str]:
    label, env, config = CASES[case]

    def percent(policy: str) -> float:
        return 100 * figures(policy, env, config, EPISODES)["distortion"]

    ours = [percent(file) for file in files_for("universal-pwm", env, config)]
    best = min(percent(tuned(case, kind)) for kind in best_options()[case])
    return [label, listed(ours), listed([each / best for each in ours])]


def distortion() -> None:
    headings = ["Distortion on", "`universal-pwm` (%)", "Over the best `pr-pwm`'s"]
    publish(PAGE, "distortion", headings, in_parallel(distortion_row, UNSEEN))


def suite() -> None:
    """`mpc-pwm`'s score is that of `make products`."""
    methods = {str(seed): {each: file_of("universal-pwm", each, seed) for each in WIRINGS} for seed in SEEDS}
    result = inverter_gym.benchmark(methods, suite=2, workers=WORKERS)
    (rival,) = (row[1].split()[0] for row in published("docs/results.md", "suite-2") if row[0] == "`mpc-pwm`")
    scores = [result[seed]["score"] for seed in methods]
    rows = [
        ["Score", listed(scores, 3)],
        ["over `mpc-pwm`'s", listed([each / float(rival) for each in scores])],
    ]
    for task in ("Factory", "Aircraft"):
        errors = [result[seed]["scenarios"][task]["error"] for seed in methods]
        rows.append([f"Error on {task} (V)", listed(errors)])
    publish(PAGE, "suite", ["Suite 2", "`universal-pwm`"], rows)


def peak_row(name: str, options: str) -> list[str]:
    task, peaks = SHORTED[name], []
    for file in files_for("universal-pwm", task.env, task.config):
        pairing = task.pair(partial(pair, policy=file + options, allow_pickle=False))
        judged, _ = task.measure(pairing.scenario, pairing.policy, range(FAULT_EPISODES))
        whole = figures(file + options, task.env, task.config, FAULT_EPISODES)["episodes"]["peak_current"]
        peaks.append(np.array([judged["counted_current"].max(), max(whole)]) / task.terms["current_limit"])
    return [name + ", with the guard" * bool(options), *(listed(each) for each in np.transpose(peaks))]


def peaks() -> None:
    rows = in_parallel(peak_row, *zip(*product(SHORTED, ("", ":guard=true")), strict=True))
    publish(PAGE, "peaks", ["Peak i1 over the limit", "Once it can have answered", "At any time"], rows)


def switching_cases() -> dict[str, tuple[str, dict]]:
    cases = {name: (f"{name}-v0", {}) for name in ("Realistic", "Mixed", "ThreeWire", "SixPulse")}
    for name in ("rectifier", "inductive", *(each for each in UNSEEN if "resistor" not in each)):
        label, env, config = CASES[name]
        cases[label] = env, Product(env, SPEED_UP, config).on_switches().config
    for name in ("rectifier", "inductive"):
        label, env, config = CASES[name]
        cases[f"{label}, at 20 kHz"] = env, config | {"action": "switches"}
    return cases


def switching_row(label: str) -> list[str]:
    env, config = switching_cases()[label]
    rival, *ours = (
        figures(each, env, config, SEARCH_EPISODES)
        for each in ("mpc-anyload", *files_for("universal-2", env, config))
    )
    ratios = ([each[key] / rival[key] for each in ours] for key in ("mae", "switching_frequency"))
    return [label, f"{rival['mae']:.2f}", *map(listed, ratios)]


def switching() -> None:
    headings = ["", "`mpc-anyload`'s MAE (V)", "MAE over that", "Switching over its"]
    publish(PAGE, "switching", headings, in_parallel(switching_row, switching_cases()))


def range_row(name: str, wiring: str) -> list[str]:
    """The MPC gets every sensor, as it cannot run on all sets of them."""
    like, generator = Scenario.resolve(RECIPES[name, wiring][0]).settings.nominal, np.random.default_rng(0)
    rival, ratios = "mpc-pwm" if like.action == "duty" else "mpc-anyload", []
    while len(ratios) < DRAWN:
        drawn = draw_product(generator, like, DRAWN_STEPS).changed(start="steady")
        has_faults = "rating" not in drawn.kwargs["load"]  # in which no controller can track
        if drawn.id.endswith("Nominal-v0") and not has_faults:  # the others are circuits of ours
            sensed = drawn.changed(sensors=drawn.kwargs["sensors"] | {"missing": []})
            best = figures(rival, drawn.id, sensed.config, 2)["waveform_rms_error"]
            ours = [figures(file_of(name, wiring, seed), drawn.id, drawn.config, 2) for seed in SEEDS]
            ratios.append([each["waveform_rms_error"] / best for each in ours])
    return [f"`{name}`, {wiring}", *map(listed, np.percentile(ratios, [50, 90, 100], axis=0))]


def across() -> None:
    rows = in_parallel(range_row, *zip(*RECIPES, strict=True))
    publish(PAGE, "across", ["Error over the MPC's", "Median", "Nine in ten are under", "Worst"], rows)


def cost_row(name: str, wiring: str) -> list[str]:
    """The instructions do not depend on the training seed."""
    task = "UPS" if wiring == "four-wire" else "UPSThreeWire"
    env, config = inverter_gym.benchmark_task(task, "duty" if name.endswith("pwm") else "switches")
    counts = [
        decision_instructions(f"{file_of(name, wiring, 0)}:guard={guard}", env, config, steps=50)
        for guard in ("false", "true")
    ]
    curves = [PolicyFile.read(file_of(name, wiring, seed)).metadata["training"]["curve"] for seed in SEEDS]
    minutes = listed([curve[-1]["seconds"] / 60 for curve in curves], 0)
    return [f"`{name}`, {wiring}", *(f"{count:,}" for count in counts), minutes]


def cost() -> None:
    rows = in_parallel(cost_row, *zip(*RECIPES, strict=True))
    publish(PAGE, "cost", ["", "Instructions", "with the guard", "Minutes of training"], rows)


PARTS = {part.__name__: part for part in (train, suite, distortion, peaks, switching, across, cost)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    warnings.filterwarnings("error", "this inverter is outside the range")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
