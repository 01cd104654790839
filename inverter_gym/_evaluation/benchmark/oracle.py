"""The oracles: what the best actions that a search finds score, replayed as any policy would be.

An oracle is a reference, not a policy. Nor is it a proof: a wider search may find better actions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.judge import FIGURES, judged, without_sensors
from inverter_gym._evaluation.benchmark.objectives import AbsoluteError, BudgetedCurrents, BudgetedSquares
from inverter_gym._evaluation.benchmark.score import Figures, conduct
from inverter_gym._evaluation.benchmark.switch_search import best_sequence
from inverter_gym._evaluation.evaluate import measure
from inverter_gym._evaluation.run import started
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.network.layout import State

FOUND = (*FIGURES, "tripped", "duty_error", "beam_error")  # by `oracle_figures`
_WITHIN_REACH, _WIDER = 1.25, 4  # a beam that errs at most so many times the duties' error gets a wider one


@dataclass(frozen=True)
class Effort:
    """Of an oracle with both searches: the beam's width, and the passes that improve the duties."""

    width: int = 16
    passes: int = 16


class _Replay:
    def __init__(self, actions: np.ndarray) -> None:
        self._actions = actions

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, int]:
        return self._actions[state or 0], (state or 0) + 1


def oracle_metrics(scenario: Scenario, seed: int, width: int) -> dict[str, float]:
    """Suite 1's, for one episode."""
    policy = _Replay(best_sequence(scenario, seed, width, AbsoluteError)[:, None])
    metrics, _ = measure(scenario.changed(action="switches"), policy, range(seed, seed + 1))
    return {name: float(values[0]) for name, values in metrics.items()}


def oracle_figures(on_duty: Scenario, on_switches: Scenario, seeds: range, effort: Effort) -> Figures:
    """In each episode those of the better search, with "duty_error" and "beam_error" of both."""
    from inverter_gym._evaluation.benchmark.duty_search import best_duties  # which loads the coupled solver

    budget = on_switches.settings.switching_budget

    def weighed(figures: Figures) -> np.ndarray:
        share = conduct(figures, budget, on_duty.settings.current_limit)
        return figures["error"] / np.maximum(share, 1e-3)

    duties, _ = judged(budget, on_duty, _Replay(best_duties(on_duty, seeds, effort.passes)), seeds)
    found = []
    for index, seed in enumerate(seeds):
        by_duty = {name: values[[index]] for name, values in duties.items()}
        by_beam = _beam_figures(on_switches, seed, effort.width)
        if by_beam["error"] < _WITHIN_REACH * weighed(by_duty):
            by_beam = min(by_beam, _beam_figures(on_switches, seed, _WIDER * effort.width), key=weighed)
        both = {"duty_error": weighed(by_duty), "beam_error": weighed(by_beam)}
        found.append(min(by_duty, by_beam, key=weighed) | both)
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}


def _beam_figures(scenario: Scenario, seed: int, width: int) -> Figures:
    known = without_sensors(scenario).changed(**_drawn_delay(scenario, seed))
    objective = BudgetedCurrents if scenario.settings.grid else BudgetedSquares
    policy = _Replay(best_sequence(known, seed, width, objective)[:, None])
    return judged(scenario.settings.switching_budget, scenario, policy, range(seed, seed + 1))[0]


def _drawn_delay(scenario: Scenario, seed: int) -> dict[str, Any]:
    """The settings that fix the delay at this episode's."""
    if not (scenario.settings.delay and scenario.settings.spread.delay):
        return {}
    plant, _ = started(build_tables(scenario.settings), [seed])
    drive = State(*plant.state).drives[0, 0]
    delay = drive["delay_steps"] * scenario.settings.dt + drive["delay_rest"]
    return {"delay": float(delay), "spread": scenario.kwargs["spread"] | {"delay": 0.0}}
