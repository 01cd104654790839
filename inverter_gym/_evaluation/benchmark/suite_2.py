"""Suite 2: products with real parts, a switching budget, and a score from the continuous waveform."""

import copy
import difflib
import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from inverter_gym._config.file import read_config
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark import products
from inverter_gym._evaluation.benchmark.judge import FIGURES, first_counted
from inverter_gym._evaluation.benchmark.oracle import Effort
from inverter_gym._evaluation.benchmark.oracle_cache import cached_figures
from inverter_gym._evaluation.benchmark.score import Figures
from inverter_gym._evaluation.benchmark.suite import Placement, Stored, Suite, first_episodes
from inverter_gym._evaluation.benchmark.waveform_task import WaveformTask
from inverter_gym._policies.pairing import Pairing
from inverter_gym._support import checks
from inverter_gym.control import UnsupportedCircuit

SEEDS = range(3_100_000_000, 3_100_000_016)
ORACLE_FILE = Path(__file__).with_name("oracle_2.json")
# Control periods in one of the budget. With four, the best switching leaves a fifth of it unused.
_PERIODS_TO_SWITCH = 6
_MAX_STEPS, _MAX_SPEED_UP = 20_000, 10
_LEAST_PULSES = 10  # in a cycle of the reference
_OWN_KEYS = ("env", "switching_budget", "switching_rate")


@dataclass(frozen=True)
class Product(WaveformTask):
    """A task. Its carrier is its switching budget.

    Attributes:
        speed_up: a switching policy's control rate over a duty policy's.
        shipped: whether its oracle's figures come with the package.
    """

    env: str
    speed_up: int
    config: dict[str, Any] = field(default_factory=dict)
    effort: Effort = field(default_factory=Effort)
    shipped: bool = True
    episodes = len(SEEDS)

    @property
    def plain_id(self) -> str | None:
        return None if self.config else self.env

    @property
    def terms(self) -> dict[str, Any]:
        settings = self.scenario().settings
        return {
            "env": self.env,
            "config": self.config,
            "switching_budget": self.budget,
            "duty_rate": settings.control_rate,
            "switching_rate": self.speed_up * settings.control_rate,
            "current_limit": settings.current_limit,
            "own": not self.shipped,
        }

    def scenario(self) -> Scenario:
        """For a duty policy."""
        return Scenario.resolve(self.env, self.config).changed(action="duty")

    def on_switches(self) -> Scenario:
        """The same episodes for a switching policy, with as many periods of delay."""
        scenario = self.scenario()
        settings = scenario.settings
        faster = scenario.changed(
            action="switches",
            control_rate=self.speed_up * settings.control_rate,
            delay=settings.delay / self.speed_up,
            carrier_frequency=settings.carrier_frequency,
            load_rate=settings.load_rate or settings.control_rate,
        )
        return replace(faster, steps=self.speed_up * scenario.steps)

    def pair(self, build: Callable[[Scenario], Pairing]) -> Pairing:
        """Only a built policy tells its kind of action, so one that chooses switches is built twice."""
        try:
            pairing = build(self.scenario())
        except UnsupportedCircuit as refusal:  # perhaps only of this control rate
            pairing = build(self.on_switches())
            if pairing.scenario.settings.action == "duty":
                raise refusal
        return pairing if pairing.scenario.settings.action == "duty" else build(self.on_switches())

    def oracle(self, name: str, seeds: range, placement: Placement) -> Figures:
        if self.shipped:
            return first_episodes(oracle_figures()[name], len(seeds))
        figures = cached_figures(name, self.scenario(), self.on_switches(), seeds, self.effort, placement)
        if not (figures["error"] > 0).all():
            raise ValueError(
                f"the task {name!r} has an episode with no error to score: its reference is zero, or all "
                "of its time is left out, as the load needs more than the current limit or the link can give"
            )
        return figures


_UPS, _THREE_WIRE = "InverterGym/UPS-v0", "InverterGym/UPSThreeWire-v0"
TASKS = {
    "UPS": Product(_UPS, 3),
    "FewSensors": Product(_UPS, 3, products.FEW_SENSORS),
    "Faults": Product(_UPS, 3, products.FAULTS),
    "Motors": Product(_UPS, 3, products.MOTORS),
    "UPSThreeWire": Product(_THREE_WIRE, 3, effort=Effort(passes=32)),
    "Mixed": Product("InverterGym/Mixed-v0", 1, products.MIXED, Effort(256, 128)),
    # No shipped policy is trained or tuned on these.
    "Factory": Product(_THREE_WIRE, 3, products.FACTORY, Effort(passes=96)),
    "Aircraft": Product(_UPS, 3, products.AIRCRAFT),
}
_MEANS = (*(name for name in FIGURES if name != "counted_current"), "tripped", "decision_time")
SUITE = Suite(2, TASKS, SEEDS, _MEANS, ("counted_current",))


