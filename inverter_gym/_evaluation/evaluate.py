"""`evaluate`: every policy on the same episodes."""

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.metrics import METRICS, START_UP, episode_metrics, first_counted
from inverter_gym._evaluation.report import Evaluation
from inverter_gym._evaluation.result import PolicyResult
from inverter_gym._evaluation.trace import record
from inverter_gym._policies.pairing import pair, policy_name, policy_options
from inverter_gym._policies.registry import Policy
from inverter_gym._support import checks
from inverter_gym._support.seeds import episode_seeds
from inverter_gym._support.workers import check_placement, progress_bar, run_jobs

_MAX_EPISODES = 1_000_000
_BATCH_STEPS, _MAX_BATCH = 512_000, 256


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
    """
    scenario = Scenario.resolve(env, config)
    seeds = episode_seeds(seed, episodes, _MAX_EPISODES)
    check_placement(workers, scheduler)
    if scenario.steps < first_counted(scenario.settings):
        raise ValueError(f"episodes must last at least {START_UP * 1e3:g} ms, from which the errors count")
    labelled = _labelled(policies)
    baseline = checks.choice("baseline", next(iter(labelled)) if baseline is None else baseline, labelled)
    pairs = {label: pair(scenario, policy, allow_pickle) for label, policy in labelled.items()}

    share = 32 if scheduler else math.ceil(episodes / workers)
    size = max(min(share, _MAX_BATCH, _BATCH_STEPS // scenario.steps), 1)
    jobs = (
        ((label, at), partial(_run, *pairs[label], seeds[at : at + size], at == 0))
        for label in pairs
        for at in range(0, episodes, size)
    )
    results = {
        label: PolicyResult(
            own.kwargs["action"], policy_options(policy), {m: np.empty(episodes) for m in METRICS}
        )
        for label, (own, policy) in pairs.items()
    }
    with progress_bar(len(pairs) * episodes * scenario.steps, progress, "evaluate") as bar:
        for (label, at), (rows, waveforms) in run_jobs(jobs, workers, scheduler):
            for name, values in results[label].episodes.items():
                values[at : at + len(rows)] = [row[name] for row in rows]
            results[label].waveforms |= waveforms
            bar.update(len(rows) * scenario.steps)
    return Evaluation(scenario, seeds, baseline, results)


def _run(
    scenario: Scenario, policy: Policy, seeds: range, keep_waveforms: bool
) -> tuple[list[dict[str, float]], dict[str, np.ndarray]]:
    trace, settings = record(scenario, policy, seeds), scenario.settings
    kept = ("v_out", "v_ref") if keep_waveforms else ()
    rows = [episode_metrics(trace, episode, settings) for episode in range(len(seeds))]
    return rows, {name: getattr(trace, name)[0].copy() for name in kept}


def _labelled(policies: Any) -> dict[str, Any]:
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
