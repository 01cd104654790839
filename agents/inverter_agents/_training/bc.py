"""Behaviour cloning: classify each group's features as the expert did."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from inverter_agents._training.learner import Learner, Problem, cosine
from inverter_agents._training.offline import read_transitions
from inverter_agents._training.recipes import BC, DAgger, Universal
from inverter_agents._training.regrets import regrets

_LABEL_WEIGHT = 0.1


def log_shares_of(network: nn.Module, features: torch.Tensor) -> torch.Tensor:
    """Shape (choices, samples): torch is slow along so short a last axis."""
    return functional.log_softmax(network(features).T.contiguous(), dim=0)


def regret_loss(log_shares: torch.Tensor, lost: torch.Tensor) -> torch.Tensor:
    """The expected regret, with a little cross-entropy to keep gradients alive. The choices come first."""
    return (log_shares.exp() * lost - _LABEL_WEIGHT * log_shares * (lost == 0)).sum() / lost[0].numel()


def imitation_loss(network: nn.Module, features: np.ndarray, lost: np.ndarray, size: int) -> torch.Tensor:
    """On a drawn batch."""
    batch = torch.randint(len(features), (size,))
    inputs, regret = (torch.from_numpy(each).index_select(0, batch) for each in (features, lost))
    return regret_loss(log_shares_of(network, inputs), regret.T)


def imitate(
    learner: Learner,
    recipe: BC | DAgger | Universal,
    round_index: int,
    rounds: int,
    features: np.ndarray,
    lost: np.ndarray,
) -> float:
    """A round of updates, and its mean loss."""
    total = 0.0
    for update in range(recipe.updates):
        loss = imitation_loss(learner.network, features, lost, recipe.batch_size)
        progress = (round_index + update / recipe.updates) / rounds
        total += learner.descend(loss, recipe.learning_rate * cosine(progress))
    return total / recipe.updates


class Cloning(Learner):
    def __init__(self, problem: Problem, recipe: BC) -> None:
        network = problem.network()
        super().__init__(network, problem.optimiser(network))
        self._recipe = recipe
        keys = ("expert_action", "expert_costs") if recipe.labels == "expert" else ("actions",)
        data = read_transitions(problem, keys, recipe.max_transitions)
        if keys[0] not in data:
            raise ValueError("the dataset has no expert labels; clone the actions with --labels taken")
        self._features = data["features"].reshape(-1, data["features"].shape[-1])
        self._regrets = regrets(
            data[keys[0]], data.get("expert_costs"), data["order"].reshape(len(self._features), -1)
        )

    def learn(self, round_index: int) -> float:
        return imitate(self, self._recipe, round_index, self._recipe.rounds, self._features, self._regrets)
