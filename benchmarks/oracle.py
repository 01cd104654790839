"""`make oracle`: the oracle's figures that ship with the package, and how they converge with its width."""

import json
import math
import sys
from functools import partial

import numpy as np

from inverter_gym._evaluation.benchmark import suite
from inverter_gym._evaluation.benchmark.oracle import oracle_metrics
from inverter_gym._support.files import write_together
from inverter_gym._support.workers import run_jobs
from tables import publish

WORKERS = 2
SAMPLE, SHARES = 2, (1 / 16, 1 / 4, 1, 4)


def search(cases: list[tuple[str, int, int]]) -> dict:
    jobs = ((case, partial(oracle_metrics, suite.TASKS[case[0]].scenario(), *case[1:])) for case in cases)
    return dict(run_jobs(jobs, WORKERS, None))


def figures() -> None:
    cases = [
        (name, seed, task.width)
        for name, task in suite.TASKS.items()
        for seed in suite.SEEDS[: task.episodes]
    ]
    found, tasks = search(cases), {name: {} for name in suite.TASKS}
    for case in cases:
        for metric in suite.ORACLE_METRICS:
            value = found[case][metric]
            tasks[case[0]].setdefault(metric, []).append(None if math.isnan(value) else float(f"{value:.6g}"))
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(values)}" for name, values in tasks.items())
    write_together(
        {suite.ORACLE_FILE: f'{{"suite_version": {suite.VERSION}, "tasks": {{\n{lines}\n}}}}\n'.encode()}
    )


def convergence() -> None:
    cases = {
        (name, share): [
            (name, seed, round(share * task.width)) for seed in suite.SEEDS[: min(SAMPLE, task.episodes)]
        ]
        for name, task in suite.TASKS.items()
        for share in SHARES
    }
    found = search([case for group in cases.values() for case in group])
    rows = [
        [
            name,
            str(task.width),
            *(f"{np.mean([found[case]['mae'] for case in cases[name, share]]):.3f}" for share in SHARES),
        ]
        for name, task in suite.TASKS.items()
    ]
    publish(
        "docs/benchmark.md",
        "convergence",
        ["Oracle's MAE (V)", "Width", "at 1/16 of it", "1/4", "1", "4 times"],
        rows,
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("figures", "convergence"):
        {"figures": figures, "convergence": convergence}[part]()
