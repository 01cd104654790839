"""Pairing a policy with the scenario that it will run on, so that it runs as it was made to."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from gymnasium.spaces import flatten

from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import CARRIER, UNITS, VARIED, Conditions, conditions_of
from inverter_gym._plant import layout
from inverter_gym._plant.observation import block_units, in_other_units
from inverter_gym._policies.conditions import as_trained, guesses, mismatches, require_same_entries
from inverter_gym._policies.registry import Policy, adopt, find_factory, policy_name
from inverter_gym._policies.sb3_model import Model, ModelPolicy
from inverter_gym._policies.supervisor import Supervisor
from inverter_gym._policies.wrapped import Stack, WrappedPolicy, Wrapper
from inverter_gym._support.cautions import Cautions
from inverter_gym._support.nesting import observation_wrappers
from inverter_gym._support.plain import as_json
from inverter_gym.control import Controller, NeedsSettings, UnsupportedCircuit


@dataclass
class Pairing:
    """`policy` takes and gives what the scenario's bare environment does.

    Attributes:
        wrappers: the names of those that stand between the two, from the inside out.
        as_trained: the conditions that the scenario has taken from the policy.
        assumed: those that neither the policy nor the user has told.
        declined: whether shared wrappers were left out.
        cautions: what a reader of the results must know. None has been given as a warning yet.
    """

    scenario: Scenario
    policy: Policy
    wrappers: list[str]
    as_trained: list[str]
    assumed: list[str]
    declined: bool
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def options(self) -> Any:
        return as_json(getattr(self.policy, "options", {}))

    @property
    def conditions(self) -> dict[str, Any]:
        """For a result's record."""
        used = dict.fromkeys((UNITS, CARRIER)) | conditions_of(self.scenario.settings)
        return used | {"as_trained": self.as_trained, "assumed": self.assumed}


def pair(
    scenario: Scenario,
    policy: Any,
    allow_pickle: bool,
    wrappers: Sequence[Wrapper] = (),
    shared: bool = False,
) -> Pairing:
    """Build the policy if it is a name, path or factory, and give the scenario what the policy needs.

    `shared` wrappers were given for all policies at once, and are not meant for a `Controller`.
    """
    cautions = Cautions()
    with cautions.collect():
        scenario, built = _build(scenario, policy, allow_pickle)
        pairing = _pair(scenario, built, policy_name(policy), wrappers, shared)
        pairing.scenario.make(1)  # for the warnings of the settings that are now in force
    return replace(pairing, cautions=cautions)


def _build(scenario: Scenario, policy: Any, allow_pickle: bool) -> tuple[Scenario, Any]:
    builds = isinstance(policy, type) or (callable(policy) and not hasattr(policy, "predict"))
    if builds or isinstance(policy, str | os.PathLike):
        factory = policy if builds else find_factory(policy, allow_pickle, {})
        try:
            policy = factory(scenario.make(1))
        except NeedsSettings as error:
            scenario = scenario.changed(**error.settings)
            policy = factory(scenario.make(1))
    return scenario, adopt(policy)


def _pair(scenario: Scenario, policy: Any, name: str, given: Sequence[Wrapper], shared: bool) -> Pairing:
    scenario = scenario.changed(action=getattr(policy, "action_type", scenario.settings.action))
    if isinstance(policy, Controller):
        _check_built_for(scenario, policy, name)
    if isinstance(policy, Supervisor):
        return _pair_supervisor(scenario, policy, name, given, shared)

    declined = shared and isinstance(policy, Controller)
    if isinstance(policy, Controller):
        wrappers = [*_harmless(scenario, name), *(() if declined else given)]
    else:
        wrappers = [*scenario.wrappers, *(given or (policy.wrappers if isinstance(policy, Model) else ()))]
    scenario, fitted, stack = _fit(scenario, policy, wrappers)

    trained = _made_for(policy, scenario)
    require_same_entries(name, trained, scenario.settings)
    own = conditions_of(scenario.settings)
    if _converts_units(scenario, wrappers, trained):
        trained = trained | {UNITS: own[UNITS]}
    changes = as_trained(scenario, trained)
    scenario = scenario.changed(**changes)
    here = conditions_of(scenario.settings)
    unsure = policy.unsure_sources if isinstance(policy, Model) else {}
    taken = list(changes)
    if VARIED in trained and CARRIER not in scenario.kwargs and trained.get(CARRIER, 0) == own.get(CARRIER):
        taken.append(CARRIER)  # the last of several is a guess, even where it is the scenario's own
    _warn(guesses(name, taken, trained, own, unsure))
    _warn(mismatches(name, trained, here, unsure))
    if isinstance(policy, Model):
        _warn(policy.cautions(stack.env, here))
    elif isinstance(policy, Controller):
        _check_plain_observation(policy, name, stack)

    assumed = [key for key in here if key not in trained and key not in scenario.kwargs]
    runner = WrappedPolicy(fitted, scenario, wrappers) if wrappers else fitted
    return Pairing(scenario, runner, stack.names, list(changes), assumed, declined)