@cache
def oracle_figures() -> dict[str, Stored]:
    """For each task, as `make oracle` writes them."""
    return json.loads(ORACLE_FILE.read_text("utf-8"))["tasks"]


def own_task(name: str, given: Any) -> Product:
    """From a user's settings, or a file of them. "env" names the scenario that they change."""
    config = read_config(given) if isinstance(given, str | os.PathLike) else given
    try:
        if not isinstance(config, Mapping):
            raise ValueError(f"expected a mapping of settings, or a file's path; got {config!r}")
        return _own_task(dict(config))
    except ValueError as error:
        raise ValueError(f"in the task {name!r}: {error}") from None


def _own_task(config: dict[str, Any]) -> Product:
    if "env" not in config:
        raise ValueError("'env' must name the scenario that the other settings change, such as 'UPS-v0'")
    env, budget, rate = (config.pop(key, None) for key in _OWN_KEYS)
    for key in config:
        if close := difflib.get_close_matches(str(key), _OWN_KEYS, n=1, cutoff=0.75):
            raise ValueError(f"unknown key {key!r}; did you mean {close[0]!r}?")
    if budget is not None and config.pop("carrier_frequency", budget) != budget:
        raise ValueError("switching_budget is the carrier_frequency, so give one of the two")
    scenario = Scenario.resolve(env, config) if budget is None else _with_budget(env, config, budget)
    settings = scenario.settings
    if settings.grid or settings.levels == 3:
        raise ValueError(
            f"suite 2 scores the voltage of two-level legs on a load, and this has "
            f"{'a grid' if settings.grid else 'three levels'}; use evaluate, or for the grid's own ids "
            "suite='grid' (in a command, --suite grid)"
        )
    if scenario.steps > _MAX_STEPS:
        raise ValueError(
            f"the oracle takes up to {_MAX_STEPS:,} steps, and max_episode_steps is {scenario.steps:,}"
        )
    if scenario.steps <= first_counted(settings):
        raise ValueError(
            f"max_episode_steps must be over {first_counted(settings)}, as start-up does not count"
        )

    if rate is None:
        wanted = _PERIODS_TO_SWITCH * settings.carrier_frequency
        speed_up = max(round(wanted / settings.control_rate), 1)
    else:
        ratio = checks.positive("switching_rate", rate) / settings.control_rate
        speed_up = round(ratio)
        if not (math.isclose(ratio, speed_up) and speed_up <= _MAX_SPEED_UP):
            raise ValueError(
                f"switching_rate must be a multiple of the control_rate of {settings.control_rate:g} Hz, "
                f"up to {_MAX_SPEED_UP} times; got {rate:g} Hz"
            )
    task = Product(scenario.id, speed_up, scenario.config, shipped=False)
    try:
        _ = task.on_switches().settings
    except ValueError as error:
        raise ValueError(f"at a switching_rate of {task.terms['switching_rate']:g} Hz, {error}") from None
    return task


def _with_budget(env: str, config: dict[str, Any], budget: Any) -> Scenario:
    scenario = Scenario.resolve(env, config | {"carrier_frequency": None})
    least, most = _LEAST_PULSES * scenario.settings.reference.frequency, scenario.settings.control_rate
    if not least <= checks.positive("switching_budget", budget) <= most:
        raise ValueError(
            f"switching_budget must lie between {least:g} Hz and the control_rate of {most:g} Hz, "
            f"got {budget:g} Hz"
        )
    return scenario.changed(carrier_frequency=budget)


def benchmark_task(name: str, action: str = "duty") -> tuple[str, dict[str, Any]]:
    """The id and the settings with which suite 2 runs a task, for "duty" or "switches".

    Pass them to `gymnasium.make(id, **settings)`, or as `config` to `evaluate` or a trainer.
    """
    task = TASKS[checks.choice("the task", name, TASKS)]
    on_duty = checks.choice("action", action, ("duty", "switches")) == "duty"
    return task.env, copy.deepcopy((task.scenario() if on_duty else task.on_switches()).config)
