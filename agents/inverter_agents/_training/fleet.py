"""Running a student on one drawn circuit, in compiled code, and having `mpc-anyload` label what it meets."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from inverter_agents._features.observer import Scales
from inverter_agents._policies.guard import in_si_units
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program
from inverter_baselines import AnyLoadMPC
from inverter_gym import control
from inverter_gym._internal import Scenario, layout

_SWITCHING_COST = {3: 0.0, 1: 0.03}  # by the number of groups, in units of what a step does to v_c

Arrays = dict[str, np.ndarray]


class Fleet:
    """Some inverters of one circuit, driven by the student's exploring `program`.

    Attributes:
        groups: how many choices an inverter makes in a step: one for each phase, or on three wires one.
        decided: what `decide` gave last.
    """

    def __init__(self, scenario: Scenario, program: Program, count: int, seed: int) -> None:
        self._nominal = nominal = scenario.settings.nominal
        self.env, self.runner = scenario.make(count, diagnostics=nominal.grid is None), Runner(program)
        self.groups, self._ended = 1 if nominal.three_wire else 3, np.zeros(count, bool)
        self._memory = np.zeros((count, len(program.inputs["memory"])), np.float32)
        self._noise_shape = (count, len(program.inputs["noise"]))
        self._units = self.env.observation_units[: layout.BLOCK]
        self.observations, _ = self.env.reset(seed=seed)

    def decide(self, generator: np.random.Generator) -> Arrays:
        """The program's outputs, each (inverters, values). Gumbel noise draws from the scores' softmax."""
        measured = control.Measurements(self.observations.reshape(-1, 3, layout.BLOCK), self._units)
        self.decided = self.runner(
            in_si_units(measured), self._memory, generator.gumbel(size=self._noise_shape)
        )
        self._memory = self.decided["memory"]
        return self.decided

    def advance(self) -> None:
        """Take the decision. An inverter whose episode has ended begins another, with no memory."""
        self._memory[self._ended] = 0.0
        self.observations, _, terminated, truncated, _ = self.env.step(self.decided["modes"].astype(np.int64))
        self._ended = terminated | truncated

    @cached_property
    def _volt(self) -> float:
        return Scales(self._nominal).volt

    def step(self, instead: np.ndarray | None = None) -> np.ndarray:
        """Take the decision, with a load. Returns each group's error and switching, in units of a step."""
        modes, before = self.decided["modes"] if instead is None else instead, self._last_actions
        self.observations, _, _, _, info = self.env.step(modes.astype(np.int64))
        errors = np.abs(info["v_out"] - info["v_ref"]) * (1 / self._volt)
        turned_on = (modes != 2) & (self._last_actions != before)
        costs = errors + _SWITCHING_COST[self.groups] * turned_on
        return costs.ravel() if self.groups == 3 else costs.sum(axis=1) / 3

    @property
    def _last_actions(self) -> np.ndarray:
        return self.observations[:, layout.BLOCK_NAMES.index("last_action") :: layout.BLOCK]

    def label(
        self,
        generator: np.random.Generator,
        steps: int,
        expert_drives: bool,
        keys: Sequence[str],
        **options: Any,
    ) -> Arrays:
        """Run on. Returns those outputs and the expert's "costs" of the choices: (steps, inverters, ...)."""
        # The guard keeps any limit, of which the network knows nothing.
        expert, state, count = AnyLoadMPC(self.env, current_limit=1e9, **options), None, self.env.num_envs
        recorded = []
        for _ in range(steps):
            starts = np.ones(count, bool) if state is None else None
            measured, memory = expert.prepare(self.observations, state, starts)
            labels, memory, costs = expert.choice_costs(measured, memory)
            state, seen = measured.state_with(memory), self.decide(generator)
            recorded.append(seen | {"costs": costs})
            self.step(labels if expert_drives else None)
        return {key: np.array([each[key] for each in recorded]) for key in (*keys, "costs")}
