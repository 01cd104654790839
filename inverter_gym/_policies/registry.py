"""Finding and building policies by name, by file, or by import path."""

import inspect
import os
import pkgutil
import re
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from inverter_gym._policies.sb3_model import load_model
from inverter_gym._support import checks


class Policy(Protocol):
    """Stable-Baselines3's `predict`, for one observation or a batch. Memory travels in `state`.

    Optional extras: `action_type` ("switches" or "duty"), `options` (a mapping that is recorded with
    results), and `initial_state(seeds)`, with which a random policy ties each episode to its seed.
    """

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]: ...


@cache
def _registered(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"inverter_gym.{group}")}


def list_policies() -> list[str]:
    """The names that `make_policy` knows, other packages' included."""
    return sorted(_registered("policies"))


def make_policy(
    name_or_path: str | os.PathLike[str], env: Any, *, allow_pickle: bool = False, **options: Any
) -> Policy:
    """Build a policy for `env`, of which it reads only the nominal configuration.

    Args:
        name_or_path: a name from `list_policies`, optionally with options as in "rho-rls:horizon=8";
            a policy file (.npz); a Stable-Baselines3 model (.zip); or "module:object", where the object
            is a policy or builds one from the environment.
        env: an InverterGym environment, single or vector, wrapped or not.
        allow_pickle: needed for a Stable-Baselines3 model, whose loading runs any code the file holds.
        options: the policy's own keyword arguments.
    """
    return find_factory(name_or_path, allow_pickle, options)(env)


def find_factory(name_or_path: Any, allow_pickle: bool, options: dict[str, Any]) -> Callable[[Any], Policy]:
    """What builds the policy from an environment."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"expected a policy's name or path, got {name_or_path!r}")
    text = os.fspath(name_or_path)
    name, _, listed = text.partition(":")
    path = Path(text).expanduser()
    if name in _registered("policies"):
        return _bind(name, _registered("policies")[name].load(), _parse_options(listed) | options)
    if path.is_file():
        checks.section("a policy file's options", options, ())
        if path.suffix.lower() == ".zip":
            return partial(_already_built, load_model(path, allow_pickle))
        loaders = _registered("policy_files")
        return partial(loaders.get(path.suffix.lower().lstrip("."), loaders["npz"]).load(), path)
    if re.fullmatch(r"[\w.]+:[\w.]+", text):
        try:
            found = pkgutil.resolve_name(text)
        except (ImportError, AttributeError) as error:
            raise ValueError(f"cannot import the policy {text!r}: {error}") from None
        if hasattr(found, "predict") and not inspect.isclass(found):
            return partial(_already_built, found)
        return _bind(text, found, options)
    raise ValueError(f"no policy or file named {text!r}; the names are {', '.join(list_policies())}")


def _already_built(policy: Policy, env: Any) -> Policy:
    return policy


def _bind(name: str, factory: Callable[..., Policy], options: dict[str, Any]) -> Callable[[Any], Policy]:
    try:
        signature = inspect.signature(factory)
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
            checks.section(f"the options of {name}", options, list(signature.parameters)[1:])
        signature.bind("env", **options)
    except TypeError as error:
        raise ValueError(f"{name} cannot build a policy from an environment: {error}") from None
    return partial(factory, **options)


def _parse_options(listed: str) -> dict[str, Any]:
    return dict(checks.assignment(item) for item in re.split(r",(?=\s*\w+\s*=)", listed) if item)
