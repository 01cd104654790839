"""One policy across drawn circuits: DAgger from `mpc-anyload`, then PPO on the error itself.

The expert times its switching so that the dead time trims i1. A network learns that best on one circuit
alone, so it starts there. PPO wears it away, so imitation goes on beside it, on linear loads: there the
expert is hard to beat.

This PPO is our own, so that the policy is sampled in compiled code. Stable-Baselines3 spends over 99% of
its time outside the simulator.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._programs import decision
from inverter_agents._training import advantages, regrets
from inverter_agents._training.bc import imitate, imitation_loss, log_shares_of
from inverter_agents._training.circuits import draw_linear_scenario, draw_scenario, first_scenario
from inverter_agents._training.fleet import Fleet
from inverter_agents._training.learner import Learner, Problem, cosine, layers_of
from inverter_agents._training.recipes import Universal
from inverter_gym._internal import Scenario

_ROLLOUT, _EPOCHS, _MINIBATCH = 32, 2, 4096
_LABELS_KEPT = 1_000_000  # during PPO, the newest


class AcrossCircuits(Learner):
    def __init__(self, problem: Problem, recipe: Universal) -> None:
        self._problem, self._recipe, self._actor = problem, recipe, problem.network()
        self._features = FEATURE_SETS[problem.features]
        self._critic = advantages.new_critic(self._features.count)
        modules = nn.ModuleList([self._actor, self._critic])
        super().__init__(modules, torch.optim.Adam(modules.parameters(), fused=True))
        self._imitating = recipe.imitating
        self._warming = int(recipe.warm_up_share * self._imitating)
        self._labelled = max(recipe.episodes // 6, 1)  # episodes on each circuit

    @property
    def network(self) -> nn.Module:
        return self._actor

    def learn(self, round_index: int) -> float:
        recipe, generator = self._recipe, np.random.default_rng(self._problem.episode_seed(round_index))
        if round_index in (self._warming, self._imitating):
            self.arrays.clear()
        if round_index < self._imitating:
            return self._imitate(generator, round_index)
        done, total = round_index - self._imitating, recipe.rounds - self._imitating
        if recipe.imitation_weight and done % 2 == 0:
            linear = self._draw(generator, draw_linear_scenario)
            self._label(generator, linear, self._labelled, False)
            self.arrays = {name: values[-_LABELS_KEPT:] for name, values in self.arrays.items()}
        passes = [(done + each / recipe.passes) / total for each in range(recipe.passes)]
        return float(np.mean([self._reinforce(generator, progress) for progress in passes]))

    def _imitate(self, generator: np.random.Generator, round_index: int) -> float:
        recipe, count = self._recipe, self._labelled
        if round_index < self._warming:
            first, last = 0, self._warming
            scenarios = [first_scenario(self._problem.scenario, recipe.steps + 2)]
            count *= 2 * recipe.circuits
        else:
            first, last = self._warming, self._imitating
            scenarios = self._draw(generator, draw_scenario)
        self._label(generator, scenarios, count, round_index == first)
        features, lost = self.arrays["features"], self.arrays["regrets"]
        return imitate(self, recipe, round_index - first, last - first, features, lost)

    def _draw(self, generator: np.random.Generator, draw: Callable[..., Scenario]) -> list[Scenario]:
        recipe = self._recipe
        return [draw(generator, self._problem.scenario, recipe.steps + 2) for _ in range(recipe.circuits)]

    def _fleets(self, generator: np.random.Generator, scenarios: list[Scenario], count: int) -> list[Fleet]:
        fleets = []
        for scenario in scenarios:
            nominal = scenario.settings.nominal
            program = decision.deciding(self._features, nominal, {}, nominal.current_limit, exploring=True)
            fleets.append(Fleet(scenario, program, count, int(generator.integers(2**32, 2**62))))
        return fleets

    def _label(
        self, generator: np.random.Generator, scenarios: list[Scenario], count: int, expert_drives: bool
    ) -> None:
        """Add `count` labelled episodes of each scenario to the arrays."""
        parts = [self.arrays] if self.arrays else []
        for fleet in self._fleets(generator, scenarios, count):
            fleet.runner.set_layers(layers_of(self._actor))
            labelled = fleet.label(generator, self._recipe.steps, expert_drives, ("features", "order"))
            costs, order = (labelled[key].reshape(-1, self._features.choices) for key in ("costs", "order"))
            features = labelled["features"].reshape(-1, self._features.count)
            parts.append({"features": features, "regrets": regrets.from_costs(costs, order.astype(np.int8))})
        self.arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[-1]}

    def _reinforce(self, generator: np.random.Generator, progress: float) -> float:
        fleets = self._fleets(generator, self._draw(generator, draw_scenario), self._recipe.episodes)

        def decide() -> tuple[np.ndarray, np.ndarray]:
            seen = [fleet.decide(generator) for fleet in fleets]
            features, choices = (
                np.concatenate([each[key] for each in seen]) for key in ("features", "choices")
            )
            return features.reshape(-1, self._features.count), choices.reshape(-1, 1)

        def share_weights() -> None:
            layers = layers_of(self._actor)
            for fleet in fleets:
                fleet.runner.set_layers(layers)

        share_weights()
        steps, losses = [decide()], []
        for _ in range(self._recipe.steps // _ROLLOUT):
            steps, costs = steps[-1:], []
            for _ in range(_ROLLOUT):
                costs.append(np.concatenate([fleet.step() for fleet in fleets]))
                steps.append(decide())
            features, chosen = (torch.from_numpy(np.array(each)) for each in zip(*steps, strict=True))
            losses.append(
                self._improve(
                    features, chosen[:-1].long(), torch.from_numpy(np.array(costs, np.float32)), progress
                )
            )
            share_weights()
        return float(np.mean(losses))

    def _improve(
        self, features: torch.Tensor, chosen: torch.Tensor, costs: torch.Tensor, progress: float
    ) -> float:
        """PPO's update."""
        recipe = self._recipe
        with torch.no_grad():
            estimates = advantages.estimate(self._critic(features)[..., 0], costs, recipe.gamma)
            gains, targets = (each.flatten() for each in estimates)
            features, chosen = features[:-1].flatten(0, 1), chosen.flatten(0, 1).T
            before = log_shares_of(self._actor, features).gather(0, chosen)[0]

        # A cloned policy waits for the critic to catch up with it.
        acting, total = progress > 0 or not self._imitating, 0.0
        batches = torch.cat([torch.randperm(len(features)) for _ in range(_EPOCHS)]).split(_MINIBATCH)
        for batch in batches:
            inputs = features.index_select(0, batch)
            loss = advantages.critic_loss(self._critic(inputs)[:, 0], targets[batch])
            total += loss.item()
            if acting:
                played, bonus = (
                    (chosen[:, batch], before[batch], gains[batch]),
                    recipe.entropy * cosine(progress),
                )
                loss = loss - advantages.actor_gain(log_shares_of(self._actor, inputs), *played, bonus)
            if recipe.imitation_weight:
                labelled = self.arrays["features"], self.arrays["regrets"]
                loss = loss + recipe.imitation_weight * imitation_loss(
                    self._actor, *labelled, _MINIBATCH // 2
                )
            self.descend(loss, recipe.ppo_rate * cosine(progress))
        return total / len(batches)
