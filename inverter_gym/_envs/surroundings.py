"""Keeping the wrappers around a single environment true to it.

Wrappers keep copies of what steering changes: the spec, and the episode's step. Gymnasium gives an
environment no link to its wrappers, so they are found among its callers.
"""

import gc
import json
import sys
import warnings
import weakref
from collections.abc import Container, Iterable
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.wrappers import DelayObservation, OrderEnforcing, PassiveEnvChecker, TimeLimit

from inverter_gym._config.changes import is_setting
from inverter_gym._config.settings import SETTING_NAMES
from inverter_gym._support.plain import as_json

# Each of these steps the environment once, so a time limit around them counts the episode's own steps.
_SINGLE_STEPS = {
    *(kind.step for kind in (gymnasium.Wrapper, OrderEnforcing, PassiveEnvChecker, TimeLimit)),
    *(kind.step for kind in (gymnasium.ActionWrapper, gymnasium.ObservationWrapper, gymnasium.RewardWrapper)),
}
# Of the classes in these modules, only DelayObservation has an attribute of its own with a setting's name.
_PLAIN_MODULES = (
    *("gymnasium.wrappers.", "gymnasium.vector.", "inverter_gym.wrappers"),
    *("stable_baselines3.common.monitor", "stable_baselines3.common.vec_env."),
)
_SETTINGS = (*SETTING_NAMES, "max_episode_steps")


def callers(method: str, known: Container[int]) -> list[Any]:
    """The objects whose own `method` has led to this call, but for those with a `known` id."""
    frame: FrameType | None = sys._getframe(1)
    found = []
    while frame is not None:
        if frame.f_code.co_name == method and id(caller := frame.f_locals.get("self")) not in known:
            found.append(caller)
        frame = frame.f_back
    return found


def warn_of_labels(layers: Iterable[Any]) -> None:
    """A setting assigned to a wrapper, as by `DummyVecEnv.set_attr`, never reaches the environment."""
    for layer in layers:
        kind = type(layer)
        if not kind.__module__.startswith(_PLAIN_MODULES):
            continue
        # vars() slows a wrapper's steps from then on, and only Stable-Baselines3 assigns dotted names.
        if isinstance(layer, gymnasium.Wrapper) and "stable_baselines3" not in sys.modules:
            held = [name for name in _SETTINGS if hasattr(layer, name)]
        else:
            held = [name for name in vars(layer) if name in _SETTINGS or ("." in name and is_setting(name))]
        for name in held:
            if not hasattr(kind, name) and (kind, name) != (DelayObservation, "delay"):
                warnings.warn(
                    f"{name} was assigned to the wrapper {kind.__name__}, where it has no effect; "
                    "use env.unwrapped.configure(...), call('configure', ...) on Gymnasium's own batches, "
                    "or env_method('configure', ...) with Stable-Baselines3",
                    stacklevel=3,
                )


class Surroundings:
    """The wrappers known to lie around one environment. It keeps none of them alive, and copies none."""

    def __init__(self, unseen: bool = False) -> None:
        self._wrappers: list[weakref.ref[Any]] = []
        self._limits: list[weakref.ref[Any]] = []
        self._unseen = unseen  # a copy's wrappers hold their originals' state, without having called it

    def __reduce__(self) -> tuple[Any, ...]:
        return Surroundings, (self._unseen or bool(self._wrappers),)

    def wrappers(self) -> list[Any]:
        return [wrapper for reference in self._wrappers if (wrapper := reference()) is not None]

    def notice_callers(self, env: gymnasium.Env, method: str) -> list[Any]:
        """Learn of the wrappers whose own `method` has led to this call. Returns the other such callers."""
        if new := callers(method, {id(env), *map(id, self.wrappers())}):
            self._learn(env, new)
        return [each for each in new if not issubclass(type(each), gymnasium.Wrapper)]

    def forget_specs(self, env: gymnasium.Env) -> None:
        # A wrapper that copied the spec from another's copy has never called the environment.
        if self._unseen or any(getattr(each, "_cached_spec", None) for each in self.wrappers()):
            self._search(env)
        for wrapper in self.wrappers():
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
        return [wrapper for wrapper in self.wrappers() if isinstance(wrapper, kind)]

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
        found |= {id(each): each for each in self.wrappers()}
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