def _pair_supervisor(
    scenario: Scenario, supervisor: Supervisor, name: str, given: Sequence[Wrapper], shared: bool
) -> Pairing:
    """Wrappers go between it and its policy. Around a `Controller`, the id's own stay around both."""
    supervised, registered = supervisor.supervised, scenario.wrappers
    outside: Sequence[Wrapper] = ()
    if isinstance(supervised, Controller) and not isinstance(supervised, Supervisor):
        outside, scenario = _harmless(scenario, name), replace(scenario, wrappers=())
    inner = _pair(scenario, supervised, supervisor._name, given, shared)
    scenario = replace(inner.scenario, wrappers=registered) if registered else inner.scenario
    if scenario.settings.action != supervisor.action_type:
        raise ValueError(f"{name} needs action={supervisor.action_type!r}, which its policy does not give")
    policy: Policy = supervisor._around(inner.policy, scenario.settings)
    stack = Stack(scenario, outside)
    _check_plain_observation(supervisor, name, stack)
    if outside:
        policy = WrappedPolicy(policy, scenario, outside)
    return replace(inner, scenario=scenario, policy=policy, wrappers=[*stack.names, *inner.wrappers])


def _fit(scenario: Scenario, policy: Any, wrappers: Sequence[Wrapper]) -> tuple[Scenario, Any, Stack]:
    """Behind action wrappers, the environment's action type may be either."""
    other = "duty" if scenario.settings.action == "switches" else "switches"
    errors = []
    for candidate in [scenario, scenario.changed(action=other)][: 2 if wrappers else 1]:
        try:
            stack = Stack(candidate, wrappers)
            if isinstance(policy, Model):
                return (
                    candidate,
                    ModelPolicy(policy, stack.env.observation_space, stack.env.action_space),
                    stack,
                )
            return candidate, policy, stack
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _made_for(policy: Any, scenario: Scenario) -> Conditions:
    if isinstance(policy, Controller):
        return conditions_of(policy.nominal if policy._reads_observations else scenario.settings)
    return policy.conditions if isinstance(policy, Model) else {}


def _converts_units(scenario: Scenario, wrappers: Sequence[Wrapper], trained: Conditions) -> bool:
    """Whether the user's wrappers already put the observations into the units of training."""
    if not wrappers or UNITS not in as_trained(scenario, trained):
        return False
    probe, stack = np.full(layout.OBSERVATION, 0.5, np.float32), Stack(scenario, wrappers)
    wanted = in_other_units(probe, block_units(scenario.settings) / trained[UNITS][: layout.BLOCK])
    seen = np.asarray(flatten(stack.env.observation_space, stack.begin(probe, 0)))
    return any(np.allclose(seen[at:][: len(wanted)], wanted) for at in range(len(seen) - len(wanted) + 1))


def _harmless(scenario: Scenario, name: str) -> Sequence[Wrapper]:
    """The id's own wrappers, if a `Controller` can work behind them."""
    try:
        if Stack(scenario, scenario.wrappers).keeps_spaces:
            return scenario.wrappers
    except ValueError:  # they need the other action type
        pass
    _warn([f"{name} needs the plain spaces, so it runs without the wrappers of {scenario.id}"])
    return ()


def _check_plain_observation(policy: Controller, name: str, stack: Stack) -> None:
    if policy._reads_observations and (changing := ", ".join(observation_wrappers(stack.env))):
        _warn([f"{name} reads volts and amperes from the plain observation, which {changing} may change"])


def _check_built_for(scenario: Scenario, policy: Controller, name: str) -> None:
    if not policy._reads_observations:
        return
    built, here = policy.nominal, scenario.settings.nominal
    if here.wiring not in policy.wirings:
        raise UnsupportedCircuit(f"{name} cannot run a {here.wiring} circuit")
    if built.block_names != here.block_names:
        policy._require_suitable(here)
        raise UnsupportedCircuit(
            f"{name} was built for an observation with other entries; pass its name or class, or build it "
            "from this environment"
        )
    unforeseen = [each for each in here.sensors.missing if each not in built.sensors.missing]
    if lost := ", ".join(each for each in unforeseen if each in policy._sensors_read):
        raise UnsupportedCircuit(
            f"{name} was built for an environment with a sensor of {lost}, which this one lacks; "
            "pass its name or class, or build it from this environment"
        )
    names = [each.name for each in fields(here) if each.name not in ("reward", "trip", UNITS, CARRIER)]
    if changed := ", ".join(key for key in names if getattr(built, key) != getattr(here, key)):
        remedy = "pass its name or class, or build it from this environment"
        _warn([f"{name} was built for an environment with another {changed}; {remedy}"])
    _warn(policy._cautions_on(here))


def _warn(cautions: Sequence[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
