"""DAgger: the student drives, the expert labels the states that it reaches, and all labels are kept."""

from typing import Any

import numpy as np

from inverter_agents._training.bc import imitate
from inverter_agents._training.featuriser import Featuriser
from inverter_agents._training.learner import Learner, Problem
from inverter_agents._training.recipes import DAgger
from inverter_agents._training.regrets import in_episode_units, regrets
from inverter_agents._training.teacher import Teacher
from inverter_gym import make_policy
from inverter_gym._internal import fits_lcl, require_memory


class Aggregation(Learner):
    def __init__(self, problem: Problem, recipe: DAgger) -> None:
        network = problem.network()
        super().__init__(network, problem.optimiser(network))
        self._problem, self._recipe = problem, recipe
        self._scenario = problem.practice().changed(trip=False)
        require_memory(
            recipe.rounds * recipe.episodes * self._scenario.steps * 500, "DAgger's labelled states"
        )
        self._env = self._scenario.make(recipe.episodes)
        name = recipe.expert
        if name == "teacher" and not fits_lcl(self._env.settings):
            name = "mpc-grid" if self._env.settings.grid else "mpc-anyload"
        self._expert: Any = Teacher(self._env) if name == "teacher" else make_policy(name, self._env)
        self._has_costs = (
            hasattr(self._expert, "predict_with_costs") and getattr(self._expert, "mode", "") != "opcm"
        )

    def learn(self, round_index: int) -> float:
        for name, new in self._collect(round_index).items():
            self.arrays[name] = np.concatenate([self.arrays[name], new]) if name in self.arrays else new
        return imitate(
            self,
            self._recipe,
            round_index,
            self._recipe.rounds,
            self.arrays["features"],
            self.arrays["regrets"],
        )

    def _collect(self, round_index: int) -> dict[str, np.ndarray]:
        problem, recipe, seed = self._problem, self._recipe, self._problem.episode_seed(round_index)
        student, generator = problem.policy(self.network), np.random.default_rng(seed)
        featurise = Featuriser(problem.features, self._env.settings.nominal, recipe.episodes)
        observations, _ = self._env.reset(seed=seed)
        expert_state = student_state = None
        modes = self._env.settings.levels if self._env.settings.three_wire else 3
        features, orders, labels, costs = [], [], [], []
        for _ in range(self._scenario.steps):
            if self._has_costs:
                label, expert_state, cost = self._expert.predict_with_costs(observations.copy(), expert_state)
                costs.append(cost)
            else:
                label, expert_state = self._expert.predict(
                    observations.copy(), expert_state, deterministic=True
                )
            features.append(featurise(observations))
            orders.append(featurise.order)
            labels.append(label)
            actions, student_state = student.predict(observations, student_state)
            actions = actions if round_index else label  # an untrained student reaches nothing worth a label
            explore = generator.random(actions.shape) < recipe.random_share
            drawn = generator.integers(modes, size=actions.shape)
            observations, *_ = self._env.step(np.where(explore, drawn, actions))
        table = np.array(costs) if costs else None
        if table is not None and self._env.settings.grid:
            table = in_episode_units(table)
        return {
            "features": np.concatenate(features),
            "regrets": regrets(np.array(labels), table, np.concatenate(orders)),
        }
