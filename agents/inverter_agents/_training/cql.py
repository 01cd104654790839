"""Conservative Q-learning from stored transitions: no expert labels, and no environment steps.

A dataset has one reward for three phases. Where they are independent, the value is the mean of one
shared network's values for each.
"""

import copy

import torch
from torch import nn
from torch.nn import functional

from inverter_agents._training.featuriser import as_indices
from inverter_agents._training.learner import Learner, Problem, cosine, linear_layers
from inverter_agents._training.offline import read_transitions
from inverter_agents._training.recipes import CQL

_TARGET_EVERY = 100
_TEMPERATURE = 0.1  # of the soft maximum; about the gap between good and bad actions


class ConservativeQ(Learner):
    def __init__(self, problem: Problem, recipe: CQL) -> None:
        data = read_transitions(
            problem, ("actions", "rewards", "terminations"), recipe.max_transitions, with_next=True
        )
        order = data.pop("order")
        taken = order == as_indices(data["actions"], order.shape[2])[..., None]
        data["actions"] = taken.argmax(axis=2)
        data = {key: values[taken.any(axis=(1, 2))] for key, values in data.items()}
        if not len(data["actions"]):
            raise ValueError("on three wires cql learns the eight voltage vectors, and the dataset has none")
        self._data = {key: torch.from_numpy(values) for key, values in data.items()}
        self._online, self._recipe = problem.network(), recipe
        nn.init.constant_(linear_layers(self._online)[-1].bias, data["rewards"].mean() / (1 - recipe.gamma))
        self._target = copy.deepcopy(self._online)
        optimiser = torch.optim.Adam(self._online.parameters(), fused=True)
        super().__init__(nn.ModuleList([self._online, self._target]), optimiser)

    @property
    def network(self) -> nn.Module:
        return self._online

    def learn(self, round_index: int) -> float:
        recipe, total = self._recipe, 0.0
        for update in range(recipe.updates):
            if update % _TARGET_EVERY == 0:
                self._target.load_state_dict(self._online.state_dict())
            rows = torch.randint(len(self._data["rewards"]), (recipe.batch_size,))
            batch = {key: values.index_select(0, rows) for key, values in self._data.items()}
            with torch.no_grad():
                onward = self._target(batch["next_features"]).amax(-1).mean(-1)
                target = batch["rewards"].float() + recipe.gamma * onward * ~batch["terminations"]
            values = self._online(batch["features"])
            taken = values.gather(-1, batch["actions"].unsqueeze(-1)).squeeze(-1)
            soft_maximum = _TEMPERATURE * torch.logsumexp(
                values.permute(2, 0, 1).contiguous() / _TEMPERATURE, 0
            )
            loss = functional.smooth_l1_loss(taken.mean(-1), target, beta=0.2)
            loss = loss + recipe.conservatism * (soft_maximum - taken).mean()
            progress = (round_index + update / recipe.updates) / recipe.rounds
            total += self.descend(loss, recipe.learning_rate * cosine(progress))
        return total / recipe.updates
