"""`benchmark`: policies on a whole suite."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import CARRIER, UNITS
from inverter_gym._evaluation.benchmark import suite_1, suite_2, suite_grid
from inverter_gym._evaluation.benchmark.intervals import score_interval
from inverter_gym._evaluation.benchmark.methods import WIRINGS, Method
from inverter_gym._evaluation.benchmark.report import Benchmark
from inverter_gym._evaluation.benchmark.score import Figures
from inverter_gym._evaluation.benchmark.suite import Placement, Suite, Task
from inverter_gym._evaluation.evaluate import label_policies, run_pairs
from inverter_gym._evaluation.result import PolicyResult, interval
from inverter_gym._policies.pairing import Pairing, pair
from inverter_gym._policies.wrapped import parse_wrappers
from inverter_gym._support import checks
from inverter_gym._support.cautions import Cautions, collected
from inverter_gym._support.version import __version__
from inverter_gym._support.workers import check_placement
from inverter_gym.control import UnsupportedCircuit

SUITES = {"1": suite_1.SUITE, "2": suite_2.SUITE, "grid": suite_grid.SUITE}


def benchmark(
    policies: Any,
    *,
    scenarios: Sequence[str] | None = None,
    episodes: int | None = None,
    wrappers: Any = None,
    allow_pickle: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    suite: int | str = 1,
    tasks: Mapping[str, Any] | None = None,
) -> Benchmark:
    """Score policies from 0 to 1 against the oracle. docs/benchmark.md gives the suites and their scores.

    Args:
        policies: as for `evaluate`. In a mapping, a label's value may be a list of one method's training
            seeds, or a mapping of policies or such lists from wirings or from tasks' names.
        suite: 1, of ideal parts, 2, of real products, or "grid", of inverters that feed one.
        tasks: your own, which suite 2 adds to its tasks: for each name its settings, or a file of them.
        scenarios: names of tasks; by default all.
        episodes: how many of each task's reserved episodes; by default all.
        wrappers, allow_pickle, workers, scheduler, progress: as for `evaluate`.
    """
    standard = SUITES[checks.choice("suite", str(suite), SUITES)]
    with Cautions().collect():  # each task's warnings come again, and go with its results
        whole = _with_own_tasks(standard, tasks)
        names, most = _chosen(whole, scenarios), len(whole.seeds)
        terms = {name: whole.tasks[name].terms for name in names}
    count = most if episodes is None else checks.integer("episodes", episodes, high=most)
    check_placement(workers, scheduler)
    methods = {label: Method(label, given, whole.tasks) for label, given in label_policies(policies).items()}
    shared = not isinstance(wrappers, Mapping)
    own = dict.fromkeys(methods, wrappers) if shared else checks.section("wrappers", wrappers, methods)

    # Everything is built first, so that a mistake shows before any time is spent.
    entries = {
        name: {
            label: _Entry(name, whole.tasks[name], method, own.get(label), shared, allow_pickle)
            for label, method in methods.items()
        }
        for name in names
    }
    placement, oracle = Placement(workers, scheduler, progress), {}
    for name in names:
        seeds = whole.seeds[: min(count, whole.tasks[name].episodes)]
        oracle[name] = _run_task(whole, name, seeds, entries[name], placement)

    return Benchmark(
        {
            "suite_version": whole.version,
            "version": __version__,
            "scenarios": names,
            "episodes": count,
            "complete": names == list(standard.tasks) and count == most,
            "terms": terms,
            "oracle": oracle,
            "policies": {
                label: _summary(method, {name: entries[name][label] for name in names})
                for label, method in methods.items()
            },
        }
    )


class _Entry:
    """One method on one task.

    Attributes:
        pairs: one for each policy that it brings there, or none if it cannot run.
        record: what the result keeps.
        scores: (training seeds, episodes), once it has run.
    """

    scores: np.ndarray

    def __init__(
        self, name: str, task: Task, method: Method, wrappers: Any, shared: bool, allow_pickle: bool
    ) -> None:
        self.task, self._runs, self.pairs = task, method.runs, list[Pairing]()
        scenario, early = collected(task.scenario)
        build = partial(
            _pair_fairly, allow_pickle=allow_pickle, wrappers=parse_wrappers(wrappers), shared=shared
        )
        try:
            policies = [
                getattr(each, "rebuilt", each) for each in method.policies(name, scenario.settings.wiring)
            ]
            self.pairs = [collected(task.pair, partial(build, policy=each))[0] for each in policies]
        except UnsupportedCircuit as error:
            self.record: dict[str, Any] = {"score": 0.0, "cannot_run": str(error)}
            return
        for each in self.pairs:
            each.cautions = Cautions.of(early, each.cautions)
        self.record = {
            "cannot_run": None,
            "conditions": [each.conditions for each in self.pairs],
            "action": " or ".join(sorted({each.scenario.settings.action for each in self.pairs})),
        }

    def score(self, suite: Suite, results: list[PolicyResult], oracle: Figures) -> None:
        self.scores = np.zeros((self._runs, len(oracle[suite.means[0]])))
        if not results:
            return
        with Cautions().collect():  # the scenario's own are among the results' already
            self.scores[:] = [self.task.scores(run.episodes, oracle) for run in results]
            doubts = [text for run in results for text in self.task.cautions(run.episodes, oracle)]
        self.record |= {
            "cautions": list(dict.fromkeys([*Cautions.of(*(run.cautions for run in results)), *doubts])),
            "score": float(self.scores.mean()),
            **_figures(suite, [run.episodes for run in results]),
        }


def _pair_fairly(scenario: Scenario, **options: Any) -> Pairing:
    pairing = pair(scenario, **options)
    given, wanted = scenario.config, pairing.scenario.config
    keys = {*given, *wanted} - {"action", CARRIER, UNITS}
    if changed := sorted(key for key in keys if given.get(key) != wanted.get(key)):
        raise UnsupportedCircuit(f"it asks for another {', '.join(changed)}, which the task fixes")
    return pairing


def _run_task(
    suite: Suite, name: str, seeds: range, entries: dict[str, _Entry], placement: Placement
) -> dict[str, Any]:
    """Score the entries. Returns the oracle's figures."""
    task = suite.tasks[name]
    oracle = task.oracle(name, seeds, placement)
    pairs = {
        f"{index} {label}": each for label, entry in entries.items() for index, each in enumerate(entry.pairs)
    }
    results = run_pairs(pairs, seeds, *placement, name, task.measure)
    for label, entry in entries.items():
        entry.score(suite, [results[f"{index} {label}"] for index in range(len(entry.pairs))], oracle)
    return _figures(suite, [oracle])


