"""`evaluate`: every policy on the same episodes."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.metrics import METRICS, START_UP, Meter, main_error, periods
from inverter_gym._evaluation.report import Evaluation
from inverter_gym._evaluation.result import PolicyResult
from inverter_gym._evaluation.run import Run
from inverter_gym._evaluation.sketch import Sketch
from inverter_gym._evaluation.timing import Timer
from inverter_gym._policies.pairing import Pairing, pair
from inverter_gym._policies.registry import Policy, policy_name
from inverter_gym._policies.wrapped import parse_wrappers
from inverter_gym._support import checks
from inverter_gym._support.cautions import Cautions, collected
from inverter_gym._support.seeds import episode_seeds
from inverter_gym._support.workers import check_placement, progress_bar, run_jobs

_MAX_EPISODES = 1_000_000
_MAX_BATCH = 256

Measure = Callable[..., tuple[dict[str, np.ndarray], Sketch | None]]  # as `measure` is


def evaluate(
    env: str,
    policies: Any,
    *,
    episodes: int = 32,
    seed: int = 0,
    config: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    allow_pickle: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    wrappers: Any = None,
) -> Evaluation:
    """Run each policy through the same loads, parameters and noise, with the action type that it needs.

    Args:
        env: an environment id.
        policies: one policy, a list, or a mapping from labels. Each is what `make_policy` takes, an
            object with `predict`, or a Stable-Baselines3 model.
        episodes: how many; episode i uses `seed` + i.
        config: keyword arguments for the environment, as for `gymnasium.make`.
        baseline: the label that differences are taken against; by default the first.
        allow_pickle: permits loading Stable-Baselines3 files, which can run any code.
        workers: how many local processes.
        scheduler: the address of a Dask scheduler, in place of `workers`.
        progress: whether to show a progress bar on stderr.
        wrappers: Gymnasium observation and action wrappers, innermost first, that a policy was trained
            with. A list is for every policy but a `Controller`; a mapping from labels is for those named.
    """
    scenario, early = collected(Scenario.resolve, env, config)
    with early.collect():
        least_steps = periods(START_UP, scenario.settings)
    seeds = episode_seeds(seed, episodes, _MAX_EPISODES)
    check_placement(workers, scheduler)
    if scenario.steps < least_steps:
        raise ValueError(f"episodes must last at least {START_UP * 1e3:g} ms, from which the errors count")
    labelled = label_policies(policies)
    baseline = checks.choice("baseline", next(iter(labelled)) if baseline is None else baseline, labelled)
    pairs = _pairs(scenario, labelled, wrappers, allow_pickle)
    for each in pairs.values():
        each.cautions = Cautions.of(early, each.cautions)
    given = Cautions.of(*(each.cautions for each in pairs.values()))
    given.warn()
    results = run_pairs(pairs, seeds, workers, scheduler, progress, "evaluate")
    Cautions.of(*(each.cautions for each in results.values())).warn(already_given=given)
    return Evaluation(scenario, seeds, baseline, results)


def run_pairs(
    pairs: dict[str, Pairing],
    seeds: range,
    workers: int,
    scheduler: str | None,
    progress: bool,
    title: str,
    measured_by: Measure | None = None,
) -> dict[str, PolicyResult]:
    """Warnings from the runs join each result's cautions, and are not shown."""
    episodes, measured_by = len(seeds), measured_by or measure
    results = {
        label: PolicyResult(
            each.scenario.kwargs["action"],
            each.options,
            each.wrappers,
            each.conditions,
            Cautions(each.cautions),
            {name: np.full(episodes, np.nan) for name in METRICS},
            main_error(each.scenario.settings),
        )
        for label, each in pairs.items()
    }

    timers = {label: Timer(each) for label, each in pairs.items()}
    size = min(32 if scheduler else math.ceil(episodes / workers), _MAX_BATCH)
    with progress_bar(episodes * sum(each.scenario.steps for each in pairs.values()), progress, title) as bar:
        report = bar.update if workers == 1 and scheduler is None else None
        jobs = (
            (
                (label, at),
                partial(
                    collected, measured_by, each.scenario, each.policy, seeds[at : at + size], at == 0, report
                ),
            )
            for label, each in pairs.items()
            for at in range(0, episodes, size)
        )
        for (label, at), ((metrics, sketch), cautions) in run_jobs(jobs, workers, scheduler):
            results[label].cautions.merge(cautions)
            for name, values in metrics.items():
                results[label].episodes.setdefault(name, np.empty(episodes))[at : at + size] = values
            results[label].sketch = results[label].sketch or sketch
            bar.update(0 if report else len(metrics["tripped"]) * pairs[label].scenario.steps)
    with Cautions().collect():  # these episodes are not the result's
        for label, timer in timers.items():
            results[label].episodes["decision_time"][:] = timer.decision_time(seeds[:size])
    return results


def measure(
    scenario: Scenario,
    policy: Policy,
    seeds: range,
    sketched: bool = False,
    report: Callable[[int], Any] | None = None,
) -> tuple[dict[str, np.ndarray], Sketch | None]:
    """Each episode's metrics but the time of a decision. `report` is told of steps as they are done."""
    run, meter = Run(scenario, policy, seeds), Meter(scenario.settings, len(seeds), scenario.steps)
    sketch = Sketch(scenario.settings, scenario.steps) if sketched else None
    while True:
        meter.add(run.plant.state, run.truths, run.rewards)
        if sketch:
            sketch.add(run)
        if run.instant == scenario.steps:
            if sketch and meter.currents:
                sketch.harmonics = meter.currents.harmonics()[0]
            return meter.metrics() | {"guard_share": run.driver.guard_share(len(seeds))}, sketch
        run.report(scenario.steps, report)
        run.decide()
        run.sample(meter.offsets[0], meter.offsets[1], meter.samples)
        if sketch:
            sketch.before_step(run)
        run.advance()


def _pairs(
    scenario: Scenario, labelled: dict[str, Any], wrappers: Any, allow_pickle: bool
) -> dict[str, Pairing]:
    if isinstance(wrappers, Mapping):
        own = checks.section("wrappers", wrappers, labelled)
        return {
            label: pair(scenario, policy, allow_pickle, parse_wrappers(own.get(label)))
            for label, policy in labelled.items()
        }
    shared = parse_wrappers(wrappers)
    pairs = {
        label: pair(scenario, policy, allow_pickle, shared, shared=True) for label, policy in labelled.items()
    }
    if shared and all(each.declined for each in pairs.values()):
        raise ValueError(
            "these policies all read the plain observation, so none takes the wrappers; "
            "to wrap one all the same, pass wrappers={label: [...]}"
        )
    return pairs


def label_policies(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        labelled = {str(label): policy for label, policy in policies.items()}
    else:
        labelled = {}
        for policy in policies if checks.is_list(policies) else [policies]:
            if (label := policy_name(policy)) in labelled:
                named = isinstance(policy, str | os.PathLike)
                raise ValueError(
                    f"{label!r} is listed twice" + ("" if named else "; pass a mapping from labels")
                )
            labelled[label] = policy
    if not labelled:
        raise ValueError("give at least one policy")
    return labelled
