"""Stable-Baselines3 models as policies, given what they were given in training."""

import copy
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from inverter_gym._envs.carrier import shows_carrier
from inverter_gym._envs.spaces import (
    CARRIER,
    UNITS,
    VARIED,
    Conditions,
    action_space,
    block_space,
    marked,
    observation_space,
)
from inverter_gym._plant.observation import in_other_units
from inverter_gym._policies.conditions import conditions_in, last_conditions_in
from inverter_gym._policies.last_seen import LastSeen
from inverter_gym._support.nesting import adapters, inner_values, nested, workers_have
from inverter_gym.wrappers import CarrierPosition

_NOTE = (
    "the note on its spaces, which misses training in a second environment, and configure in other processes"
)
_LAST_EPISODE = "its environment's last episode, though earlier ones had another carrier"
_BARE = (
    "a bare policy cannot show whether it was trained inside VecNormalize or behind wrappers, "
    "and runs without VecNormalize; pass the model itself"
)
MAYBE_NORMALISED = (
    "the model does not show whether it was trained inside VecNormalize, and runs without; pass its file as "
    "'model.zip:vecnormalize=statistics.pkl' if it was, or 'model.zip:vecnormalize=false' if not"
)


def is_model(candidate: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(candidate).__mro__)


@dataclass(frozen=True)
class Model:
    """A network, and what is known of the way in which it was trained.

    Attributes:
        normaliser: a `VecNormalize` without its environment, or None.
        env_wrappers: those that its training's record puts around the environment.
        suspects: the names of wrappers that were seen in training and cannot be rebuilt.
        environment: the conditions of the environment that it was trained in, if that is known.
        doubts: cautions that hold wherever it runs.
    """

    network: Any
    normaliser: Any = None
    env_wrappers: tuple[Any, ...] = ()
    suspects: tuple[str, ...] = ()
    environment: Conditions | None = None
    last_seen: LastSeen = field(default_factory=LastSeen)
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Any) -> "Model":
        """From an algorithm or its bare policy."""
        if not hasattr(model, "get_vec_normalize_env"):
            return cls(model, doubts=(_BARE,))
        env, normaliser = model.get_env(), model.get_vec_normalize_env()
        seen = LastSeen(model._last_obs, model._last_original_obs, hasattr(model, "replay_buffer"))
        if normaliser is None and seen.normalised:
            raise ValueError(
                "the model was trained inside VecNormalize, and its statistics are not here; load it with "
                "env=VecNormalize.load(statistics, venv), or pass 'model.zip:vecnormalize=statistics.pkl'"
            )
        # A loaded model may hold an environment that it has never run in.
        trained_here = env is not None and seen.given is not None
        environment = last_conditions_in(env) if trained_here else None
        if environment is None and not marked(model.observation_space, model.action_space):
            environment = conditions_in(env)
        unsure = normaliser is None and seen.normalised is None and not trained_here
        return cls(
            model.policy,
            copy.deepcopy(normaliser),  # it leaves the environment behind, and stays as training goes on
            suspects=_adapters(env),
            environment=environment,
            last_seen=seen,
            doubts=(MAYBE_NORMALISED,) * unsure,
        )

    @property
    def wrappers(self) -> tuple[Any, ...]:
        """Those that are known to belong around the environment, from its record or else its spaces."""
        return self.env_wrappers or (_showing_carrier,) * shows_carrier(self.network.observation_space)

    @property
    def action_type(self) -> str:
        return "duty" if isinstance(self.network.action_space, spaces.Box) else "switches"

    @property
    def conditions(self) -> Conditions:
        """Those of its training, as far as they are known."""
        if self.environment is not None:
            return self.environment
        # The spaces are those of its first environment, and it may have been trained on in another.
        first = marked(self.network.observation_space, self.network.action_space)
        return {} if self.last_seen.contradicts(first) else first

    @property
    def unsure_sources(self) -> dict[str, str]:
        """For each of its conditions that may not be that of its last training, where it comes from."""
        if self.environment is None:
            return dict.fromkeys((UNITS, CARRIER), _NOTE)
        return {CARRIER: _LAST_EPISODE} if VARIED in self.environment else {}

    def cautions(self, env: Any, here: Conditions) -> list[str]:
        """For running it in `env`, whose innermost environment has the conditions `here`."""
        found = list(self.doubts)
        present = {kind.__name__ for each in nested(env) for kind in type(each).__mro__} | {*_adapters(env)}
        if missing := [name for name in self.suspects if name not in present]:
            found.append(
                f"the model was trained behind {', '.join(missing)} and runs without; "
                "pass any that change observations or actions as wrappers of a single environment"
            )
        if UNITS not in self.conditions and not _adapters(env) and self.last_seen.contradicts(here):
            found.append(
                "the model's last observation in training was in other units than these; "
                "set observation_units to those of the environment that it was trained in"
            )
        return found


