"""The grid suite: inverters that feed a grid, scored by their current as suite 2 scores a voltage."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.first_duties import rests_a_leg
from inverter_gym._evaluation.benchmark.judge import GRID_FIGURES
from inverter_gym._evaluation.benchmark.oracle import Effort
from inverter_gym._evaluation.benchmark.score import MIDPOINT_LIMIT, Figures
from inverter_gym._evaluation.benchmark.suite import Placement, Stored, Suite, first_episodes
from inverter_gym._evaluation.benchmark.waveform_task import WaveformTask
from inverter_gym._policies.pairing import Pairing

SEEDS = range(3_200_000_000, 3_200_000_016)
ORACLE_FILE = Path(__file__).with_name("oracle_grid.json")
_RESTING_SPEED_UP = 1.498  # two legs of three switch, and the first turn-ons count too


@dataclass(frozen=True)
class GridTask(WaveformTask):
    """An id as it is, for both kinds of action."""

    plain_id: str
    effort: Effort
    episodes = len(SEEDS)

    @property
    def terms(self) -> dict[str, Any]:
        settings = self.scenario().settings
        return {
            "env": self.plain_id,
            "config": {},
            "switching_budget": self.budget,
            "duty_rate": settings.control_rate,
            "switching_rate": settings.control_rate,
            "current_limit": settings.current_limit,
            "midpoint_limit": MIDPOINT_LIMIT if settings.dc_link.capacitance else None,
            "own": False,
        }

    def scenario(self) -> Scenario:
        return Scenario.resolve(self.plain_id)

    def for_duty_search(self) -> Scenario:
        """With the fastest carrier at which the oracle's duties hold the budget."""
        scenario = self.scenario()
        speed_up = _RESTING_SPEED_UP if rests_a_leg(scenario.settings) else 1.0
        return scenario.changed(
            action="duty", carrier_frequency=speed_up * scenario.settings.carrier_frequency
        )

    def pair(self, build: Callable[[Scenario], Pairing]) -> Pairing:
        return build(self.scenario())

    def oracle(self, name: str, seeds: range, placement: Placement) -> Figures:
        return first_episodes(oracle_figures()[name], len(seeds))


TASKS = {
    "GridFollowing": GridTask("InverterGym/GridFollowing-v0", Effort(16, 6)),
    "RideThrough": GridTask("InverterGym/RideThrough-v0", Effort(16, 8)),
    "ThreeLevel": GridTask("InverterGym/ThreeLevel-v0", Effort(32, 4)),
}
_HIGHEST = ("counted_current", "midpoint_offset")
_MEANS = (*(name for name in GRID_FIGURES if name not in _HIGHEST), "tripped", "decision_time")
SUITE = Suite("grid", TASKS, SEEDS, _MEANS, _HIGHEST)


@cache
def oracle_figures() -> dict[str, Stored]:
    """For each task, as `make oracle` writes them."""
    return json.loads(ORACLE_FILE.read_text("utf-8"))["tasks"]
