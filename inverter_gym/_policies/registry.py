"""Finding and building policies by name, by file, or by import path."""

import inspect
import os
import pkgutil
import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from inverter_gym._envs import spaces
from inverter_gym._plant import layout
from inverter_gym._policies.conditions import (
    conditions_in,
    differing,
    guesses,
    mismatches,
    require_same_entries,
    settings_in,
)
from inverter_gym._policies.foreign import ForeignPolicy
from inverter_gym._policies.sb3_files import is_saved_model, load_model
from inverter_gym._policies.sb3_model import Model, ModelPolicy, is_model
from inverter_gym._support import checks
from inverter_gym._support.nesting import observation_wrappers
from inverter_gym.control import Controller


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


def describe_policy(name: str) -> tuple[str, list[str]]:
    """A registered policy's first line of documentation, and its options with their defaults."""
    try:
        factory = _registered("policies")[name].load()
        parameters = list(inspect.signature(factory).parameters.values())[1:]
    except Exception as error:  # another package's fault must not hide the rest
        return f"cannot be loaded: {error}", []
    options = [
        each.name + ("" if each.default in (each.empty, None) else f"={each.default}")
        for each in parameters
        if each.kind is not each.VAR_KEYWORD
    ]
    return (inspect.getdoc(factory) or "").partition("\n")[0], options


def make_policy(
    name_or_path: str | os.PathLike[str], env: Any, *, allow_pickle: bool = False, **options: Any
) -> Policy:
    """Build a policy for `env`, of which it reads only the nominal configuration.

    Args:
        name_or_path: a name from `list_policies`, optionally with options as in "rho-rls:horizon=8";
            a policy file (.npz); a Stable-Baselines3 model (.zip) or rl-zoo3 run folder, with the option
            `vecnormalize`; or "module:object", where the object is a policy or builds one from the
            environment. A path object always means a file.
        env: an InverterGym environment, single or vector, wrapped or not.
        allow_pickle: needed for a Stable-Baselines3 model, whose loading runs any code the file holds.
        options: the policy's own keyword arguments.
    """
    policy = find_factory(name_or_path, allow_pickle, options)(env)
    return fit_model(policy, env, os.fspath(name_or_path)) if isinstance(policy, Model) else policy


def fit_model(model: Model, env: Any, name: str) -> ModelPolicy:
    """A model for the user's own loop, whose environment cannot be changed to suit it.

    `env` may be the result of `nominal`, which stands for the plain environment.
    """
    if model.env_wrappers:
        raise ValueError(f"{name} has an env_wrapper, which only evaluate and generate_dataset apply")
    observations = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    actions = getattr(env, "single_action_space", getattr(env, "action_space", None))
    if actions is None or actions in map(spaces.action_space, ("switches", "duty")):
        actions = spaces.action_space(model.action_type)

    here, trained, ratios = conditions_in(env) or {}, model.conditions, None
    for settings in settings_in(env):
        require_same_entries(name, trained, settings)
    unsure, guessed = model.unsure_sources, []
    pinned = any(settings.observation_units for settings in settings_in(env))
    if spaces.UNITS in differing(trained, here) and not pinned and not observation_wrappers(env):
        ratios = np.divide(here[spaces.UNITS], trained[spaces.UNITS])[: layout.BLOCK]
        guessed = guesses(name, [spaces.UNITS], trained, here, unsure)
        here = here | {spaces.UNITS: trained[spaces.UNITS]}
    policy = ModelPolicy(model, observations or spaces.observation_space(), actions, ratios)
    for caution in (*model.cautions(env, here), *guessed, *mismatches(name, trained, here, unsure)):
        warnings.warn(caution, stacklevel=3)
    return policy


def adopt(policy: Any) -> Any:
    """A built object as a `Model`, or else as something with the whole of `Policy.predict`."""
    if isinstance(policy, ModelPolicy):
        return policy.model
    if isinstance(policy, Model | Controller | ForeignPolicy):
        return policy
    if not callable(getattr(policy, "predict", None)):
        raise ValueError(f"a policy is a name, a path, or an object with a predict method; got {policy!r}")
    return Model.of(policy) if is_model(policy) else ForeignPolicy(policy)


def policy_name(policy: Any) -> str:
    if isinstance(policy, os.PathLike) and os.fspath(policy).partition(":")[0] in list_policies():
        return os.path.join(os.curdir, policy)  # a file, and not our policy of that name
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def find_factory(name_or_path: Any, allow_pickle: bool, options: dict[str, Any]) -> Callable[[Any], Any]:
    """What builds the policy, or a `Model`, from an environment."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"expected a policy's name or path, got {name_or_path!r}")
    text = os.fspath(name_or_path)
    name, _, listed = text.partition(":")
    if isinstance(name_or_path, str) and name in _registered("policies"):
        if os.path.isfile(name):
            warnings.warn(f"{name!r} is our policy of that name; for your file, write ./{name}", stacklevel=3)
        factory, options = _registered("policies")[name].load(), checks.assignments(listed) | options
        loads_another = "allow_pickle" in inspect.signature(factory).parameters
        if allow_pickle and loads_another:
            options = {"allow_pickle": True} | options
        return _bind(name, factory, options)
    with_options = re.fullmatch(r"(.+?):(\w+=.*)", text)
    for file, listed in [(text, ""), *([with_options.groups()] if with_options else [])]:
        if file and os.path.exists(path := Path(file).expanduser()):
            return _from_file(path, allow_pickle, checks.assignments(listed) | options)
    if os.path.isfile(f"{text}.zip"):
        raise ValueError(f"there is no file {text!r}; did you mean {text}.zip?")
    if not isinstance(name_or_path, str):
        raise ValueError(f"no policy or file named {text!r}; a path object always means a file")
    if re.fullmatch(r"[\w.]+:[\w.]+", text):
        try:
            found = pkgutil.resolve_name(text)
        except (ImportError, AttributeError) as error:
            raise ValueError(f"cannot import the policy {text!r}: {error}") from None
        if hasattr(found, "predict") and not inspect.isclass(found):
            return partial(_already_built, found)
        return _bind(text, found, options)
    raise ValueError(f"no policy or file named {text!r}; the names are {', '.join(list_policies())}")


def _from_file(path: Path, allow_pickle: bool, options: dict[str, Any]) -> Callable[[Any], Any]:
    if is_saved_model(path):
        checks.section("a saved model's options", options, ("vecnormalize",))
        return partial(_already_built, load_model(path, allow_pickle, **options))
    loaders = _registered("policy_files")
    loader = loaders.get(path.suffix.lower().lstrip("."), loaders["npz"]).load()
    return _bind("a policy file", partial(loader, path), options)


def _already_built(policy: Any, env: Any) -> Any:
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
