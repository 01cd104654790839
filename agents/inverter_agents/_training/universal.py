"""One policy across drawn circuits: DAgger from `mpc-anyload`, then PPO on the error itself.

This PPO is our own, so that the policy is sampled in compiled code. Stable-Baselines3 spends over 99% of
its time outside the simulator.
"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from inverter_agents._features.observer import Scales
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies.guard import in_si_units
from inverter_agents._programs import decision
from inverter_agents._programs.runner import Runner
from inverter_agents._training import regrets
from inverter_agents._training.bc import imitate
from inverter_agents._training.circuits import draw_scenario
from inverter_agents._training.learner import Learner, Problem, cosine, layers_of
from inverter_agents._training.recipes import Universal
from inverter_baselines import AnyLoadMPC
from inverter_gym import control
from inverter_gym._internal import Scenario

_ROLLOUT, _EPOCHS, _MINIBATCH, _CLIP, _LAMBDA = 32, 2, 4096, 0.2, 0.8
# In units of what a step does to v_c. Beyond the first an error counts only by its logarithm.
_LINEAR_ERROR, _SWITCHING_COST = 20.0, {3: 0.0, 1: 0.03}
_TYPICAL_ERROR = 0.4


class _Fleet:
    """Some inverters of one circuit, driven by the student. Its rows are their groups."""

    def __init__(self, problem: Problem, scenario: Scenario, count: int, seed: int) -> None:
        self.features, self.env = FEATURE_SETS[problem.features], scenario.make(count, diagnostics=True)
        self.nominal, self._volt = control.nominal(self.env), Scales(control.nominal(self.env)).volt
        limit = self.nominal.current_limit
        self.runner = Runner(decision.deciding(self.features, self.nominal, {}, limit, exploring=True))
        self._memory = np.zeros(
            (count, 3 * decision.memory_size(self.features, self.nominal, limit)), np.float32
        )
        self._units, self.rows = self.env.observation_units[:12], count * self.features.groups
        self.observations, _ = self.env.reset(seed=seed)

    def decide(self, noise: np.ndarray) -> dict[str, np.ndarray]:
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


class AcrossCircuits(Learner):
    def __init__(self, problem: Problem, recipe: Universal) -> None:
        self._problem, self._recipe, self._actor = problem, recipe, problem.network()
        self._features = FEATURE_SETS[problem.features]
        self._critic = nn.Sequential(
            nn.Linear(self._features.count, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1)
        )
        modules = nn.ModuleList([self._actor, self._critic])
        super().__init__(modules, torch.optim.Adam(modules.parameters(), fused=True))
        self._imitating = round(recipe.imitation_share * recipe.rounds)

    @property
    def network(self) -> nn.Module:
        return self._actor

    def learn(self, round_index: int) -> float:
        recipe, seed = self._recipe, self._problem.episode_seed(round_index)
        generator = np.random.default_rng(seed)
        if round_index < self._imitating:
            for name, new in self._label(generator, round_index == 0).items():
                self.arrays[name] = np.concatenate([self.arrays[name], new]) if name in self.arrays else new
            return imitate(
                self, recipe, round_index, self._imitating, self.arrays["features"], self.arrays["regrets"]
            )
        self.arrays.clear()
        done, total = (
            (round_index - self._imitating) * recipe.passes,
            (recipe.rounds - self._imitating) * recipe.passes,
        )
        return float(
            np.mean([self._reinforce(generator, (done + each) / total) for each in range(recipe.passes)])
        )

    def _fleets(self, generator: np.random.Generator, count: int) -> list[_Fleet]:
        problem, recipe = self._problem, self._recipe
        scenarios = [
            draw_scenario(generator, problem.scenario, recipe.steps + 2) for _ in range(recipe.circuits)
        ]
        return [_Fleet(problem, each, count, int(generator.integers(2**32, 2**62))) for each in scenarios]

    def _label(self, generator: np.random.Generator, expert_drives: bool) -> dict[str, np.ndarray]:
        features, lost, choices = [], [], self._features.choices
        for fleet in self._fleets(generator, max(self._recipe.episodes // 6, 1)):
            fleet.runner.set_layers(layers_of(self._actor))
            # The guard keeps any limit, of which the network knows nothing.
            expert, state, costs, orders = AnyLoadMPC(fleet.env, current_limit=1e9), None, [], []
            for _ in range(self._recipe.steps):
                labels, memory, cost = expert.choice_costs(
                    *expert.prepare(fleet.observations, state, np.full(fleet.env.num_envs, state is None))
                )
                state, seen = (
                    (memory,),
                    fleet.decide(
                        generator.gumbel(size=(fleet.env.num_envs, self._features.groups * choices))
                    ),
                )
                features.append(seen["features"])
                orders.append(seen["order"].astype(np.int8))
                costs.append(cost.reshape(-1, choices))
                fleet.step(labels if expert_drives else None)
            lost.append(regrets.from_costs(np.concatenate(costs), np.concatenate(orders)))
        return {"features": np.concatenate(features), "regrets": np.concatenate(lost)}

    def _reinforce(self, generator: np.random.Generator, progress: float) -> float:
        fleets, choices = self._fleets(generator, self._recipe.episodes), self._features.choices

        def decide() -> tuple[np.ndarray, np.ndarray]:
            noise = generator.gumbel(
                size=(len(fleets), self._recipe.episodes, self._features.groups * choices)
            )
            seen = [fleet.decide(own) for fleet, own in zip(fleets, noise, strict=True)]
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
            before = self._log_shares(features).gather(0, chosen)[0]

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
                log_shares, advantage = self._log_shares(inputs), advantages[batch]
                ratio = (log_shares.gather(0, chosen[:, batch])[0] - before[batch]).exp()
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage).mean()
                entropy = -(log_shares.exp() * log_shares).sum(0).mean()
                loss = loss - gain - recipe.entropy * cosine(progress) * entropy
            self.descend(loss, recipe.ppo_rate * cosine(progress))
        return total / len(batches)

    def _log_shares(self, features: torch.Tensor) -> torch.Tensor:
        """Choices first: torch is slow along so short a last axis."""
        return functional.log_softmax(self._actor(features).T.contiguous(), dim=0)
