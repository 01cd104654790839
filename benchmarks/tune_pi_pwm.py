"""Search for the constants of `pi-pwm`, and print the `Tuning` that its design.py should hold.

`python benchmarks/tune_pi_pwm.py` takes a few minutes on one core. One set of constants serves all
three grid scenarios, and only seeds from 9000 are run.
"""

import functools
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from duty_cases import TUNING_SEED
from inverter_baselines._pi.controller import ProportionalIntegral
from inverter_baselines._pi.design import Tuning
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.evaluate import measure


class Case(NamedTuple):
    name: str
    config: dict[str, Any]
    episodes: int
    discontinuous: bool = False

    @property
    def scenario(self) -> Scenario:
        return Scenario.resolve(f"InverterGym/{self.name}", self.config | {"action": "duty"})


CASES = (
    Case("GridFollowing-v0", {"grid.short_circuit_ratio": [2.0, 200.0]}, 6),  # so that stiff grids count too
    Case("GridFollowing-v0", {"carrier_frequency": 2950.0}, 6, discontinuous=True),
    Case("RideThrough-v0", {}, 10),
    Case("ThreeLevel-v0", {}, 5),
)
# The cost is the product of the metrics' means, each to this power.
EXPONENTS = {"trd": 1.0, "steady_current_error": 1.0, "current_rms_error": 0.5, "peak_current": 0.5}
START = {
    "v_c_noise": 4.0,
    "bandwidth": 0.7,
    "integral_rate": 2.0,
    "unbalance_share": 0.3,
    "resonant_rate": 0.6,
    "ringing_weight": 0.5,
    "integral_upset": 3.0,
    "response_time": 3.0,
    "error_clip": 0.1,
    "unwinding": 0.3,
    "step_share": 0.6,
}
STEP_FACTOR = 1.5
LEAST_GAIN = 0.003  # of the cost, so that the search does not wander over a plateau

# The limiter's margin is found apart, on the worst that RideThrough can draw.
DEEP_SAGS = {
    "grid.power": 12471.0,
    "grid.reactive_power": 0.0,
    "grid.steps": [],
    "grid.short_circuit_ratio": [8.0, 20.0],
    "grid.faults": [
        {"time": [0.05, 0.09], "duration": 0.15, "voltage": 0.2, "phases": phases}
        for phases in ("abc", "bc", "a")
    ],
}
SAG_EPISODES = 16
LIMIT_SHARES = (0.98, 0.96, 0.94, 0.92, 0.9)


def metrics(tuning: Tuning, case: Case) -> dict[str, np.ndarray]:
    tuned = type("Tuned", (ProportionalIntegral,), {"_tuning": tuning})
    policy = tuned(case.scenario.settings.nominal, discontinuous=case.discontinuous)
    return measure(case.scenario, policy, range(TUNING_SEED, TUNING_SEED + case.episodes))[0]


@functools.cache
def cost(tuning: Tuning) -> float:
    """The mean over the cases, as a logarithm. After a trip it is NaN, which never wins."""
    runs = [metrics(tuning, case) for case in CASES]
    terms = [power * np.log(run[metric].mean()) for run in runs for metric, power in EXPONENTS.items()]
    return float(np.sum(terms)) / len(runs)


def scaled(tuning: Tuning, name: str, factor: float) -> Tuning:
    return replace(tuning, **{name: float(f"{getattr(tuning, name) * factor:.2g}")})


def descend(best: Tuning) -> Tuning:
    """One sweep of a coordinate search."""
    for name in START:
        for factor in (STEP_FACTOR, 1 / STEP_FACTOR):
            before = best
            while cost(trial := scaled(best, name, factor)) < cost(best) - LEAST_GAIN:
                best = trial
            if best != before:
                break
        print(f"{name} = {getattr(best, name):g}: cost {cost(best):.4f}", flush=True)
    return best


def with_margin(tuning: Tuning) -> Tuning:
    """The highest share of the limit that holds it in every deep sag, or else the lowest that is tried."""
    case = Case("RideThrough-v0", DEEP_SAGS, SAG_EPISODES)
    for share in LIMIT_SHARES:
        tuning = replace(tuning, limit_share=share)
        peak = metrics(tuning, case)["peak_current"].max()
        print(f"limit_share = {share:g}: peak {peak:.2f} A", flush=True)
        if peak <= case.scenario.settings.current_limit:
            break
    return tuning


if __name__ == "__main__":
    print(asdict(with_margin(descend(Tuning(**START, limit_share=LIMIT_SHARES[2])))))
