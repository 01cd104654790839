"""Search for the best options of `pr-pwm`, and write them into pr_pwm_options.json.

`python benchmarks/tune_pr_pwm.py [NAME ...]` does so for the duty cases or tasks of suite 2 that you name, or
else for all. A case is tuned for its distortion, and a task for its score.
"""

import functools
import json
import math
import sys
from collections.abc import Callable

import gymnasium

import inverter_gym
from duty_cases import CASES, OPTIONS_FILE, TASK_EPISODES, TUNING_SEED, Case, best_options, pr_pwm, task_merit
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from inverter_gym._support.files import write_together

NAMES = [*CASES, *TASKS]
FIXED_LOAD_EPISODES, DRAWN_LOAD_EPISODES = 8, 16
INDUCTIVE_LOAD_EPISODES = 32  # with 8, the search ends on gains that are unstable on some filters
MOST_HARMONICS = 8
LIMIT_SHARES = (0.9, 0.8, 0.7)
STEP_FACTORS = (1.3, 1.1)
LEAST_GAIN = 0.003  # of the cost, so that the search does not wander over a plateau
LOOP = ("damping_ratio", "proportional_gain", "bandwidth", "resonant_rate", "harmonics")
REPETITIVE = ("repetitive_gain", "repetitive_cutoff", "repetitive_lead")

Options = dict[str, float]


def tuning_episodes(case: Case) -> int:
    if "load" not in case.config:
        return DRAWN_LOAD_EPISODES
    return INDUCTIVE_LOAD_EPISODES if "power_factor" in case.config["load"] else FIXED_LOAD_EPISODES


def has_rectifier(case: Case) -> bool:
    return any(load.bridge for load in Scenario.resolve(case.env, case.config).settings.loads)


def scaled(options: Options, **factors: float) -> Options:
    return options | {key: float(f"{options[key] * factor:.3g}") for key, factor in factors.items()}


def with_harmonics(options: Options, count: int) -> Options:
    """The resonators share one stability margin."""
    return scaled(options, resonant_rate=options["harmonics"] / count) | {"harmonics": count}


def neighbour(options: Options, direction: str, factor: float) -> Options:
    if direction == "harmonics":
        count = options["harmonics"] + (1 if factor > 1 else -1)
        return with_harmonics(options, min(max(count, 1), MOST_HARMONICS))
    if direction == "proportional_gain":  # at the same damping gain, which instability limits first
        return scaled(options, bandwidth=factor, damping_ratio=1 / factor)
    return scaled(
        options, **{direction: factor**2 if direction in ("resonant_rate", "repetitive_gain") else factor}
    )


def descend(best: Options, directions: tuple[str, ...], cost: Callable[[Options], float]) -> Options:
    """Coordinate search."""
    for step in STEP_FACTORS:
        before = None
        while best != before:
            before = best
            for direction in directions:
                for factor in (step, 1 / step):
                    while cost(trial := neighbour(best, direction, factor)) < (1 - LEAST_GAIN) * cost(best):
                        best = trial
    return best


class Tuner:
    def __init__(self, name: str) -> None:
        self._name, self._cost_of = name, functools.cache(self._measure)
        self._case = CASES[name] if name in CASES else Case(name, TASKS[name].env, TASKS[name].config)

    def _measure(self, policy: str) -> float:
        if self._name in TASKS:
            return 1 / task_merit(self._name, policy, TASK_EPISODES)
        _, env, config = self._case
        episodes = tuning_episodes(self._case)
        result = inverter_gym.evaluate(env, [policy], episodes=episodes, seed=TUNING_SEED, config=config)
        return result[policy]["distortion"]

    def cost(self, options: Options) -> float:
        try:
            return self._cost_of(pr_pwm(options))
        except (ValueError, ZeroDivisionError):  # an option has left its range, or no episode scores
            return math.inf

    def _completed(self, options: Options, names: tuple[str, ...]) -> Options:
        """With the defaults of these names."""
        defaults = inverter_gym.make_policy(
            pr_pwm(options), gymnasium.make(self._case.env, **self._case.config)
        ).options
        return options | scaled({name: defaults[name] for name in names}, **dict.fromkeys(names, 1))

    def with_limit(self, options: Options) -> Options:
        """A task also scores the current, which may need a lower limit than the environment's."""
        limit = TASKS[self._name].terms["current_limit"] if self._name in TASKS else None
        lowered = [options | {"current_limit": round(share * limit, 1)} for share in LIMIT_SHARES if limit]
        return min([options, *lowered], key=self.cost)

    def tune(self) -> dict[str, Options]:
        """From the best of the defaults with each number of resonators, and of any earlier result."""
        default = self._completed({"harmonics": 1}, ("bandwidth", "damping_ratio", "resonant_rate"))
        starts = [with_harmonics(default, count) for count in range(1, MOST_HARMONICS + 1)]
        starts.append(best_options().get(self._name, {}).get("resonators", default))
        best = descend(self.with_limit(min(starts, key=self.cost)), LOOP, self.cost)
        if not has_rectifier(self._case):  # other loads leave repetitive control nothing to learn
            return {"resonators": best}
        loops = (best, with_harmonics(best, 1), best | {"harmonics": 1})
        starts = [
            self._completed(loop | {"repetitive_gain": gain}, REPETITIVE)
            for loop in loops
            for gain in (0.1, 0.5)
        ]
        return {
            "resonators": best,
            "repetitive": descend(min(starts, key=self.cost), (*REPETITIVE, *LOOP), self.cost),
        }


def save(name: str, found: dict[str, Options]) -> None:
    known = best_options() | {name: found}
    lines = ",\n".join(f" {json.dumps(each)}: {json.dumps(known[each])}" for each in NAMES if each in known)
    write_together({OPTIONS_FILE: f"{{\n{lines}\n}}\n".encode()})


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        raise SystemExit(f"no case or task {', '.join(unknown)}; there are {', '.join(NAMES)}")
    for name in names or NAMES:
        tuner = Tuner(name)
        save(name, found := tuner.tune())
        print(name, *(f"{kind} {tuner.cost(each):.4g}" for kind, each in found.items()), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
