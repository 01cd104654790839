"""Pairing a policy with the scenario that it will run on, so that it runs as it was made to."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._plant.observation import block_units
from inverter_gym._policies.random import RandomPolicy
from inverter_gym._policies.registry import Policy, find_factory, list_policies
from inverter_gym._policies.sb3_model import Model, ModelPolicy, is_model
from inverter_gym._policies.wrapped import Stack, WrappedPolicy, Wrapper
from inverter_gym._support.plain import as_json
from inverter_gym.control import Controller, NeedsSettings, UnsupportedCircuit


@dataclass
class Pairing:
    """`policy` takes and gives what the scenario's bare environment does.

    Attributes:
        wrappers: the names of those that stand between the two, from the inside out.
        declined: whether shared wrappers were left out.
        cautions: what a reader of the results must know. Each has been given as a warning.
    """

    scenario: Scenario
    policy: Policy
    wrappers: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    declined: bool = False

    @property
    def options(self) -> Any:
        return as_json(getattr(self.policy, "options", {}))


def pair(
    scenario: Scenario,
    policy: Any,
    allow_pickle: bool,
    wrappers: Sequence[Wrapper] = (),
    shared: bool = False,
) -> Pairing:
    """Build the policy if it is a name, path or factory, and give the scenario the actions it needs.

    `shared` wrappers were given for all policies at once, and are not meant for a `Controller`.
    """
    name = policy_name(policy)
    scenario, policy = _build(scenario, policy, allow_pickle)
    scenario = scenario.changed(action=getattr(policy, "action_type", scenario.settings.action))
    cautions, declined = [], shared and isinstance(policy, Controller)
    if isinstance(policy, Controller):
        cautions += _check_built_for(scenario, policy, name)
        wrappers = [*_harmless(scenario, name, cautions), *(() if declined else wrappers)]
    elif isinstance(policy, Model):
        wrappers = [*scenario.wrappers, *(wrappers or policy.wrappers)]
    else:
        wrappers = [*scenario.wrappers, *wrappers]

    scenario, policy, stack = _fit(scenario, policy, wrappers, cautions)
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    return Pairing(
        scenario,
        WrappedPolicy(policy, scenario, wrappers) if wrappers else policy,
        stack.names,
        cautions,
        declined,
    )


def _build(scenario: Scenario, policy: Any, allow_pickle: bool) -> tuple[Scenario, Any]:
    builds = isinstance(policy, type) or (callable(policy) and not hasattr(policy, "predict"))
    if builds or isinstance(policy, str | os.PathLike):
        factory = policy if builds else find_factory(policy, allow_pickle, {})
        try:
            policy = factory(scenario.make(1))
        except NeedsSettings as error:
            scenario = scenario.changed(**error.settings)
            policy = factory(scenario.make(1))
    if not isinstance(policy, Model) and not callable(getattr(policy, "predict", None)):
        raise ValueError(f"a policy is a name, a path, or an object with a predict method; got {policy!r}")
    return scenario, Model.of(policy) if is_model(policy) else policy


def _fit(
    scenario: Scenario, policy: Any, wrappers: Sequence[Wrapper], cautions: list[str]
) -> tuple[Scenario, Any, Stack]:
    """Behind action wrappers, the environment's action type may be either."""
    other = "duty" if scenario.settings.action == "switches" else "switches"
    errors = []
    for candidate in [scenario, scenario.changed(action=other)][: 2 if wrappers else 1]:
        try:
            stack = Stack(candidate, wrappers)
            if not isinstance(policy, Model):
                return candidate, policy, stack
            fitted = ModelPolicy(policy, stack.env.observation_space, stack.env.action_space)
        except ValueError as error:
            errors.append(error)
            continue
        if missing := [name for name in policy.suspects if name not in stack.names]:
            cautions.append(
                f"the model was trained behind {', '.join(missing)} and runs without; pass them as wrappers"
            )
        return candidate, fitted, stack
    raise errors[0]


def _harmless(scenario: Scenario, name: str, cautions: list[str]) -> Sequence[Wrapper]:
    """The id's own wrappers, if a `Controller` can work behind them."""
    try:
        if Stack(scenario, scenario.wrappers).keeps_spaces:
            return scenario.wrappers
    except ValueError:  # they need the other action type
        pass
    cautions.append(f"{name} needs the plain spaces, so it runs without the wrappers of {scenario.id}")
    return ()


def _check_built_for(scenario: Scenario, policy: Controller, name: str) -> list[str]:
    if isinstance(policy, RandomPolicy):
        return []
    built, here = policy.nominal, scenario.settings.nominal
    remedy = "pass its name or class, or build it from this environment"
    if here.wiring not in policy.wirings:
        raise UnsupportedCircuit(f"{name} cannot run a {here.wiring} circuit")
    if (block_units(built) != block_units(here)).any():
        raise UnsupportedCircuit(
            f"{name} was built for a circuit whose observations have other units; {remedy}"
        )
    ignored = ("reward", "trip", *["carrier_frequency"][: here.action == "switches"])
    names = [each.name for each in fields(here) if each.name not in ignored]
    changed = ", ".join(key for key in names if getattr(built, key) != getattr(here, key))
    return [f"{name} was built for an environment with another {changed}; {remedy}"] if changed else []


def policy_name(policy: Any) -> str:
    if isinstance(policy, os.PathLike) and os.fspath(policy).partition(":")[0] in list_policies():
        return os.path.join(os.curdir, policy)  # a file, and not our policy of that name
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


class Driver:
    """Carries a policy's state through one batch of episodes. It gets copies, as some edit their input."""

    def __init__(self, policy: Any, seeds: range) -> None:
        self._policy = policy
        self._state = policy.initial_state(seeds) if hasattr(policy, "initial_state") else None
        self._starting = self._state is None  # a state that is tied to the seeds is already a start

    def act(self, observations: np.ndarray) -> np.ndarray:
        actions, self._state = self._policy.predict(
            observations.copy(),
            state=self._state,
            episode_start=self._starts(observations),
            deterministic=True,
        )
        return actions

    def act_with_costs(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions, self._state, costs = self._policy.predict_with_costs(
            observations.copy(), self._state, self._starts(observations)
        )
        return actions, costs

    def guard_share(self, count: int) -> np.ndarray:
        shares = self._policy.guard_share(self._state) if hasattr(self._policy, "guard_share") else None
        return np.full(count, np.nan) if shares is None else shares

    def _starts(self, observations: np.ndarray) -> np.ndarray:
        starts, self._starting = np.full(len(observations), self._starting), False
        return starts
