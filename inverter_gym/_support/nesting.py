"""Looking inside an environment: Gymnasium's, single or vector, or a Stable-Baselines3 VecEnv."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import gymnasium
from gymnasium import vector, wrappers

_KEEP_VALUES = (
    wrappers.FlattenObservation,
    wrappers.DtypeObservation,
    wrappers.vector.FlattenObservation,
    wrappers.vector.DtypeObservation,
)
_PASSING_ON = ("reset", "step", "step_async", "step_wait", "observation", "observations", "action", "actions")
# What these modules define leaves observations and actions alone, or is recognised when a model is scored.
_KNOWN_MODULES = (
    *("inverter_gym.", "gymnasium.core", "gymnasium.vector.", "minari.", "rl_zoo3.gym_patches"),
    *("stable_baselines3.common.monitor", "stable_baselines3.common.vec_env."),
    *(
        f"gymnasium.wrappers.{kind}{module}"
        for kind in ("", "vector.")
        for module in ("common", "rendering", "stateful_reward", "array_conversion", "dict_info_to_list")
    ),
)


def nested(env: Any) -> list[Any]:
    """`env` and all that it wraps in this process, from the outside in. Of several, the first is followed."""
    held = getattr(env, "__dict__", {})
    inner = held.get("venv", held.get("env", (held.get("envs") or [None])[0]))
    return [env] if inner is None else [env, *nested(inner)]


def inner_values(env: Any, name: str) -> list[Any]:
    """An attribute of the innermost environments. Empty if they lack it, or their processes have ended."""
    layers = nested(env)
    for layer in layers:
        if members := getattr(layer, "__dict__", {}).get("envs"):
            return [value for member in members for value in inner_values(member, name)]
    if hasattr(layers[-1], name):
        return [getattr(layers[-1], name)]
    return list(layers[-1].get_attr(name)) if workers_have(layers[-1], name) else []


def observation_wrappers(env: Any) -> list[str]:
    """The names of the wrappers around `env` that may change its observations, from the outside in."""
    layers = nested(env)
    names = [
        type(layer).__name__
        for layer, inner in pairwise(layers)
        if _changes_values(layer) or _shape(layer) != _shape(inner)
    ]
    return names + ["ObservationWrapper"] * workers_have(layers[-1], "observation")


def adapters(layers: Iterable[Any]) -> list[str]:
    """The names of those layers that are not known to leave observations and actions alone."""

    def is_unknown(method: Any) -> bool:
        return callable(method) and not str(getattr(method, "__module__", "")).startswith(_KNOWN_MODULES)

    kinds = map(type, layers)
    return [
        kind.__name__ for kind in kinds if any(is_unknown(getattr(kind, name, None)) for name in _PASSING_ON)
    ]


def _changes_values(layer: Any) -> bool:
    if vars(layer).get("norm_obs"):  # a VecNormalize
        return True
    kinds = gymnasium.ObservationWrapper | vector.VectorObservationWrapper
    return isinstance(layer, kinds) and not isinstance(layer, _KEEP_VALUES)


def _shape(layer: Any) -> tuple[int, ...] | None:
    space = getattr(layer, "single_observation_space", None) or getattr(layer, "observation_space", None)
    return getattr(space, "shape", None)


def workers_have(env: Any, name: str) -> bool:
    """Whether environments in other processes have an attribute. Asking for one that they lack ends them."""
    if not hasattr(env, "processes") or env.closed:
        return False
    call = env.env_method if hasattr(env, "env_method") else env.call
    try:
        return all(call("has_wrapper_attr", name))
    except (EOFError, OSError):
        return False
