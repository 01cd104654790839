"""Recording what a policy does in a batch of episodes."""

import time
from dataclasses import dataclass

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._policies.pairing import initial_state
from inverter_gym._policies.registry import Policy
from inverter_gym._support.memory import require_memory

_RECORDED = ("v_out", "v_ref", "r_load", "peak_current", "turn_ons", "cost")
_BYTES_PER_INSTANT = 300  # the records, and what the metrics derive from them


@dataclass
class Trace:
    """The truth at instants 0 … T, in SI units; axes: episode, instant and, for the first three, phase."""

    v_out: np.ndarray
    v_ref: np.ndarray
    r_load: np.ndarray
    peak_current: np.ndarray
    turn_ons: np.ndarray
    cost: np.ndarray
    reward: np.ndarray
    tripped: np.ndarray  # (episode,)
    decision_time: float  # the median time of one predict, over the batch size


def record(scenario: Scenario, policy: Policy, seeds: range) -> Trace:
    """After a trip the output counts as zero to the episode's end, so that tripping flatters no metric."""
    count, instants = len(seeds), scenario.steps + 1
    require_memory(count * instants * _BYTES_PER_INSTANT, f"episodes of {scenario.steps:,} steps")
    env = scenario.changed(trip=False).make(count, diagnostics=True)
    observations, info = env.reset(seed=seeds.start)
    arrays = {key: np.zeros((count, instants, *info[key].shape[1:])) for key in _RECORDED}
    arrays["reward"] = np.zeros((count, instants))
    state, seconds = initial_state(policy, seeds), np.zeros(scenario.steps)
    for instant in range(instants):
        if instant:
            started = time.perf_counter()
            # A tied state is already a start.
            starts = np.full(count, instant == 1 and state is None)
            actions, state = policy.predict(
                observations, state=state, episode_start=starts, deterministic=True
            )
            seconds[instant - 1] = time.perf_counter() - started
            observations, arrays["reward"][:, instant], _, _, info = env.step(actions)
        for key in _RECORDED:
            arrays[key][:, instant] = info[key]

    tripped = (arrays["cost"].max(axis=1) > 0) & scenario.settings.trip
    for episode in np.flatnonzero(tripped):
        last = np.argmax(arrays["cost"][episode] > 0)
        arrays["reward"][episode, last] = 0.0
        for key in arrays.keys() - {"v_ref", "r_load"}:
            arrays[key][episode, last + 1 :] = 0.0
    return Trace(**arrays, tripped=tripped, decision_time=float(np.median(seconds)) / count)
