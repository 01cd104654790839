"""The layers that give a Stable-Baselines3 model's deterministic action."""

import math
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from inverter_agents._programs.network import Layer

_ACTIVATIONS = {nn.ReLU: "Relu", nn.Tanh: "Tanh"}


class Network(NamedTuple):
    """`activations` are as in `Exportable`, and duties are clipped to ±`bound`."""

    layers: list[Layer]
    activations: list[str]
    bound: float


def network_of(policy: Any) -> Network:
    """`policy` is a model's attribute of that name."""
    extractor, parts = _parts(policy)
    if type(extractor) is not FlattenExtractor:
        raise ValueError(f"its features extractor {type(extractor).__name__} is no plain MLP")
    layers, activations, bound = [], [], 1.0
    for module in _in_order(parts):
        if type(module) is nn.Linear:
            weight = module.weight.detach().cpu().numpy().astype(np.float32)
            bias = np.zeros(len(weight)) if module.bias is None else module.bias.detach().cpu().numpy()
            layers.append((weight, bias.astype(np.float32)))
            activations.append("Identity")
        elif type(module) in _ACTIVATIONS and activations[-1:] == ["Identity"]:
            activations[-1] = _ACTIVATIONS[type(module)]
        elif type(module) is nn.Hardtanh and type(policy) is SACPolicy and module is _last(policy.actor.mu):
            bound = math.tanh(module.max_val)  # with gSDE, SAC clips the mean before it squashes it
        else:
            raise ValueError(f"it has a layer {type(module).__name__}, and only Linear, ReLU and Tanh export")
    if not all(np.isfinite(array).all() for layer in layers for array in layer):
        raise ValueError("its weights are not finite")
    return Network(layers, activations, bound)


def _parts(policy: Any) -> tuple[nn.Module, list[nn.Module]]:
    """Its features extractor, and what follows that. A subclass may compute anything, so none passes."""
    if type(policy) is ActorCriticPolicy:
        squash = [nn.Tanh()] if policy.squash_output else []
        return policy.pi_features_extractor, [policy.mlp_extractor.policy_net, policy.action_net, *squash]
    if type(policy) is DQNPolicy:
        return policy.q_net.features_extractor, [policy.q_net.q_net]
    if type(policy) is SACPolicy:
        return policy.actor.features_extractor, [policy.actor.latent_pi, policy.actor.mu, nn.Tanh()]
    if type(policy) is TD3Policy:
        return policy.actor.features_extractor, [policy.actor.mu]
    raise ValueError(
        f"its network is a {type(policy).__name__}, and only the MlpPolicy of PPO, A2C, DQN, SAC, TD3 "
        "and DDPG exports"
    )


def _in_order(parts: Any) -> list[nn.Module]:
    return [each for part in parts for each in (_in_order(part) if type(part) is nn.Sequential else [part])]


def _last(part: nn.Module) -> nn.Module:
    return _in_order([part])[-1]
