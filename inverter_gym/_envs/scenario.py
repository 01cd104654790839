"""An id and its settings, resolved into values that can be recorded and sent to other machines."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from inverter_gym._config.changes import warn_of_dropped_keys, with_changes
from inverter_gym._config.consistency import warn_of_idle_profiles
from inverter_gym._config.loads import Load, listed_loads, with_schedule
from inverter_gym._config.parse import parse_settings
from inverter_gym._config.settings import Settings
from inverter_gym._envs.scenarios import ENTRY_POINT, EPISODE_STEPS, VECTOR_ENTRY_POINT, find_spec
from inverter_gym._envs.vector import InverterVectorEnv
from inverter_gym._plant.tables import first_instants
from inverter_gym._support import checks
from inverter_gym._support.plain import as_json, whole


@dataclass(frozen=True)
class Scenario:
    """An environment id with all its keyword arguments as JSON values that refer to no file."""

    id: str
    kwargs: dict[str, Any]
    steps: int
    wrappers: tuple[Callable[[gymnasium.Env], gymnasium.Env], ...] = ()  # those registered with the id

    @classmethod
    def resolve(cls, env: str, config: Mapping[str, Any] | None = None) -> "Scenario":
        """`config` holds what `gymnasium.make` would take, `max_episode_steps` included."""
        spec = find_spec(env)
        if not isinstance(config, Mapping | None):
            raise ValueError(f"config must be a mapping of settings, got {config!r}")
        kwargs = with_changes(spec.kwargs, config)
        steps = kwargs.pop("max_episode_steps", spec.max_episode_steps or EPISODE_STEPS)
        steps = checks.integer("max_episode_steps", whole(steps))
        settings = parse_settings(kwargs)
        warn_of_dropped_keys(with_changes(spec.kwargs), kwargs, settings)
        warn_of_idle_profiles(settings, steps)
        for given, load in zip(listed_loads(kwargs.get("load")), settings.loads, strict=False):
            if given["kind"] == "csv":
                inlined = with_schedule(given, _load_steps(load, settings.control_rate, steps))
                given.clear()
                given |= inlined
        wrappers: list[Any] = [
            partial(load_env_creator(each.entry_point), **each.kwargs or {})
            for each in spec.additional_wrappers
        ]
        return cls(spec.id, as_json(kwargs), steps, tuple(wrappers))

    @property
    def config(self) -> dict[str, Any]:
        """What `resolve` takes to give this scenario again."""
        return self.kwargs | {"max_episode_steps": self.steps}

    @cached_property
    def settings(self) -> Settings:
        return parse_settings(self.kwargs)

    @property
    def spec(self) -> EnvSpec:
        return EnvSpec(
            self.id,
            ENTRY_POINT,
            vector_entry_point=VECTOR_ENTRY_POINT,
            max_episode_steps=self.steps,
            kwargs=self.kwargs,
        )

    def changed(self, **kwargs: Any) -> "Scenario":
        return replace(self, kwargs=self.kwargs | kwargs)

    def make(self, num_envs: int, **options: Any) -> InverterVectorEnv:
        return InverterVectorEnv(num_envs, max_episode_steps=self.steps, **options, **self.kwargs)


def _load_steps(load: Load, rate: float, steps: int) -> dict[str, Any]:
    """The rows of a profile that take effect within an episode, as a "steps" load."""
    instants = first_instants(load.times, rate)
    effective = (instants <= steps) & np.append(np.diff(instants) > 0, True)
    words = {np.inf: "open", 0.0: "short"}
    rows = [[words.get(ohms, ohms) for ohms in row] for row in load.ohms[effective].tolist()]
    ohms = [row[0] if len(set(row)) == 1 else row for row in rows]
    return {"kind": "steps", "times": load.times[effective].tolist(), "ohms": ohms}
