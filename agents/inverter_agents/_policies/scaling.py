"""Turning a scaling policy's weights into those of an ordinary recurrent network for one circuit.

Each of its arrays has one slice for each trait. The circuit's own is their sum, weighted by its traits.
So what runs is as small as a network that was trained on that circuit alone.
"""

from typing import NamedTuple

import numpy as np

from inverter_agents._features.plain_inputs import Blueprint
from inverter_agents._programs.network import Layer
from inverter_gym.control import Nominal

SENSORS = ("i2", "v_out", "u_dc")  # those that it reads where they are there. Products have none at the load


class Network(NamedTuple):
    """ReLU `layers`, and a linear `shortcut` (outputs, inputs) beside them."""

    blueprint: Blueprint
    layers: list[Layer]
    shortcut: np.ndarray

    @property
    def memory(self) -> int:
        """Values for each phase."""
        return len(self.shortcut) - self.blueprint.heads


def slices(blueprint: Blueprint, layers: list[Layer], shortcut: np.ndarray) -> list[Network]:
    """A scaling policy's arrays as the constant network, and then one for each trait."""
    return [
        Network(blueprint, [(weight[index], bias[index]) for weight, bias in layers], own)
        for index, own in enumerate(shortcut)
    ]


def fullest(wiring: str, action: str) -> Blueprint:
    """It has all the inputs and outputs that a scaling policy has. Its units mean nothing."""
    gives_duties = float(action == "duty")
    return Blueprint(1.0, 1.0, 1.0, 1.0, 1.0, gives_duties, gives_duties, wiring, SENSORS)


def fitted(layers: list[Layer], shortcut: np.ndarray, traits: np.ndarray, nominal: Nominal) -> Network:
    def summed(array: np.ndarray) -> np.ndarray:
        return np.einsum("k,k...", traits.astype(float), array).astype(np.float32)

    full = fullest(nominal.wiring, nominal.action)
    whole = Network(full, [(summed(weight), summed(bias)) for weight, bias in layers], summed(shortcut))
    return adapted(whole, Blueprint.of(nominal, SENSORS))


def adapted(network: Network, blueprint: Blueprint) -> Network:
    """With the inputs and outputs of another blueprint. Those that it did not have get weights of zero."""
    old, memory = network.blueprint, network.memory
    remembered = [f"memory {index}" for index in range(memory)]
    columns = input_moves(old, blueprint, memory)
    rows = _moves([*range(old.heads), *remembered], [*range(blueprint.heads), *remembered])
    layers = list(network.layers)
    layers[0] = (layers[0][0] @ columns, layers[0][1])
    layers[-1] = (rows.T @ layers[-1][0], rows.T @ layers[-1][1])
    return Network(blueprint, layers, rows.T @ network.shortcut @ columns)


def input_moves(old: Blueprint, new: Blueprint, memory: int) -> np.ndarray:
    """The matrix from the one's inputs and memory to the other's."""
    return _moves([*old.input_names, *range(memory)], [*new.input_names, *range(memory)])


def _moves(old: list[str | int], new: list[str | int]) -> np.ndarray:
    """Ones where an old name is a new one, shape (old, new)."""
    return np.array([[before == after for after in new] for before in old], np.float32)
