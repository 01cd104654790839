"""`make oracle`: the oracles' figures that ship with the package, and what a wider search would gain.

`python benchmarks/oracle.py PART [TASK ...]` runs one of PARTS, and for "figures-2" and "figures-grid" only the
tasks that you name.
"""

import os
import sys
from functools import partial

import numpy as np

from inverter_gym._evaluation.benchmark import suite_1, suite_2, suite_grid
from inverter_gym._evaluation.benchmark.oracle import FOUND, Effort, oracle_figures, oracle_metrics
from inverter_gym._evaluation.benchmark.oracle_cache import computed
from inverter_gym._evaluation.benchmark.suite import Placement, first_episodes, oracle_file, stored
from inverter_gym._support.files import write_together
from inverter_gym._support.workers import run_jobs
from tables import publish

WORKERS = int(os.environ.get("WORKERS", 2))
SAMPLE, SHARES = 2, (1 / 16, 1 / 4, 1, 4)
WIDER, LONGER = 4, 3
SAME_ORACLE = {"FewSensors": "UPS"}  # it needs no sensors
ERRORS = ("error", "duty_error", "beam_error")


def search(cases: list[tuple[str, int, int]]) -> dict:
    jobs = ((case, partial(oracle_metrics, suite_1.TASKS[case[0]].scenario(), *case[1:])) for case in cases)
    return dict(run_jobs(jobs, WORKERS, None))


def figures_1() -> None:
    cases = {
        name: [(name, seed, task.width) for seed in suite_1.SEEDS[: task.episodes]]
        for name, task in suite_1.TASKS.items()
    }
    found = search([case for group in cases.values() for case in group])
    tasks = {
        name: stored({metric: [found[case][metric] for case in group] for metric in suite_1.ORACLE_METRICS})
        for name, group in cases.items()
    }
    write_together({suite_1.ORACLE_FILE: oracle_file(1, tasks)})


def convergence_1() -> None:
    cases = {
        (name, share): [
            (name, seed, round(share * task.width)) for seed in suite_1.SEEDS[: min(SAMPLE, task.episodes)]
        ]
        for name, task in suite_1.TASKS.items()
        for share in SHARES
    }
    found = search([case for group in cases.values() for case in group])
    rows = [
        [
            name,
            str(task.width),
            *(f"{np.mean([found[case]['mae'] for case in cases[name, share]]):.3f}" for share in SHARES),
        ]
        for name, task in suite_1.TASKS.items()
    ]
    headings = ["Oracle's MAE (V)", "Width", "at 1/16 of it", "1/4", "1", "4 times"]
    publish("docs/benchmark.md", "convergence", headings, rows)


def figures_2(*names: str) -> None:
    for name in names or [name for name in suite_2.TASKS if name not in SAME_ORACLE]:
        task, seeds = suite_2.TASKS[name], suite_2.SEEDS
        found = dict(computed(task.scenario(), task.on_switches(), seeds, task.effort, Placement(WORKERS)))
        suite_2.oracle_figures.cache_clear()
        tasks = suite_2.oracle_figures() | {
            name: {key: [found[seed][key] for seed in seeds] for key in FOUND}
        }
        tasks |= {twin: tasks[name] for twin, source in SAME_ORACLE.items() if source == name}
        ordered = {name: tasks[name] for name in suite_2.TASKS if name in tasks}
        write_together({suite_2.ORACLE_FILE: oracle_file(2, ordered)})
        print(name, *(f"{key} {np.mean(tasks[name][key]):.3f}" for key in ERRORS))


def convergence_2() -> None:
    def wider(task: suite_2.Product) -> partial:
        effort = Effort(WIDER * task.effort.width, LONGER * task.effort.passes)
        return partial(oracle_figures, task.scenario(), task.on_switches(), suite_2.SEEDS[:SAMPLE], effort)

    tasks = {name: task for name, task in suite_2.TASKS.items() if name not in SAME_ORACLE}
    found, rows = dict(run_jobs(((name, wider(task)) for name, task in tasks.items()), WORKERS, None)), []
    for name, task in tasks.items():
        shipped = first_episodes(suite_2.oracle_figures()[name], SAMPLE)
        errors = [
            f"{each[key].mean():.3f}"
            for key in ("duty_error", "beam_error")
            for each in (shipped, found[name])
        ]
        gain = (1 - found[name]["error"] / shipped["error"]).max()
        rows.append([name, f"{task.effort.passes}, {task.effort.width}", *errors, f"{gain:.1%}"])
    headings = [
        "Error (V)",
        "Passes, width",
        "Duties",
        f"{LONGER} times the passes",
        "Beam",
        f"{WIDER} times the width",
    ]
    publish("docs/benchmark.md", "convergence-2", [*headings, "Most that an episode gains"], rows)


def figures_grid(*names: str) -> None:
    for name in names or suite_grid.TASKS:
        task, seeds = suite_grid.TASKS[name], suite_grid.SEEDS
        found = dict(
            computed(task.for_duty_search(), task.scenario(), seeds, task.effort, Placement(WORKERS))
        )
        figures = {key: [found[seed][key] for seed in seeds] for key in found[seeds[0]]}
        suite_grid.oracle_figures.cache_clear()
        tasks = suite_grid.oracle_figures() | {name: figures}
        write_together({suite_grid.ORACLE_FILE: oracle_file("grid", tasks)})
        print(name, *(f"{key} {np.mean(figures[key]):.3f}" for key in ERRORS))


PARTS = {
    "figures-1": figures_1,
    "convergence-1": convergence_1,
    "figures-2": figures_2,
    "convergence-2": convergence_2,
    "figures-grid": figures_grid,
}

if __name__ == "__main__":
    for part in sys.argv[1:2] or PARTS:
        PARTS[part](*sys.argv[2:])