def _with_own_tasks(suite: Suite, tasks: Any) -> Suite:
    if tasks is None:
        return suite
    if not isinstance(tasks, Mapping):
        raise ValueError(f"tasks must be a mapping from names to settings or files, got {tasks!r}")
    if tasks and suite is not suite_2.SUITE:
        raise ValueError("only suite 2 takes tasks of your own; pass suite=2 (in a command, --suite 2)")
    for name in tasks:
        if not isinstance(name, str) or name in ("", "Overall", *WIRINGS, *suite.tasks):
            raise ValueError(f"a task of your own cannot be called {name!r}; give it another name")
    own = {name: suite_2.own_task(name, given) for name, given in tasks.items()}
    return replace(suite, tasks={**suite.tasks, **own})


def _chosen(suite: Suite, scenarios: Any) -> list[str]:
    if scenarios is None:
        return list(suite.tasks)
    given = [scenarios] if isinstance(scenarios, str) else checks.items("scenarios", scenarios)
    by_id = {task.plain_id: name for name, task in suite.tasks.items() if task.plain_id}
    names = {
        by_id.get(each, by_id.get(f"InverterGym/{each}")) or checks.choice("a scenario", each, suite.tasks)
        for each in given
    }
    if not names:
        raise ValueError("give at least one scenario")
    return [name for name in suite.tasks if name in names]


def _figures(suite: Suite, runs: list[Figures]) -> dict[str, Any]:
    kept = [key for key in suite.means if key in runs[0]]
    means = {key: interval(np.concatenate([run[key] for run in runs]))[0] for key in kept}
    highest = {key: float(max(run[key].max() for run in runs)) for key in suite.highest}
    return means | {key: None if math.isnan(value) else value for key, value in highest.items()}


def _summary(method: Method, entries: dict[str, _Entry]) -> dict[str, Any]:
    scores = [entry.scores for entry in entries.values()]
    drawn = [entry.task.episodes > 1 and bool(entry.pairs) for entry in entries.values()]
    runs_any = any(entry.pairs for entry in entries.values())
    return {
        "score": float(np.mean([values.mean() for values in scores])),
        "ci95": score_interval(scores, drawn) if runs_any else [0.0, 0.0],
        "run_scores": np.mean([values.mean(axis=1) for values in scores], axis=0).tolist(),
        "brings": method.brings,
        "scenarios": {
            name: entry.record
            | {
                "ci95": score_interval([entry.scores[: len(entry.pairs)]], [random])
                if entry.pairs
                else [0.0, 0.0]
            }
            for (name, entry), random in zip(entries.items(), drawn, strict=True)
        },
    }
