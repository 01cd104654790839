"""PPO on a grid. It minimises the current's squared error, and the switching at the policy's own price.

The environment's reward has one fixed price, which would hold the budget on one grid's strength only. And a
step of power costs a thousand times what the ripple does, so this takes the terms of our own PPO, which
weigh each state by its value.
"""

import numpy as np
import torch
from torch import nn

from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._programs import decision
from inverter_agents._training import advantages
from inverter_agents._training.bc import log_shares_of
from inverter_agents._training.fleet import Fleet
from inverter_agents._training.learner import Learner, Problem, layers_of, load_layers
from inverter_agents._training.recipes import PPO
from inverter_agents._training.soap import rate_share

_ROLLOUT = 64
_FLEETS = 3  # each a part of an episode ahead of the next, so that an update sees all its stretches
_COST_UNIT = 8.0  # makes a usual step's cost the size that `advantages` expects
_CRITIC_ALONE = 30  # rollouts in which a cloned policy waits for the critic to catch up with it


class GridProximalPolicy(Learner):
    def __init__(self, problem: Problem, recipe: PPO) -> None:
        self._problem, self._recipe, self._actor = problem, recipe, problem.network()
        self._scenario, self._features = problem.practice(), FEATURE_SETS[problem.features]
        if problem.start is not None:
            load_layers(self._actor, problem.start.layers)
        self._critic = advantages.new_critic(self._features.count)
        modules = nn.ModuleList([self._actor, self._critic])
        super().__init__(modules, problem.optimiser(modules))
        self._rollouts = max(self._scenario.steps // _ROLLOUT, 1)  # in a round

    @property
    def network(self) -> nn.Module:
        return self._actor

    def learn(self, round_index: int) -> float:
        generator = np.random.default_rng(self._problem.episode_seed(round_index))
        fleets = self._fleets(generator)

        def decide() -> list[np.ndarray]:
            seen = [fleet.decide(generator) for fleet in fleets]
            return [np.concatenate([each[key] for each in seen]) for key in ("features", "choices", "cost")]

        steps, losses = [decide()], []
        for rollout in range(self._rollouts):
            steps = steps[-1:]
            for _ in range(_ROLLOUT):
                for fleet in fleets:
                    fleet.advance()
                steps.append(decide())
            rows, chosen, costs = (torch.from_numpy(np.array(each)) for each in zip(*steps, strict=True))
            done = round_index * self._rollouts + rollout
            losses.append(self._improve(rows, chosen[:-1].long(), costs[1:, :, 0] / _COST_UNIT, done))
            layers = layers_of(self._actor)
            for fleet in fleets:
                fleet.runner.set_layers(layers)
        return float(np.mean(losses))

    def _fleets(self, generator: np.random.Generator) -> list[Fleet]:
        nominal, fleets = self._scenario.settings.nominal, []
        program = decision.deciding(self._features, nominal, {}, nominal.current_limit, exploring=True)
        for index, members in enumerate(np.array_split(range(self._recipe.num_envs), _FLEETS)):
            if len(members):
                fleet = Fleet(self._scenario, program, len(members), int(generator.integers(2**32, 2**62)))
                fleet.runner.set_layers(layers_of(self._actor))
                for _ in range(index * self._scenario.steps // _FLEETS):
                    fleet.decide(generator)
                    fleet.advance()
                fleets.append(fleet)
        return fleets

    def _improve(self, rows: torch.Tensor, chosen: torch.Tensor, costs: torch.Tensor, done: int) -> float:
        """One pass over a rollout, after `done` others. Returns the critic's loss."""
        recipe, count = self._recipe, self._features.count
        with torch.no_grad():
            estimates = advantages.estimate(self._critic(rows[..., :count])[..., 0], costs, recipe.gamma)
            gains, targets = (each.flatten() for each in estimates)
            rows, chosen = rows[:-1].flatten(0, 1), chosen.flatten(0, 1).T
            before = log_shares_of(self._actor, rows).gather(0, chosen)[0]

        planned = recipe.rounds * self._rollouts
        acting = self._problem.start is None or done >= min(_CRITIC_ALONE, planned // 2)
        share, losses = rate_share(done, planned), []
        for batch in torch.randperm(len(rows)).split(recipe.batch_size):
            inputs = rows.index_select(0, batch)
            loss = advantages.critic_loss(self._critic(inputs[:, :count])[:, 0], targets[batch])
            losses.append(loss.item())
            if acting:
                played = chosen[:, batch], before[batch], gains[batch], recipe.entropy * share
                loss = loss - advantages.actor_gain(log_shares_of(self._actor, inputs), *played)
            self.descend(loss, recipe.learning_rate * share)
        return float(np.mean(losses))
