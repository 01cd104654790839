"""Pairing a policy with the scenario that it will run on."""

import os
from typing import Any

from inverter_gym._envs.scenario import Scenario
from inverter_gym._policies.registry import Policy, find_factory
from inverter_gym._policies.sb3_model import ModelPolicy, is_model
from inverter_gym._support.plain import as_json
from inverter_gym.control import WrongActionType


def pair(scenario: Scenario, policy: Any, allow_pickle: bool) -> tuple[Scenario, Policy]:
    """The policy, built if it is a name, path or class, and the scenario with the action type it needs."""
    if isinstance(policy, str | os.PathLike | type):
        factory = policy if isinstance(policy, type) else find_factory(policy, allow_pickle, {})
        try:
            policy = factory(scenario.make(1))
        except WrongActionType as error:
            scenario = scenario.changed(action=error.needed)
            policy = factory(scenario.make(1))
    if not callable(getattr(policy, "predict", None)):
        raise ValueError(f"a policy is a name, a path, or an object with a predict method; got {policy!r}")
    policy = ModelPolicy(policy) if is_model(policy) else policy
    return scenario.changed(action=getattr(policy, "action_type", scenario.settings.action)), policy


def policy_name(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return (policy if isinstance(policy, type) else type(policy)).__name__


def policy_options(policy: Policy) -> Any:
    return as_json(getattr(policy, "options", {}))


def initial_state(policy: Policy, seeds: range) -> Any:
    return policy.initial_state(seeds) if hasattr(policy, "initial_state") else None
