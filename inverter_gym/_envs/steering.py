"""What the single and the vector environment share: their settings, and ways to steer the simulator."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import DependencyNotInstalled, ResetNeeded

from inverter_gym._config.changes import warn_of_dropped_keys, with_changes
from inverter_gym._config.consistency import warn_of_idle_profiles
from inverter_gym._config.parse import parse_settings
from inverter_gym._config.settings import Settings
from inverter_gym._envs.attributes import SettingAttributes, read_only
from inverter_gym._envs.carrier import carrier_entries
from inverter_gym._envs.scope import Scope
from inverter_gym._envs.spaces import Conditions, mark
from inverter_gym._envs.units import with_units_kept
from inverter_gym._plant.batch import Batch, Snapshot
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.observation import OBSERVATION_NAMES, block_units, observation_names
from inverter_gym._plant.tables import Tables
from inverter_gym._support.plain import plain

_MAX_STATE = 1e9  # A or V

# NumpyToTorch and its like convert all that `reset` is given, and would take a snapshot apart.
with contextlib.suppress(ImportError, DependencyNotInstalled):
    from gymnasium.wrappers.array_conversion import array_conversion

    array_conversion.register(Snapshot, lambda snapshot, *_, **__: snapshot)


class Steerable(SettingAttributes, ABC):
    """It comes before Gymnasium's class among the bases."""

    observation_names = OBSERVATION_NAMES
    _scope: Scope | None = None
    _spec: EnvSpec | None = None
    _started = False
    _last_begun: Tables | None = None
    _last_note: Conditions | None = None  # of that episode; the conditions of a live model

    def _set_up(self, settings: dict[str, Any], count: int, max_steps: int | None = None) -> None:
        self._kwargs = with_changes(settings)
        self._batch = Batch(build_tables(parse_settings(self._kwargs), max_steps), count)
        warn_of_idle_profiles(self.settings, max_steps)
        self._units = np.tile(block_units(self.settings), 3)
        self.observation_names = observation_names(self.settings.block_names)

    @property
    def settings(self) -> Settings:
        """The whole configuration of the episodes that start from now on, secrets included."""
        return self._batch.upcoming.settings

    @settings.setter
    def settings(self, value: Any) -> None:
        raise AttributeError("settings cannot be assigned; change them with configure(**settings)")

    def _steered(self) -> "Steerable":
        return self

    def _read_setting(self, name: str) -> Any:
        """In the form that `configure` takes. A section has only the keys that were given."""
        if name == "observation_units":
            return self._units.copy()
        if not dataclasses.is_dataclass(value := getattr(self.settings, name)):
            return value
        if name == "load" and self.settings.grid is not None:
            return None
        return read_only(self._kwargs.get(name) or ({"kind": "constant"} if name == "load" else {}))

    @property
    def spec(self) -> EnvSpec | None:
        self._reading_spec()
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Gymnasium records the keyword arguments as they came, and can then save only plain ones."""
        if isinstance(spec, EnvSpec):
            if self._spec is None and spec.id in gymnasium.registry:  # only now is the scenario known
                self._compare_with_scenario(gymnasium.registry[spec.id].kwargs, plain(spec.kwargs))
            spec = dataclasses.replace(spec, kwargs=with_changes(spec.kwargs))
        self._spec = spec

    def _reading_spec(self) -> None:
        """Wrappers of a single environment will keep a copy."""

    def _compare_with_scenario(self, registered: dict[str, Any], merged: dict[str, Any]) -> None:
        for name, value in plain(registered).items():
            section = name.partition(".")[0]
            replaced = section != name and merged.get(section) != plain(registered.get(section))
            if replaced and name in merged and merged[name] == value:
                raise ValueError(
                    f"the id is registered with {name!r}, which would override the {section} that was "
                    f"given; change single keys, or register the whole {section}"
                )
        warn_of_dropped_keys(with_changes(registered), self._kwargs, self.settings)

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random: np.random.Generator | None = generator
        self._np_random_seed: int | None = -1
        if self._started:
            self._batch.reseed(self._draw_streams(), np.ones(self._batch.count, bool))

    @abstractmethod
    def _member_spaces(self) -> tuple[gymnasium.Space, gymnasium.Space]:
        """One inverter's observation and action spaces."""

    @abstractmethod
    def _draw_streams(self) -> np.ndarray:
        """From `np_random`, the state of each member's `episode_stream`."""

    def configure(self, **settings: Any) -> None:
        """Change settings, from each environment's next reset on.

        Each replaces the old value as a whole, and a dotted name such as "circuit.r1" changes one key.
        A change that is refused leaves everything as it was.
        """
        if "max_episode_steps" in settings:
            raise ValueError("max_episode_steps is fixed when the environment is made")
        kwargs, old = with_changes(self._kwargs, settings), self.settings
        touched = {name.partition(".")[0] for name in settings}
        same_load = touched.isdisjoint({"load", "circuit", "reference"})
        new = parse_settings(kwargs, old.load if same_load else None)
        if new.action != old.action:
            raise ValueError("configure cannot change the action space; make another environment")
        if new.block_names != old.block_names:
            raise ValueError(
                "configure cannot add or remove a grid or change levels, as the observation's entries would "
                "mean other things; make another environment"
            )
        if (block_units(new) != block_units(old)).any():
            if "observation_units" in touched:
                raise ValueError(
                    "configure cannot give the observation other units; pass observation_units to "
                    "gymnasium.make or make_vec"
                )
            new = with_units_kept(new, block_units(old))
        warn_of_dropped_keys(self._kwargs, kwargs, new)
        if "load" in touched:
            warn_of_idle_profiles(new, self._batch.upcoming.max_steps)

        self._batch.configure(new)
        self._kwargs = kwargs  # without a pin of ours, which each change decides on afresh
        if not self._started:
            mark(new, *self._member_spaces())
        self._record({name: kwargs[name] for name in touched})
        if self._scope is not None:
            self._scope.rescale(new)

    def _note_episode(self) -> None:
        """Call this where episodes may have begun: settings that are yet to come have trained no model."""
        if (tables := self._batch.cohorts[-1][0].tables) is not self._last_begun:
            self._last_begun = tables
            self._last_note = mark(tables.settings, *self._member_spaces(), earlier=self._last_note)

    def _carrier_entries(self, ahead: int = 0) -> np.ndarray:
        """Of each member's running episode, `ahead` steps from now, shape (count, 2)."""
        return self._batch.gather(
            lambda plant: carrier_entries(plant.tables.settings, plant.units["step"] + ahead)
        )

    def _record(self, changes: dict[str, Any]) -> None:
        if self._spec is None:
            return
        kwargs = plain(self._spec.kwargs | changes)
        kwargs.pop("observation_units", None)
        if self.settings.observation_units is not None:
            kwargs["observation_units"] = self._units.tolist()
        self._spec = dataclasses.replace(self._spec, kwargs=kwargs)

    def get_state(self) -> Snapshot:
        """The simulator's whole state, its random streams included. It can be pickled and reused."""
        self._require_started("get_state")
        return self._batch.snapshot()

    def _restore(self, snapshot: Snapshot) -> None:
        self._batch.restore(snapshot)
        self._started = True
        if self._scope is not None:
            self._scope.forget()

    def _require_started(self, method: str) -> None:
        if not self._started:
            raise ResetNeeded(f"call reset() before {method}()")

    def _start_states(self, given: Any) -> np.ndarray | None:
        """The checked "state" option of `reset`, with shape (count, 3, 3)."""
        if given is None:
            return None
        count = self._batch.count
        try:
            states = np.array(plain(given))
        except ValueError:
            states = np.array(None)
        if states.dtype.kind not in "iuf" or states.shape not in ((3, 3), (count, 3, 3)):
            shapes = "(3, 3)" + f" or ({count}, 3, 3)" * (count > 1)
            raise ValueError(
                f"the state must be numbers of shape {shapes}, with rows A, B, C and columns i1, i2, v_c"
                + ("; a snapshot goes under the key 'snapshot'" if isinstance(given, Snapshot) else "")
            )
        if not (np.abs(states) <= _MAX_STATE).all():
            raise ValueError(f"the state must be finite, and within ±{_MAX_STATE:g} A or V")
        if (
            self.settings.three_wire
            and (np.abs(states[..., :2].sum(axis=-2)) > 1e-6 * np.abs(states[..., :2]).max()).any()
        ):
            raise ValueError("on three wires the state's currents i1, and i2 too, must sum to zero")
        if self.settings.circuit.c == 0 and (
            states[..., 2].any() or (states[..., 0] != states[..., 1]).any()
        ):
            raise ValueError("an L filter has no capacitor, so its state must have i1 = i2 and v_c = 0")
        is_open = [np.isinf(load.ohms[0]) & (not load.bridge) for load in self.settings.loads]
        if self.settings.grid is None and states[..., np.all(is_open, axis=0), 1].any():
            raise ValueError("the state has a current i2 in a phase whose load is open")
        return np.broadcast_to(states.astype(float), (count, 3, 3))

    def _snapshot_option(self, options: dict[str, Any]) -> Snapshot | None:
        if options.get("snapshot") is not None and options.keys() & {"state", "reset_mask"}:
            raise ValueError("a snapshot fixes every environment's state, so it takes no other option")
        return options.get("snapshot")
