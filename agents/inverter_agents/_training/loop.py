"""Running a learner's rounds, with seeds, progress, the learning curve and checkpoints."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._training import checkpoint, recipes
from inverter_agents._training.bc import Cloning
from inverter_agents._training.cql import ConservativeQ
from inverter_agents._training.curve import quality
from inverter_agents._training.dagger import Aggregation
from inverter_agents._training.dqn import DeepQ
from inverter_agents._training.duty_cloning import DutyAggregation, DutyCloning
from inverter_agents._training.gradient import ThroughSimulator
from inverter_agents._training.grid_ppo import GridProximalPolicy
from inverter_agents._training.learner import Learner, Problem
from inverter_agents._training.ppo import ProximalPolicy
from inverter_agents._training.universal import AcrossCircuits
from inverter_agents._training.universal_2 import SwitchesAcrossProducts
from inverter_agents._training.universal_pwm import DutiesAcrossProducts
from inverter_gym import evaluate

_MONITOR_SEED = 2**31
_LEARNERS: dict[str, dict[type, Any]] = {
    "switches": {
        recipes.BC: Cloning,
        recipes.CQL: ConservativeQ,
        recipes.DAgger: Aggregation,
        recipes.DQN: DeepQ,
        recipes.PPO: ProximalPolicy,
        recipes.Universal: AcrossCircuits,
        recipes.Universal2: SwitchesAcrossProducts,
    },
    "grid": {recipes.BC: Cloning, recipes.DAgger: Aggregation, recipes.PPO: GridProximalPolicy},
    "duty": {
        recipes.BC: DutyCloning,
        recipes.DAgger: DutyAggregation,
        recipes.Gradient: ThroughSimulator,
        recipes.UniversalPwm: DutiesAcrossProducts,
    },
}


def run_rounds(
    problem: Problem,
    recipe: recipes.Recipe,
    job: dict[str, Any],
    checkpoint_path: Path,
    force: bool,
    progress: bool,
) -> NetworkPolicy:
    """`job` describes the run: it goes into the policy, and a checkpoint must match it."""
    with _isolated():
        _seed(problem.seed, 0)
        settings = problem.scenario.settings
        learners = _LEARNERS["grid" if settings.grid else settings.action]
        learner: Learner = learners[type(recipe)](problem, recipe)
        monitored = ("trd", "switching_frequency") if settings.grid else ("mae",)
        curve = _resume(checkpoint_path, job, learner, force)
        saved = time.monotonic()
        with tqdm(
            total=recipe.rounds, initial=len(curve), desc=job["algorithm"], unit="round", disable=not progress
        ) as bar:
            for index in range(len(curve), recipe.rounds):
                started = time.monotonic()
                _seed(problem.seed, index + 1)
                loss = learner.learn(index)
                if not math.isfinite(loss):
                    raise ValueError(f"training diverged in round {index + 1}; lower the learning rate")
                measured = _monitor(problem, learner, recipe.monitor_episodes) or {}
                figures = {key: measured.get(key) for key in monitored}
                seconds = time.monotonic() - started + (curve[-1]["seconds"] if curve else 0.0)
                curve.append({"round": index + 1, "loss": loss, **figures, "seconds": round(seconds, 1)})
                if time.monotonic() - saved >= recipe.checkpoint_seconds:
                    checkpoint.save(checkpoint_path, job, learner, curve)
                    saved = time.monotonic()
                bar.set_postfix_str(", ".join([f"loss {loss:.4f}", *quality(figures)]), refresh=False)
                bar.update()
    return problem.policy(learner.network, job | {"curve": curve})


def _resume(path: Path, job: dict[str, Any], learner: Learner, force: bool) -> checkpoint.Curve:
    try:
        return checkpoint.restore(path, job, learner) if path.exists() else []
    except ValueError as error:
        if force:
            return []
        raise ValueError(
            f"cannot resume from {path}: {error}; start afresh with --force (force=True in Python)"
        ) from None


def _monitor(problem: Problem, learner: Learner, episodes: int) -> dict[str, Any] | None:
    if not episodes:
        return None
    scenario, policy = problem.scenario, {"student": problem.policy(learner.network)}
    result = evaluate(scenario.id, policy, episodes=episodes, seed=_MONITOR_SEED, config=scenario.config)
    return result["student"]


def _seed(seed: int, stage: int) -> None:
    state = int(np.random.SeedSequence([seed, stage]).generate_state(1)[0])
    torch.manual_seed(state)
    np.random.seed(state)  # Stable-Baselines3 draws from the global generator


@contextmanager
def _isolated() -> Iterator[None]:
    """One thread, which is fastest at this size and repeats exactly; the caller's generators are kept."""
    threads, numpy_state = torch.get_num_threads(), np.random.get_state()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        np.random.set_state(numpy_state)
