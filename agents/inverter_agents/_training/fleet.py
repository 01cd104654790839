"""Running a student on one drawn circuit, in compiled code, and having `mpc-anyload` label what it meets."""

import numpy as np

from inverter_agents._features.observer import Scales
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies.guard import in_si_units
from inverter_agents._programs import decision
from inverter_agents._programs.runner import Runner
from inverter_agents._training import regrets
from inverter_agents._training.learner import Problem
from inverter_baselines import AnyLoadMPC
from inverter_gym import control
from inverter_gym._internal import Scenario

_SWITCHING_COST = {3: 0.0, 1: 0.03}  # by the number of groups, in units of what a step does to v_c


class Fleet:
    """Some inverters of one circuit, driven by the student. Its rows are their groups."""

    def __init__(self, problem: Problem, scenario: Scenario, count: int, seed: int) -> None:
        self.features, self.env = FEATURE_SETS[problem.features], scenario.make(count, diagnostics=True)
        self.nominal = control.nominal(self.env)
        self._volt, limit = Scales(self.nominal).volt, self.nominal.current_limit
        self.runner = Runner(decision.deciding(self.features, self.nominal, {}, limit, exploring=True))
        self._memory = np.zeros(
            (count, 3 * decision.memory_size(self.features, self.nominal, limit)), np.float32
        )
        self._units, self.rows = self.env.observation_units[:12], count * self.features.groups
        self.observations, _ = self.env.reset(seed=seed)

    def decide(self, generator: np.random.Generator) -> dict[str, np.ndarray]:
        """Sample the student's choices: Gumbel noise on the scores draws from their softmax."""
        noise = generator.gumbel(size=(self.env.num_envs, self.features.groups * self.features.choices))
        measured = control.Measurements(self.observations.reshape(-1, 3, 12), self._units)
        self._decided = self.runner(in_si_units(measured), self._memory, noise)
        self._memory = self._decided["memory"]
        return {key: self._decided[key].reshape(self.rows, -1) for key in ("features", "order", "choices")}

    def step(self, instead: np.ndarray | None = None) -> np.ndarray:
        """Take the decision. Returns each row's error and switching, in units of a step."""
        modes, before = self._decided["modes"] if instead is None else instead, self.observations[:, 8::12]
        self.observations, _, _, _, info = self.env.step(modes.astype(np.int64))
        errors = np.abs(info["v_out"] - info["v_ref"]) * (1 / self._volt)
        turned_on = (modes != 2) & (self.observations[:, 8::12] != before)
        costs = errors + _SWITCHING_COST[self.features.groups] * turned_on
        return costs.ravel() if self.features.groups == 3 else costs.sum(axis=1) / 3

    def label(self, generator: np.random.Generator, steps: int, expert_drives: bool) -> dict[str, np.ndarray]:
        """Run on for `steps`. Returns the features, and each choice's regret, for every row and step."""
        # The guard keeps any limit, of which the network knows nothing.
        expert, state, count = AnyLoadMPC(self.env, current_limit=1e9), None, self.env.num_envs
        features, costs, orders, choices = [], [], [], self.features.choices
        for _ in range(steps):
            measured, memory = expert.prepare(self.observations, state, np.full(count, state is None))
            labels, memory, cost = expert.choice_costs(measured, memory)
            state, seen = measured.state_with(memory), self.decide(generator)
            features.append(seen["features"])
            orders.append(seen["order"].astype(np.int8))
            costs.append(cost.reshape(-1, choices))
            self.step(labels if expert_drives else None)
        lost = regrets.from_costs(np.concatenate(costs), np.concatenate(orders))
        return {"features": np.concatenate(features), "regrets": lost}
