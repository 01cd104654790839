"""The settings that give a policy's inputs and outputs their meaning: observation units and PWM carrier.

Conditions are a mapping from those settings' names to values. A name is left out where its value is unknown.
"""

from typing import Any

from inverter_gym._config.settings import Design
from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import CARRIER, UNITS, Conditions, conditions_of
from inverter_gym._plant.observation import describe_units
from inverter_gym._support.nesting import inner_values


def settings_in(env: Any) -> list[Design]:
    """Those of each member of an environment. Empty if it is not ours, or cannot be asked."""
    found = [env] if isinstance(env, Design) else inner_values(env, "settings")
    return [settings for settings in found if isinstance(settings, Design)]


def conditions_in(env: Any) -> Conditions | None:
    """Those on which all members of an environment agree; None if there is none to ask."""
    each = [conditions_of(settings) for settings in settings_in(env)]
    if not each:
        return None
    return {name: value for name, value in each[0].items() if all(own.get(name) == value for own in each)}


def differing(trained: Conditions, here: Conditions) -> list[str]:
    return [name for name, value in here.items() if trained.get(name, value) != value]


def as_trained(scenario: Scenario, trained: Conditions) -> Conditions:
    """The changes that give a scenario these conditions, but for what its own settings fix or rule out."""
    names = differing(trained, conditions_of(scenario.settings))
    changes = {name: trained[name] for name in names if name not in scenario.kwargs}
    if changes.get(CARRIER, 0.0) > scenario.settings.control_rate:
        del changes[CARRIER]
    return changes


def mismatches(who: str, trained: Conditions, here: Conditions) -> list[str]:
    return [
        f"{who} was made for {describe(name, trained[name])}, but runs with {describe(name, here[name])}; "
        f"the setting {name} decides that"
        for name in differing(trained, here)
    ]


def describe(name: str, value: Any) -> str:
    return (
        f"observation units of {describe_units(value)}" if name == UNITS else f"a {value / 1e3:g} kHz carrier"
    )


def remarks(record: dict[str, Any]) -> list[str]:
    """What a table must say of a policy, from the entries that `Pairing.conditions` gave."""

    def listed(key: str) -> str:
        return " and ".join(describe(name, record[name]) for name in record.get(key, ()))

    kept, assumed = listed("as_trained"), listed("assumed")
    said = [f"runs with {kept}, which it was made for"] if kept else []
    return said + ([f"runs with {assumed}; what it was made for is not known"] if assumed else [])