def _showing_carrier(env: gymnasium.Env) -> gymnasium.Env:
    """The id may have been registered with the wrapper already."""
    return env if shows_carrier(env.observation_space) else CarrierPosition(env)


def _adapters(env: Any) -> tuple[str, ...]:
    layers = nested(env)
    names = adapters(layers)
    if workers_have(layers[-1], "_adapters"):  # they know their wrappers from the first reset on
        remote = inner_values(layers[-1], "_adapters")[0]
        names += remote or ["ObservationWrapper"] * workers_have(layers[-1], "observation")
    return tuple(dict.fromkeys(names))


class ModelPolicy:
    """Runs a model on an environment with the given spaces, or refuses to.

    Our own views and `VecFrameStack` are recognised by the model's spaces. `unit_ratios` (12,) are the
    environment's units over the model's, if its observations are to be converted.
    """

    def __init__(
        self,
        model: Model,
        observations: spaces.Space,
        actions: spaces.Space,
        unit_ratios: np.ndarray | None = None,
    ) -> None:
        self.model, self._unit_ratios = model, unit_ratios
        self._network, self.action_type = model.network, model.action_type
        wanted, offered = model.network.observation_space, model.network.action_space
        switches = actions == action_space("switches")
        self._per_phase = switches and offered == spaces.Discrete(3) and observations == observation_space()
        self._joint = next(
            (modes for modes in (2, 3) if switches and offered == spaces.Discrete(modes**3)), 0
        )
        given = block_space() if self._per_phase else observations
        self._frames = _stacked_frames(given, wanted)
        if not (self._per_phase or self._joint or offered == actions):
            raise ValueError(_mismatch("gives actions", offered, actions))
        if not self._frames:
            raise ValueError(_mismatch("takes observations", wanted, given))

        self._normaliser = model.normaliser if model.normaliser and model.normaliser.norm_obs else None
        shape = wanted.shape if self._normaliser is None else self._normaliser.observation_space.shape
        if shape not in (given.shape, wanted.shape):
            raise ValueError(f"the VecNormalize statistics have shape {shape}, so they are another model's")
        self._normalise_first = shape != wanted.shape
        self.options = {"vecnormalize": self._normaliser is not None, "frame_stack": self._frames}

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        seen = observation if self._unit_ratios is None else in_other_units(observation, self._unit_ratios)
        if self._per_phase:
            seen = np.reshape(seen, (-1, np.shape(observation)[-1] // 3))
            episode_start = None if episode_start is None else np.repeat(episode_start, 3)
        if self._normaliser is not None and self._normalise_first:
            seen = self._normaliser.normalize_obs(seen)
        if self._frames > 1:
            earlier, state = (None, None) if state is None else state
            stack = seen = self._stack(np.asarray(seen), earlier, episode_start)
        if self._normaliser is not None and not self._normalise_first:
            seen = self._normaliser.normalize_obs(seen)

        actions, state = self._network.predict(seen, state, episode_start, deterministic)
        if self._joint:
            actions = np.stack(np.unravel_index(actions, (self._joint,) * 3), axis=-1)
        if self._per_phase:
            actions = actions.reshape(*np.shape(observation)[:-1], 3)
        return actions, (stack, state) if self._frames > 1 else state

    def _stack(self, frame: np.ndarray, earlier: np.ndarray | None, starts: np.ndarray | None) -> np.ndarray:
        """As `VecFrameStack` does: the newest frame comes last, and zeros stand before an episode's first."""
        width = frame.shape[-1]
        kept = np.zeros((*frame.shape[:-1], (self._frames - 1) * width), frame.dtype)
        if earlier is not None:
            running = True if starts is None else ~np.reshape(starts, (*frame.shape[:-1], 1)).astype(bool)
            np.copyto(kept, earlier[..., width:], where=running)
        return np.concatenate([kept, frame], axis=-1)


def _stacked_frames(given: spaces.Space, wanted: spaces.Space) -> int:
    """How many frames of `given` a `VecFrameStack` would need to make `wanted`; 0 if none does."""
    if given == wanted:
        return 1
    if not (isinstance(given, spaces.Box) and isinstance(wanted, spaces.Box) and len(given.shape) == 1):
        return 0
    frames = wanted.low.size // given.low.size
    # It repeats each bound in place, which tells it from a flattened stack of Gymnasium's.
    bounds = ((given.low, wanted.low), (given.high, wanted.high))
    return frames if all(np.array_equal(own.repeat(frames), its) for own, its in bounds) else 0


def _mismatch(what: str, its: spaces.Space, ours: spaces.Space) -> str:
    def brief(space: spaces.Space) -> str:
        if isinstance(space, spaces.Box):
            return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
        return str(space)

    needed = ", CarrierPosition among them" * (shows_carrier(its) and not shows_carrier(ours))
    return (
        f"the model {what} in {brief(its)}, but the environment's are in {brief(ours)}; "
        f"pass the wrappers that it was trained with{needed} (wrappers=[...], or --wrapper)"
    )
