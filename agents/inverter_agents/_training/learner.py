"""What the algorithms share: the problem, the network, and the form of a learner."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn

from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.learned import LearnedPolicy
from inverter_agents._programs.network import Layer
from inverter_agents._training.soap import Soap
from inverter_gym import Dataset
from inverter_gym._internal import Scenario

_SHORT_EPISODE = 384
_LARGEST_PENALTY = 300.0  # rules a choice out as well as any, and keeps a label on such a choice finite


class _Penalised(nn.Sequential):
    """A row holds the features and then each choice's penalty, which is taken off the network's score."""

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        count = linear_layers(self)[0].in_features
        penalties = rows[..., count:] - rows[..., count:].amin(dim=-1, keepdim=True)
        return super().forward(rows[..., :count]) - penalties.clamp(max=_LARGEST_PENALTY)


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    dataset: Dataset | None
    seed: int
    features: str  # the name of a feature set. A recurrent policy has none
    hidden: list[int]  # the widths of the hidden layers
    start: PolicyFile | None  # the policy to go on from
    drawn: bool = False  # whether it is trained across drawn circuits

    def network(self) -> nn.Sequential:
        features = FEATURE_SETS[self.features]
        widths = pairwise([features.count, *self.hidden])
        hidden = [module for pair in widths for module in (nn.Linear(*pair), nn.ReLU())]
        kind = _Penalised if features.on_grid else nn.Sequential
        return kind(*hidden, nn.Linear(self.hidden[-1], features.choices))

    def optimiser(self, modules: nn.Module) -> torch.optim.Optimizer:
        """A grid's errors matter in narrow combinations, which Adam is slow to find."""
        if FEATURE_SETS[self.features].on_grid:
            return Soap(modules.parameters())
        return torch.optim.Adam(modules.parameters(), fused=True)

    def practice(self) -> Scenario:
        """The scenario for collecting. Without a timetable, short episodes lose nothing."""
        settings = self.scenario.settings
        if settings.grid:  # its steps and faults are a timetable
            return self._without_midpoint_trip()
        timed = (
            any(len(load.times) > 1 or load.connected for load in settings.loads)
            or settings.reference.steps
            or settings.dc_link.sags
        )
        return (
            self.scenario if timed else replace(self.scenario, steps=min(self.scenario.steps, _SHORT_EPISODE))
        )

    def _without_midpoint_trip(self) -> Scenario:
        """A learner must see where a drifting midpoint leads, and gain nothing by ending the episode."""
        link = self.scenario.kwargs.get("dc_link") or {}
        return self.scenario.changed(dc_link={key: link[key] for key in link if key != "trip_offset"})

    def episode_seed(self, round_index: int) -> int:
        """The first of a round's seeds, far above any that an evaluation would use."""
        return ((self.seed + 1) << 32) + (round_index << 16)

    def policy(self, network: nn.Module, training: dict[str, Any] | None = None) -> NetworkPolicy:
        file = PolicyFile.create(
            layers_of(network), self.features, self.scenario.settings.nominal, training or {}, self.drawn
        )
        return LearnedPolicy(self.scenario.make(1), file)


@dataclass(eq=False)
class Learner(ABC):
    """A round depends only on its index, the seeded generators and these three, so resuming is exact."""

    modules: nn.Module
    optimiser: torch.optim.Optimizer
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def network(self) -> nn.Module:
        """The part that becomes the policy."""
        return self.modules

    @abstractmethod
    def learn(self, round_index: int) -> float:
        """One round, and its mean loss."""

    def descend(self, loss: torch.Tensor, learning_rate: float) -> float:
        self.optimiser.param_groups[0]["lr"] = learning_rate
        self.optimiser.zero_grad()
        loss.backward()
        self.adjust_gradients()
        self.optimiser.step()
        return loss.item()

    def adjust_gradients(self) -> None:  # noqa: B027
        """Between the backward pass and the optimiser's step."""


def linear_layers(network: nn.Module) -> list[nn.Linear]:
    return [module for module in network.modules() if isinstance(module, nn.Linear)]


def layers_of(network: nn.Module) -> list[Layer]:
    return [
        (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
        for layer in linear_layers(network)
    ]


def load_layers(network: nn.Module, layers: list[Layer]) -> None:
    for layer, (weight, bias) in zip(linear_layers(network), layers, strict=True):
        layer.load_state_dict({"weight": torch.from_numpy(weight), "bias": torch.from_numpy(bias)})


def cosine(progress: float) -> float:
    """From 1 at the start of training to 0 at its end."""
    return 0.5 * (1 + math.cos(math.pi * min(progress, 1.0)))
