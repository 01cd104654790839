"""Search for the options of `pr-pwm` with the least distortion, and write them into pr_pwm_options.json.

`python benchmarks/tune_pr_pwm.py [CASE ...]` does so for the cases that you name, or else for all.
"""

import functools
import json
import math
import sys
from collections.abc import Callable

import inverter_gym
from duty_cases import CASES, OPTIONS_FILE, Case, best_options, pr_pwm
from inverter_gym._support.files import write_together

TUNING_SEED = 9000
FIXED_LOAD_EPISODES, DRAWN_LOAD_EPISODES = 8, 16
INDUCTIVE_LOAD_EPISODES = 32  # with 8, the search ends on gains that are unstable on some filters
MOST_HARMONICS = 8
STEP_FACTORS = (1.3, 1.1)
LEAST_GAIN = 0.001  # of the distortion, so that the search does not wander over a plateau
LOOP = ("damping_ratio", "proportional_gain", "bandwidth", "resonant_rate", "harmonics")
REPETITIVE = ("repetitive_gain", "repetitive_cutoff", "repetitive_lead")

Options = dict[str, float]


def tuning_episodes(case: Case) -> int:
    if "load" not in case.config:
        return DRAWN_LOAD_EPISODES
    return INDUCTIVE_LOAD_EPISODES if "power_factor" in case.config["load"] else FIXED_LOAD_EPISODES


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


def descend(best: Options, directions: tuple[str, ...], distortion: Callable[[Options], float]) -> Options:
    """Coordinate search."""
    for step in STEP_FACTORS:
        before = None
        while best != before:
            before = best
            for direction in directions:
                for factor in (step, 1 / step):
                    while distortion(trial := neighbour(best, direction, factor)) < (
                        1 - LEAST_GAIN
                    ) * distortion(best):
                        best = trial
    return best


class Tuner:
    def __init__(self, case: Case) -> None:
        self._case, self._result = case, functools.cache(self._evaluate)

    def _evaluate(self, policy: str) -> dict:
        case = self._case
        return inverter_gym.evaluate(
            case.env, [policy], episodes=tuning_episodes(case), seed=TUNING_SEED, config=case.config
        )[policy]

    def distortion(self, options: Options) -> float:
        try:
            return self._result(pr_pwm(options))["distortion"]
        except ValueError:  # an option has left its range
            return math.inf

    def _completed(self, options: Options, names: tuple[str, ...]) -> Options:
        """With the defaults of these names."""
        defaults = self._result(pr_pwm(options))["options"]
        return options | scaled({name: defaults[name] for name in names}, **dict.fromkeys(names, 1))

    def resonators(self) -> Options:
        default = self._completed({"harmonics": 1}, ("bandwidth", "damping_ratio", "resonant_rate"))
        starts = [with_harmonics(default, count) for count in range(1, MOST_HARMONICS + 1)]
        return descend(min(starts, key=self.distortion), LOOP, self.distortion)

    def repetitive(self, resonators: Options) -> Options:
        """From the best resonators, with all of them and with the first alone."""
        loops = (resonators, with_harmonics(resonators, 1), resonators | {"harmonics": 1})
        starts = [
            self._completed(loop | {"repetitive_gain": gain}, REPETITIVE)
            for loop in loops
            for gain in (0.1, 0.5)
        ]
        return descend(min(starts, key=self.distortion), (*REPETITIVE, *LOOP), self.distortion)


def save(name: str, found: dict[str, Options]) -> None:
    cases = best_options() | {name: found}
    lines = ",\n".join(f" {json.dumps(each)}: {json.dumps(cases[each])}" for each in CASES if each in cases)
    write_together({OPTIONS_FILE: f"{{\n{lines}\n}}\n".encode()})


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        raise SystemExit(f"no case {', '.join(unknown)}; the cases are {', '.join(CASES)}")
    for name in sys.argv[1:] or CASES:
        tuner = Tuner(CASES[name])
        resonators = tuner.resonators()
        found = {"resonators": resonators, "repetitive": tuner.repetitive(resonators)}
        save(name, found)
        print(name, *(f"{kind} {tuner.distortion(each):.3%}" for kind, each in found.items()), flush=True)
