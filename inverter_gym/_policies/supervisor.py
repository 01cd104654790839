"""The base of a controller that has the last word on another policy's actions."""

import copy
import os
from functools import cached_property
from typing import Any, Self

import numpy as np

from inverter_gym._config.settings import Design
from inverter_gym._plant.observation import block_units
from inverter_gym._policies.registry import adopt, find_factory, fit_model, policy_name
from inverter_gym._policies.sb3_model import Model
from inverter_gym.control import Controller, nominal


class Supervisor(Controller):
    """It reads the plain observation, whatever its policy reads. Its state is (its own, the policy's).

    Attributes:
        supervised: the policy as it was given. `pair` treats that as it would a policy on its own.
    """

    def __init__(self, env: Any, policy: Any, allow_pickle: bool) -> None:
        named = isinstance(policy, str | os.PathLike)
        self.supervised = adopt(find_factory(policy, allow_pickle, {})(env) if named else policy)
        self.action_type = getattr(self.supervised, "action_type", nominal(env).action)
        super().__init__(env)
        self._name = policy_name(policy)

    @cached_property
    def _policy(self) -> Any:
        """The policy for a user's own loop. It is fitted late, because `pair` may bring wrappers for it."""
        if isinstance(self.supervised, Model):
            return fit_model(self.supervised, self.nominal, self._name)
        return self.supervised

    def _around(self, policy: Any, settings: Design) -> Self:
        """A copy around `policy`, which takes the plain observations of an environment with `settings`."""
        other = copy.copy(self)
        other._policy, other._units = policy, block_units(settings)
        other.options = self.options | {"policy_options": getattr(policy, "options", {})}
        return other

    def _take_rewards(self, state: Any, rewards: np.ndarray) -> None:
        if hasattr(self._policy, "_take_rewards"):
            self._policy._take_rewards(state[1], rewards)
