"""A recurrent policy's network in torch. `_programs/recurrent.py` is the same, compiled.

It runs on several circuits at once, each with weights of its own. So tensors have the shape (circuits, rows,
values), with one row for each phase of each inverter.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from inverter_agents._features import traits
from inverter_agents._features.plain_inputs import MEMORY_BOUND, Blueprint
from inverter_agents._policies import scaling
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.recurrent import RecurrentPolicy
from inverter_agents._policies.scaling import Network
from inverter_agents._programs.network import Layer
from inverter_agents._training.learner import Problem

WINDOW = 16  # control periods that a gradient usually looks back through
_QUIET_START = 0.1  # of the usual size of the last weights, so that it begins near the reference's own duty
_ECHOES = 4  # so many memories begin as the last step's first signals


class Weights(NamedTuple):
    """Each circuit's own: matrices (circuits, inputs, outputs), and biases (circuits, 1, outputs)."""

    matrices: list[torch.Tensor]
    biases: list[torch.Tensor]
    shortcut: torch.Tensor

    def step(
        self, inputs: torch.Tensor, sides: torch.Tensor, memory: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The heads and the next memory. `sides` are the signs of v_ref, by which all is turned over."""
        seen = values = torch.cat([inputs, memory], 2) * sides
        *hidden, (last, last_bias) = zip(self.matrices, self.biases, strict=True)
        for matrix, bias in hidden:
            values = torch.baddbmm(bias, values, matrix).relu()
        outputs = torch.baddbmm(torch.baddbmm(last_bias, values, last), seen, self.shortcut)
        heads, kept = outputs.split([outputs.shape[2] - memory.shape[2], memory.shape[2]], 2)
        return heads, kept.clamp(-MEMORY_BOUND, MEMORY_BOUND) * sides

    def unroll(
        self, inputs: torch.Tensor, sides: torch.Tensor, memory: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """`step` along a first axis of time. It gives all the heads, and the last memory."""
        heads = []
        for now, side in zip(inputs, sides, strict=True):
            head, memory = self.step(now, side, memory)
            heads.append(head)
        return torch.stack(heads), memory


class Recurrent(nn.Module):
    """ReLU layers with a linear shortcut beside them. Each array has a slice for each trait, or just one."""

    def __init__(self, blueprint: Blueprint, hidden: list[int], memory: int, slices: int = 1) -> None:
        super().__init__()
        self.blueprint, self.memory = blueprint, memory
        inputs, outputs = len(blueprint.input_names) + memory, blueprint.heads + memory
        layers = [nn.Linear(*pair).requires_grad_(False) for pair in pairwise([inputs, *hidden, outputs])]
        layers[-1].weight.mul_(_QUIET_START)
        layers[-1].bias.zero_()
        shortcut = torch.zeros(outputs, inputs)
        shortcut[blueprint.heads :].uniform_(-1, 1).mul_(_QUIET_START / inputs**0.5)
        echoes = shortcut[blueprint.heads :][:_ECHOES]
        echoes.copy_(torch.eye(*echoes.shape))

        def sliced(first: torch.Tensor) -> nn.Parameter:
            """At first no trait makes a difference."""
            return nn.Parameter(torch.stack([first, *[torch.zeros_like(first)] * (slices - 1)]))

        self.matrices = nn.ParameterList(sliced(layer.weight) for layer in layers)
        self.biases = nn.ParameterList(sliced(layer.bias) for layer in layers)
        self.shortcut = sliced(shortcut)

    def weights(self, circuits: torch.Tensor | None = None) -> Weights:
        """For circuits with these traits, (circuits, slices); by default for the only one."""

        def summed(slices: torch.Tensor) -> torch.Tensor:
            return slices if circuits is None else torch.tensordot(circuits, slices, 1)

        return Weights(
            [summed(matrix).mT for matrix in self.matrices],
            [summed(bias)[:, None] for bias in self.biases],
            summed(self.shortcut).mT,
        )

    @torch.no_grad()
    def shrink_traits(self, share: float) -> None:
        """A trait that the training says little about would gather noise, which a rare circuit then meets."""
        for slices in self.parameters():
            slices[1:] *= 1 - share

    def arrays(self) -> tuple[list[Layer], np.ndarray]:
        """Copies of the layers and the shortcut, with their axis of slices."""
        layers = [
            (_copy(matrix), _copy(bias)) for matrix, bias in zip(self.matrices, self.biases, strict=True)
        ]
        return layers, _copy(self.shortcut)

    @torch.no_grad()
    def take(self, slices: list[Network]) -> None:
        """Start from these weights. Their layers and memory must have this one's sizes."""
        for index, network in enumerate(slices):
            _, layers, shortcut = scaling.adapted(network, self.blueprint)
            for matrix, bias, (given, given_bias) in zip(self.matrices, self.biases, layers, strict=True):
                matrix[index], bias[index] = torch.from_numpy(given), torch.from_numpy(given_bias)
            self.shortcut[index] = torch.from_numpy(shortcut)


def _copy(parameter: torch.Tensor) -> np.ndarray:
    return parameter.detach().numpy().copy()


@dataclass(frozen=True)
class RecurrentProblem(Problem):
    """If it is `drawn`, the result is a scaling policy."""

    def recurrent(self, memory: int) -> Recurrent:
        nominal = self.scenario.settings.nominal
        blueprint = scaling.fullest(nominal.wiring, nominal.action) if self.drawn else Blueprint.of(nominal)
        if self.start is None:
            slices = 1 + len(traits.SPANS[nominal.action]) if self.drawn else 1
            return Recurrent(blueprint, self.hidden, memory, slices)
        starts = self.start.slices() if self.drawn else [self.start.network_on(nominal)]
        network = Recurrent(blueprint, self.hidden, starts[0].memory, len(starts))
        network.take(starts)
        return network

    def policy(self, network: Any, training: dict[str, Any] | None = None) -> RecurrentPolicy:
        (layers, shortcut), nominal = network.arrays(), self.scenario.settings.nominal
        if self.drawn:
            file = PolicyFile.for_products(layers, shortcut, nominal, training or {})
        else:
            only = Network(network.blueprint, [(matrix[0], bias[0]) for matrix, bias in layers], shortcut[0])
            file = PolicyFile.for_duties(only, nominal, training or {})
        return RecurrentPolicy(self.scenario.make(1), file)
