"""What a run learns from besides its environment: a dataset, a policy to start from, an expert."""

import hashlib
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from inverter_agents._features import traits
from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.recurrent import RecurrentPolicy
from inverter_gym import Dataset, list_policies, load_dataset, make_policy
from inverter_gym._internal import (
    NeedsSettings,
    Scenario,
    block_units,
    dataset_folder,
    natural_units,
    user_code,
)

_SECTIONS = ("noise", "spread", "sensors", "saturation")
_VALUES = ("wiring", "control_rate", "delay", "off_mode", "dead_time")
_OF_DUTIES = ("action", "carrier_frequency", "current_limit")  # a duty or grid policy is tied to these too
_OF_GRIDS = ("grid", "levels", "dc_link")


def matching_dataset(dataset_id: str, scenario: Scenario) -> tuple[Dataset, Scenario]:
    """The dataset, and the scenario on the plant that its data comes from."""
    dataset, env = load_dataset(dataset_id).with_modes(), scenario.make(1)
    gives_duties = scenario.settings.action == "duty"
    on_grid = scenario.settings.grid is not None
    values = _VALUES + _OF_DUTIES * (gives_duties or on_grid)
    tied = ("circuit", *values, *_SECTIONS)
    spaces = dataset.metadata["observation_space"], dataset.metadata["action_space"]
    if spaces != (env.single_observation_space, env.single_action_space):
        kind, other = ("duties", "switches") if gives_duties else ("switch actions", "duty")
        raise ValueError(
            f"{dataset_id} does not hold this environment's observations and {kind}; "
            f"if it holds the other kind of action, give --set action={other}"
        )
    if not dataset.metadata.get("env_spec"):
        warnings.warn(
            f"{dataset_id} does not record its plant; taking it to be {scenario.id}'s", stacklevel=3
        )
        return dataset, scenario
    recorded = json.loads(dataset.metadata["env_spec"]).get("kwargs", {})
    made, wanted = _kind(recorded), _kind(scenario.kwargs)
    if made != wanted:
        raise ValueError(f"{dataset_id} was made with {made}, and this environment has {wanted}")
    plant = {key: recorded[key] for key in (*tied, "reference", *_OF_GRIDS * on_grid) if key in recorded}
    pinned = recorded.get("observation_units")
    source = Scenario.resolve("Nominal-v0", plant | {"observation_units": pinned})
    there, here = source.settings.nominal, scenario.settings.nominal
    if all((units(there) != units(here)).any() for units in (block_units, natural_units)):
        raise ValueError(
            f"{dataset_id} was made with a circuit so different that its observations have other units"
        )
    if there.observation_units != here.observation_units:
        # The data must be read in its own units. The policy works in volts and amperes, so it keeps none.
        scenario = scenario.changed(observation_units=pinned)
    if there.wiring != here.wiring:
        raise ValueError(f"{dataset_id} was made on a {there.wiring} circuit, and this one is {here.wiring}")
    changed = [key for key in tied if getattr(there, key) != getattr(here, key)]
    changed += ["reference frequency"] * (there.reference.frequency != here.reference.frequency)
    if on_grid:
        changed += [key for key in ("grid", "link_capacitance") if getattr(there, key) != getattr(here, key)]
    if not changed:
        return dataset, scenario
    warnings.warn(
        f"{dataset_id} was made on a plant with another {', '.join(changed)}, so the policy is trained, "
        f"monitored and recorded for that plant, and not for {scenario.id}'s",
        stacklevel=3,
    )
    others = {key: value for key, value in scenario.kwargs.items() if key not in (*tied, "reference")}
    defaults = dict.fromkeys(("circuit", "reference", *_SECTIONS)) | {
        key: getattr(there, key) for key in values
    }
    return dataset, replace(scenario, kwargs=others | defaults | plant)


def _kind(kwargs: dict[str, Any]) -> str:
    """What decides the meaning of the observations and actions, in words."""
    return f"{kwargs.get('levels', 2)}-level legs and {'a load' if kwargs.get('grid') is None else 'a grid'}"


def starting_policy(init: str, scenario: Scenario) -> PolicyFile | None:
    if not init:
        return None
    gives_duties = scenario.settings.action == "duty"
    try:
        with warnings.catch_warnings(action="ignore" if gives_duties else None):  # training will fit it
            policy = make_policy(init, scenario.make(1))
    except NeedsSettings:
        wanted, given = ("give duties", "does not") if gives_duties else ("set the switches", "gives duties")
        raise ValueError(f"init must {wanted}, and {init!r} {given}") from None
    if isinstance(policy, RecurrentPolicy) and not gives_duties:
        raise ValueError(f"init must be a policy without a learned memory, and {init!r} has one")
    if not isinstance(policy, NetworkPolicy):
        raise ValueError(f"init must be a policy that `train` made, got {init!r}")
    return policy._file


def starting_scaling_policy(init: str, scenario: Scenario) -> PolicyFile | None:
    """A file may be of the other wiring, so it is read without being built for the scenario."""
    if init in ("", "universal-pwm"):
        return starting_policy(init, scenario)
    start = PolicyFile.read(Path(init)) if Path(init).is_file() else None
    if start is None or start.metadata.get("traits") != traits.SPANS["duty"]:
        raise ValueError(
            f"init must be universal-pwm, or a file that `train universal-pwm` made; got {init!r}"
        )
    return start


def digests(
    dataset_id: str | None, start: PolicyFile | None, expert: str, scenario: Scenario
) -> dict[str, str]:
    """Of their contents, since a name may have come to mean something else."""
    found = {}
    if dataset_id:
        total = hashlib.sha256()
        for path in sorted((dataset_folder(dataset_id) / "data").rglob("*")):
            if path.is_file():
                with path.open("rb") as file:
                    total.update(hashlib.file_digest(file, "sha256").digest())
        found["dataset"] = total.hexdigest()[:16]
    if start:
        weights = b"".join(array.tobytes() for layer in start.layers for array in layer)
        inputs = start.metadata["features"].encode() if start.shortcut is None else start.shortcut.tobytes()
        found["init"] = hashlib.sha256(weights + inputs).hexdigest()[:16]
    if expert not in ("teacher", *list_policies()):
        policy = make_policy(expert, scenario.make(1))
        ours = expert.partition(":")[0] in list_policies() and not user_code.user_modules(policy)
        found["expert"] = (
            json.dumps(getattr(policy, "options", {}), default=str) if ours else user_code.digest(policy)
        )
    return found
