"""`benchmark`: policies on the whole suite."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inverter_gym._evaluation.benchmark import suite
from inverter_gym._evaluation.benchmark.intervals import score_interval
from inverter_gym._evaluation.benchmark.report import Benchmark
from inverter_gym._evaluation.benchmark.score import episode_scores
from inverter_gym._evaluation.evaluate import label_policies, run_pairs
from inverter_gym._evaluation.result import PolicyResult, interval
from inverter_gym._policies.pairing import pair
from inverter_gym._policies.wrapped import parse_wrappers
from inverter_gym._support import checks
from inverter_gym._support.cautions import Cautions, collected
from inverter_gym._support.version import __version__
from inverter_gym._support.workers import check_placement
from inverter_gym.control import UnsupportedCircuit

_SHOWN = ("mae", "steady_mae", "distortion", "switching_frequency", "decision_time")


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
) -> Benchmark:
    """Score policies from 0 to 1 against the oracle. docs/benchmark.md gives the suite and the score.

    Args:
        policies: as for `evaluate`. In a mapping, a label's value may be a list: one method's training seeds.
        scenarios: names from the suite; by default all.
        episodes: how many of each scenario's reserved episodes; by default all 32.
        wrappers, allow_pickle, workers, scheduler, progress: as for `evaluate`.
    """
    names = _chosen(scenarios)
    count = (
        len(suite.SEEDS) if episodes is None else checks.integer("episodes", episodes, high=len(suite.SEEDS))
    )
    check_placement(workers, scheduler)
    methods = {
        label: list(each) if checks.is_list(each) else [each]
        for label, each in label_policies(policies).items()
    }
    if not all(methods.values()):
        raise ValueError("a method needs at least one policy")
    shared = not isinstance(wrappers, Mapping)
    own = dict.fromkeys(methods, wrappers) if shared else checks.section("wrappers", wrappers, methods)

    # Everything is built first, so that a mistake shows before any time is spent.
    pairs: dict[str, dict[str, Any]] = {name: {} for name in names}
    found: dict[str, dict[str, Any]] = {label: {} for label in methods}
    for name in names:
        scenario, early = collected(suite.TASKS[name].scenario)
        for label, runs in methods.items():
            given = parse_wrappers(own.get(label))
            try:
                built = [
                    pair(scenario, getattr(each, "rebuilt", each), allow_pickle, given, shared)
                    for each in runs
                ]
            except UnsupportedCircuit as error:
                found[label][name] = {"score": 0.0, "cannot_run": str(error)}
                continue
            pairs[name] |= {f"{index} {label}": each for index, each in enumerate(built)}
            found[label][name] = {"cannot_run": None, "conditions": [each.conditions for each in built]}
            for each in built:
                each.cautions = Cautions.of(early, each.cautions)

    oracle, scores = {}, {label: [] for label in methods}  # type: ignore[var-annotated]
    for name in names:
        seeds = suite.SEEDS[: min(count, suite.TASKS[name].episodes)]
        best = {
            key: np.array(values[: len(seeds)], float) for key, values in suite.oracle_figures()[name].items()
        }
        oracle[name] = _figures([best])
        results = run_pairs(pairs[name], seeds, workers, scheduler, progress, name)
        for label, runs in methods.items():
            values = np.zeros((len(runs), len(seeds)))
            if not found[label][name]["cannot_run"]:
                mine: list[PolicyResult] = [results[f"{index} {label}"] for index in range(len(runs))]
                limit = pairs[name][f"0 {label}"].scenario.settings.current_limit
                values = np.array([episode_scores(run.episodes, best, limit) for run in mine])
                found[label][name] |= {
                    "cautions": list(Cautions.of(*(run.cautions for run in mine))),
                    "score": float(values.mean()),
                    **_figures([run.episodes for run in mine]),
                }
            scores[label].append(values)

    return Benchmark(
        {
            "suite_version": suite.VERSION,
            "version": __version__,
            "scenarios": names,
            "episodes": count,
            "complete": len(names) == len(suite.TASKS) and count == len(suite.SEEDS),
            "oracle": oracle,
            "policies": {label: _summary(found[label], scores[label]) for label in methods},
        }
    )


def _chosen(scenarios: Any) -> list[str]:
    if scenarios is None:
        return list(suite.TASKS)
    given = [scenarios] if isinstance(scenarios, str) else checks.items("scenarios", scenarios)
    by_id = {task.env: name for name, task in suite.TASKS.items() if not task.config}
    names = {
        by_id.get(each, by_id.get(f"InverterGym/{each}")) or checks.choice("a scenario", each, suite.TASKS)
        for each in given
    }
    if not names:
        raise ValueError("give at least one scenario")
    return [name for name in suite.TASKS if name in names]


def _figures(runs: list[dict[str, np.ndarray]]) -> dict[str, Any]:
    means = {key: interval(np.concatenate([run[key] for run in runs]))[0] for key in _SHOWN if key in runs[0]}
    return means | {"peak_current": float(max(run["peak_current"].max() for run in runs))}


def _summary(found: dict[str, Any], scores: list[np.ndarray]) -> dict[str, Any]:
    drawn = [suite.TASKS[name].episodes > 1 and not figures["cannot_run"] for name, figures in found.items()]
    runs_any = any(not figures["cannot_run"] for figures in found.values())
    return {
        "score": float(np.mean([values.mean() for values in scores])),
        "ci95": score_interval(scores, drawn) if runs_any else [0.0, 0.0],
        "run_scores": np.mean([values.mean(axis=1) for values in scores], axis=0).tolist(),
        "scenarios": {
            name: figures
            | {"ci95": [0.0, 0.0] if figures["cannot_run"] else score_interval([values], [random])}
            for (name, figures), values, random in zip(found.items(), scores, drawn, strict=True)
        },
    }
