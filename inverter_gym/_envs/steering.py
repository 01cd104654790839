"""What the single and the vector environment share: their settings, and ways to steer the simulator."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from inverter_gym._config.consistency import warn_of_idle_profiles
from inverter_gym._config.parse import parse_settings
from inverter_gym._config.settings import Settings
from inverter_gym._envs.scope import Scope
from inverter_gym._plant.batch import Batch, Snapshot
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.observation import OBSERVATION_NAMES, block_units
from inverter_gym._support.plain import plain

_MAX_STATE = 1e9  # A or V


class Steerable(ABC):
    """It comes before Gymnasium's class among the bases."""

    observation_names = OBSERVATION_NAMES
    _scope: Scope | None = None
    _spec: EnvSpec | None = None
    _started = False

    def _set_up(self, settings: dict[str, Any], count: int, max_steps: int | None = None) -> None:
        self._kwargs = plain(settings)
        self._batch = Batch(build_tables(parse_settings(self._kwargs), max_steps), count)
        warn_of_idle_profiles(self.settings, max_steps)
        self.observation_units = np.tile(block_units(self.settings), 3)

    @property
    def settings(self) -> Settings:
        """The whole configuration of the episodes that start from now on, secrets included."""
        return self._batch.upcoming.settings

    @settings.setter
    def settings(self, value: Any) -> None:
        raise AttributeError("settings cannot be assigned; change them with configure(**settings)")

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Gymnasium records the keyword arguments as they came, and can then save only plain ones."""
        self._spec = (
            dataclasses.replace(spec, kwargs=plain(spec.kwargs)) if isinstance(spec, EnvSpec) else spec
        )

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random: np.random.Generator | None = generator
        self._np_random_seed: int | None = -1
        if self._started:
            self._draw_streams()

    @abstractmethod
    def _draw_streams(self) -> None:
        """Seed the episodes to come from `np_random`."""

    def configure(self, **settings: Any) -> None:
        """Change settings, from each environment's next reset on. Each replaces the old value as a whole.

        A change that is refused leaves everything as it was.
        """
        if "max_episode_steps" in settings:
            raise ValueError("max_episode_steps is fixed when the environment is made")
        changes, old = plain(settings), self.settings
        new = parse_settings(
            self._kwargs | changes, None if changes.keys() & {"load", "circuit", "reference"} else old.load
        )
        if new.action != old.action:
            raise ValueError("configure cannot change the action space; make another environment")
        if (block_units(new) != block_units(old)).any():
            raise ValueError(
                "configure cannot change the observation space, and with this circuit, reference or "
                "control_rate its entries would have other units; make another environment"
            )
        self._batch.upcoming = build_tables(new, self._batch.upcoming.max_steps)
        self._kwargs |= changes
        if self._spec is not None:
            self.spec = dataclasses.replace(self._spec, kwargs=self._spec.kwargs | changes)
        if self._scope is not None:
            self._scope.rescale(new)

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
        is_open = [np.isinf(load.ohms[0]) & (not load.bridge) for load in self.settings.loads]
        if states[..., np.all(is_open, axis=0), 1].any():
            raise ValueError("the state has a current i2 in a phase whose load is open")
        return np.broadcast_to(states.astype(float), (count, 3, 3))

    def _snapshot_option(self, options: dict[str, Any], seed: Any) -> Snapshot | None:
        if options.get("snapshot") is not None and (len(options) > 1 or seed is not None):
            raise ValueError("a snapshot fixes everything, so it takes no seed and no other option")
        return options.get("snapshot")
