"""Keeping the wrappers around a single environment true to it.

Wrappers keep copies of what steering changes: the spec, and the episode's step. Gymnasium gives an
environment no link to its wrappers, so they are found among its callers.
"""

import gc
import json
import sys
import warnings
import weakref
from collections.abc import Iterable
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from inverter_gym._config.settings import SETTING_NAMES
from inverter_gym._support.plain import as_json

# Each of these steps the environment once, so a time limit around them counts the episode's own steps.
_SINGLE_STEPS = {
    *(kind.step for kind in (gymnasium.Wrapper, OrderEnforcing, PassiveEnvChecker, TimeLimit)),
    *(kind.step for kind in (gymnasium.ActionWrapper, gymnasium.ObservationWrapper, gymnasium.RewardWrapper)),
}
# No wrapper of these modules has an attribute of its own with a setting's name.
_PLAIN_MODULES = ("gymnasium.wrappers.common", "stable_baselines3.common.monitor", "inverter_gym.wrappers")
_SETTINGS = (*SETTING_NAMES, "max_episode_steps")


class Surroundings:
    """The wrappers known to lie around one environment. It keeps none of them alive, and copies none."""

    def __init__(self, unseen: bool = False) -> None:
        self._wrappers: list[weakref.ref[Any]] = []
        self._limits: list[weakref.ref[Any]] = []
        self._unseen = unseen  # a copy's wrappers hold their originals' state, without having called it

    def __reduce__(self) -> tuple[Any, ...]:
        return Surroundings, (self._unseen or bool(self._wrappers),)

    def _alive(self) -> list[Any]:
        return [wrapper for reference in self._wrappers if (wrapper := reference()) is not None]

    def notice_callers(self, env: gymnasium.Env, method: str) -> None:
        """Learn of the wrappers whose own `method` has led to this call."""
        frame: FrameType | None = sys._getframe(1)
        callers, known = [], {id(env), *map(id, self._alive())}
        while frame is not None:
            if frame.f_code.co_name == method and id(caller := frame.f_locals.get("self")) not in known:
                callers.append(caller)
            frame = frame.f_back
        if callers:
            self._learn(env, callers)

    def warn_of_labels(self) -> None:
        """A setting assigned to a wrapper, as by `DummyVecEnv.set_attr`, never reaches the environment."""
        for wrapper in self._alive():
            kind = type(wrapper)
            if kind.__module__ not in _PLAIN_MODULES:
                continue
            # Asking for vars(wrapper) would slow the wrapper's steps from then on.
            if names := [name for name in _SETTINGS if hasattr(wrapper, name) and not hasattr(kind, name)]:
                warnings.warn(
                    f"{', '.join(names)} was assigned to the wrapper {kind.__name__}, "
                    "where it has no effect; use env.unwrapped.configure(...), or "
                    "env_method('configure', ...) with Stable-Baselines3",
                    stacklevel=3,
                )

    def forget_specs(self, env: gymnasium.Env) -> None:
        # A wrapper that copied the spec from another's copy has never called the environment.
        if self._unseen or any(getattr(each, "_cached_spec", None) for each in self._alive()):
            self._search(env)
        for wrapper in self._alive():
            wrapper._cached_spec = None

    def set_elapsed_steps(self, env: gymnasium.Env, steps: int) -> None:
        if self._unseen:
            self._search(env)
        for reference in self._limits:
            if (limit := reference()) is not None:
                limit._elapsed_steps = steps

    def collectors(self) -> list[Any]:
        """Minari's DataCollectors among the wrappers."""
        kind = getattr(sys.modules.get("minari.data_collector"), "DataCollector", ())
        return [wrapper for wrapper in self._alive() if isinstance(wrapper, kind)]

    def update_collectors(self, env: gymnasium.Env) -> None:
        """A collector stores the spec before its first episode. Call this as new settings begin."""
        if env.spec is None:
            return
        for wrapper in self.collectors():
            stored = wrapper._storage.metadata.get("env_spec")
            if stored is None or json.loads(stored)["kwargs"] == as_json(env.spec.kwargs):
                continue
            if wrapper._storage.total_episodes == 0:
                wrapper._reset_storage()
            else:
                warnings.warn(
                    "the DataCollector holds episodes with earlier settings, and its dataset will record "
                    "only those settings; call create_dataset before each change",
                    stacklevel=3,
                )

    def _search(self, env: gymnasium.Env) -> None:
        """Among all of the program's objects, which is slow."""
        self._learn(env, gc.get_objects())
        self._unseen = False

    def _learn(self, env: gymnasium.Env, candidates: Iterable[Any]) -> None:
        # Not isinstance, which would ask proxies among the candidates for their class.
        found = {id(each): each for each in candidates if issubclass(type(each), gymnasium.Wrapper)}
        found |= {id(each): each for each in self._alive()}
        self._wrappers, self._limits = [], []
        for outer in found.values():
            inner, in_step = outer, True
            while isinstance(inner, gymnasium.Wrapper):
                in_step &= type(inner).step in _SINGLE_STEPS
                inner = getattr(inner, "env", None)
            if inner is env:
                self._wrappers.append(weakref.ref(outer))
                if in_step and isinstance(outer, TimeLimit):
                    self._limits.append(weakref.ref(outer))
