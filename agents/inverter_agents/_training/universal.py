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
from inverter_agents._training.bc import imitate, imitation_loss, log_shares_of
from inverter_agents._training.circuits import draw_linear_scenario, draw_scenario, first_scenario
from inverter_agents._training.fleet import Fleet
from inverter_agents._training.learner import Learner, Problem, cosine, layers_of
from inverter_agents._training.recipes import Universal
from inverter_gym._internal import Scenario

_ROLLOUT, _EPOCHS, _MINIBATCH, _CLIP, _LAMBDA = 32, 2, 4096, 0.2, 0.8
# In units of what a step does to v_c. Beyond the first an error counts only by its logarithm.
_LINEAR_ERROR, _TYPICAL_ERROR = 20.0, 0.4
_LABELS_KEPT = 1_000_000  # during PPO, the newest


class AcrossCircuits(Learner):
    def __init__(self, problem: Problem, recipe: Universal) -> None:
        self._problem, self._recipe, self._actor = problem, recipe, problem.network()
        inputs = FEATURE_SETS[problem.features].count
        self._critic = nn.Sequential(
            nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1)
        )
        modules = nn.ModuleList([self._actor, self._critic])
        super().__init__(modules, torch.optim.Adam(modules.parameters(), fused=True))
        self._imitating = round(recipe.imitation_share * recipe.rounds)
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
        return [
            Fleet(self._problem, each, count, int(generator.integers(2**32, 2**62))) for each in scenarios
        ]

    def _label(
        self, generator: np.random.Generator, scenarios: list[Scenario], count: int, expert_drives: bool
    ) -> None:
        """Add `count` labelled episodes of each scenario to the arrays."""
        parts = [self.arrays] if self.arrays else []
        for fleet in self._fleets(generator, scenarios, count):
            fleet.runner.set_layers(layers_of(self._actor))
            parts.append(fleet.label(generator, self._recipe.steps, expert_drives))
        self.arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[-1]}

    def _reinforce(self, generator: np.random.Generator, progress: float) -> float:
        fleets = self._fleets(generator, self._draw(generator, draw_scenario), self._recipe.episodes)

        def decide() -> tuple[np.ndarray, np.ndarray]:
            seen = [fleet.decide(generator) for fleet in fleets]
            return np.concatenate([each["features"] for each in seen]), np.concatenate(
                [each["choices"] for each in seen]
            )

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
        """PPO's update. The critic gives the logarithm of the discounted mean cost, which spans decades."""
        recipe, gamma = self._recipe, self._recipe.gamma
        costs = torch.where(
            costs < _LINEAR_ERROR, costs, _LINEAR_ERROR * (1 + torch.log(costs / _LINEAR_ERROR))
        )
        with torch.no_grad():
            values = _TYPICAL_ERROR * self._critic(features)[..., 0].clamp(-3, 6).exp()
            surprises = (1 - gamma) * costs + gamma * values[1:] - values[:-1]
            for step in range(len(costs) - 2, -1, -1):
                surprises[step] += gamma * _LAMBDA * surprises[step + 1]
            # Relative to its state's value, so that start-ups and faults do not drown steady operation.
            relative, weights = (
                (surprises / values[:-1]).flatten(),
                (values[:-1] / _TYPICAL_ERROR).clamp(max=6).flatten() ** 0.5,
            )
            advantages = (-weights * relative / relative.abs().median().clamp(min=1e-6) / 1.5).clamp(-8, 8)
            targets = (surprises + values[:-1]).flatten().clamp(min=0)
            features, chosen = features[:-1].flatten(0, 1), chosen.flatten(0, 1).T
            before = log_shares_of(self._actor, features).gather(0, chosen)[0]

        # A cloned policy waits for the critic to catch up with it.
        acting, total = progress > 0 or not self._imitating, 0.0
        batches = torch.cat([torch.randperm(len(features)) for _ in range(_EPOCHS)]).split(_MINIBATCH)
        for batch in batches:
            inputs = features.index_select(0, batch)
            logarithm = self._critic(inputs)[:, 0]
            # The deviance of a gamma distribution, which is least at the mean.
            loss = (
                logarithm
                + (targets[batch] / _TYPICAL_ERROR * torch.exp(-logarithm.clamp(min=-3))).clamp(max=30)
            ).mean()
            total += loss.item()
            if acting:
                log_shares, advantage = log_shares_of(self._actor, inputs), advantages[batch]
                ratio = (log_shares.gather(0, chosen[:, batch])[0] - before[batch]).exp()
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage).mean()
                entropy = -(log_shares.exp() * log_shares).sum(0).mean()
                loss = loss - gain - recipe.entropy * cosine(progress) * entropy
            if recipe.imitation_weight:
                labelled = self.arrays["features"], self.arrays["regrets"]
                loss = loss + recipe.imitation_weight * imitation_loss(
                    self._actor, *labelled, _MINIBATCH // 2
                )
            self.descend(loss, recipe.ppo_rate * cosine(progress))
        return total / len(batches)
