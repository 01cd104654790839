"""The settings that give a policy's inputs and outputs their meaning: observation units and PWM carrier.

Conditions are a mapping from those settings' names to values. A name is left out where its value is unknown.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from inverter_gym._config.settings import BLOCK_NAMES, Design
from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import CARRIER, ENTRIES, UNITS, Conditions, conditions_of
from inverter_gym._plant.observation import describe_units
from inverter_gym._support.nesting import inner_values
from inverter_gym.control import UnsupportedCircuit


def settings_in(env: Any) -> list[Design]:
    """Those of each member of an environment. Empty if it is not ours, or cannot be asked."""
    found = [env] if isinstance(env, Design) else inner_values(env, "settings")
    return [settings for settings in found if isinstance(settings, Design)]


def conditions_in(env: Any) -> Conditions | None:
    """Those on which all members of an environment agree; None if there is none to ask."""
    return _agreed([conditions_of(settings) for settings in settings_in(env)])


def last_conditions_in(env: Any) -> Conditions | None:
    """The same for the episodes that its members last began; None before their first."""
    return _agreed([note for note in inner_values(env, "_last_note") if note])


def _agreed(each: list[Conditions]) -> Conditions | None:
    if not each:
        return None
    return {name: value for name, value in each[0].items() if all(own.get(name) == value for own in each)}


def require_same_entries(who: str, trained: Conditions, here: Design) -> None:
    """All observations have one shape, so only a note on the spaces tells what a model's entries meant."""
    known, present = trained.get(ENTRIES, BLOCK_NAMES), here.block_names
    has_note = "u_dc" in trained  # which every note holds, and no guess does
    if has_note and tuple(known) != present:
        its, ours = (
            ", ".join(name for name in one if name not in other)
            for one, other in ((known, present), (present, known))
        )
        raise UnsupportedCircuit(
            f"{who} was trained to read {its}, and cannot run here, where those entries hold {ours}"
        )


def differing(trained: Conditions, here: Conditions) -> list[str]:
    return [name for name, value in here.items() if trained.get(name, value) != value]


def as_trained(scenario: Scenario, trained: Conditions) -> Conditions:
    """The changes that give a scenario these conditions, but for what its own settings fix or rule out."""
    names = differing(trained, conditions_of(scenario.settings))
    changes = {name: trained[name] for name in names if name not in scenario.kwargs}
    if changes.get(CARRIER, 0.0) > scenario.settings.control_rate:
        del changes[CARRIER]
    return changes


def mismatches(who: str, trained: Conditions, here: Conditions, unsure: Mapping[str, str]) -> list[str]:
    """`unsure` has the source of each condition in `trained` that may be wrong."""
    found = []
    for name in differing(trained, here):
        its, used = describe(name, trained[name]), describe(name, here[name])
        if name in unsure:
            cause = f"may have been trained with {its}, but runs with {used}. The only sign is {unsure[name]}"
        else:
            cause = f"was made for {its}, but runs with {used}"
        found.append(f"{who} {cause}; the setting {name} decides that")
    return found


def guesses(
    who: str, names: Iterable[str], trained: Conditions, own: Conditions, unsure: Mapping[str, str]
) -> list[str]:
    """Cautions for those of the named conditions that an unsure source has decided, over the `own` ones."""
    found = []
    for name in (name for name in names if name in unsure):
        replaced = "" if own[name] == trained[name] else f" in place of {describe(name, own[name])}"
        found.append(
            f"{who} runs with {describe(name, trained[name])}{replaced}, going only by {unsure[name]}; "
            f"set {name} to that of its last training, in config or the environment"
        )
    return found


def describe(name: str, value: Any) -> str:
    return (
        f"observation units of {describe_units(value)}" if name == UNITS else f"a {value / 1e3:g} kHz carrier"
    )


def remarks(record: dict[str, Any]) -> list[str]:
    """What a table must say of a policy, from the entries that `Pairing.conditions` gave."""

    def listed(key: str) -> str:
        return " and ".join(describe(name, record[name]) for name in record.get(key, ()))

    kept, assumed = listed("as_trained"), listed("assumed")
    said = [f"runs with {kept}, taken from the policy"] if kept else []
    return said + ([f"runs with {assumed}; what it was made for is not known"] if assumed else [])
