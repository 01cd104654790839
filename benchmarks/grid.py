"""Our controllers on the grid suite, and the picture of their spectra."""

import os
from typing import Any

import inverter_gym
from inverter_gym._evaluation.benchmark.judge import GRID_FIGURES
from inverter_gym._evaluation.benchmark.report import score_text
from inverter_gym._evaluation.benchmark.suite_grid import SEEDS, TASKS
from inverter_gym._support.figures import render
from inverter_gym._support.files import write_together
from tables import ROOT, publish

PAGE, PICTURE, PICTURED = "docs/grid.md", "docs/grid-spectrum.png", "GridFollowing"
WORKERS = int(os.environ.get("WORKERS", 2))
# With a leg at rest, the budget pays for a faster carrier. Three levels have no such option.
DISCONTINUOUS = {
    "GridFollowing": "pi-pwm:discontinuous=true,carrier_frequency=2950",
    "RideThrough": "pi-pwm:discontinuous=true,carrier_frequency=3700",
    "ThreeLevel": "pi-pwm",
}
METHODS: dict[str, Any] = {name: name for name in ("pi-pwm", "fcs-mpc", "mpc-grid", "imitation-grid")}
METHODS["pi-pwm, discontinuous"] = DISCONTINUOUS
COLUMNS = ("error", "trd", "within_limits", "counted_switching", "counted_current", "midpoint_offset")


def policy_of(label: str, task: str) -> str:
    method = METHODS[label]
    return method if isinstance(method, str) else method[task]


def code(label: str) -> str:
    name, comma, rest = label.partition(",")
    return f"`{name}`{comma}{rest}"


def table() -> None:
    result = inverter_gym.benchmark(METHODS, suite="grid", workers=WORKERS)
    result.save(ROOT / "out" / "grid", force=True)
    ranked = sorted(METHODS, key=lambda label: -result[label]["score"])

    def cells(own: dict) -> list[str]:
        return [GRID_FIGURES[key].text(own.get(key)) for key in COLUMNS]

    rows = []
    for task in TASKS:
        rows.append([task, "oracle", "", *cells(result.to_dict()["oracle"][task])])
        labels = {policy_of(label, task): label for label in reversed(METHODS)}  # each policy once
        shown = {label: result[label]["scenarios"][task] for label in labels.values()}
        for label, own in sorted(shown.items(), key=lambda item: -item[1]["score"]):
            rows.append(["", code(label), f"{own['score']:.3f}", *cells(own)])
    overall = "; ".join(f"{code(label)} {score_text(result[label])}" for label in ranked)
    headings = ["", "", "score", *(GRID_FIGURES[key].heading for key in COLUMNS)]
    publish(PAGE, "suite", headings, rows, f"Overall, with 95% intervals: {overall}.")


def picture() -> None:
    policies = {label: policy_of(label, PICTURED) for label in METHODS}
    result = inverter_gym.evaluate(PICTURED, policies, episodes=1, seed=SEEDS[0])
    write_together({ROOT / PICTURE: render(result.figures()["spectrum"], ".png")})


if __name__ == "__main__":
    table()
    picture()
