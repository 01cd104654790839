"""Stable-Baselines3 models as policies, given what they were given in training."""

import copy
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from inverter_gym._envs.spaces import action_space, block_space, observation_space
from inverter_gym.wrappers import DiscreteAction, VectorDiscreteAction

_ADAPTING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)


def is_model(candidate: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(candidate).__mro__)


@dataclass(frozen=True)
class Model:
    """A network, and what is known of the way in which it was trained.

    Attributes:
        normaliser: a `VecNormalize` without its environment, or None.
        wrappers: those that are known to belong around the environment.
        suspects: the names of wrappers that were seen in training and cannot be rebuilt.
    """

    network: Any
    normaliser: Any = None
    wrappers: tuple[Any, ...] = ()
    suspects: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Any) -> "Model":
        """From an algorithm or its bare policy."""
        if not hasattr(model, "get_vec_normalize_env"):
            return cls(model)
        normaliser = model.get_vec_normalize_env()
        if normaliser is None and model._last_original_obs is not None:
            raise ValueError(
                "the model was trained inside VecNormalize, and its statistics are not here; load it with "
                "env=VecNormalize.load(statistics, venv), or pass 'model.zip:vecnormalize=statistics.pkl'"
            )
        # A copy leaves the environment behind, and does not move if training goes on.
        return cls(model.policy, copy.deepcopy(normaliser), suspects=_adapters(model.get_env()))

    @property
    def action_type(self) -> str:
        return "duty" if isinstance(self.network.action_space, spaces.Box) else "switches"


def _adapters(env: Any) -> tuple[str, ...]:
    names = []
    while env is not None:
        if isinstance(env, _ADAPTING) and not isinstance(env, DiscreteAction | VectorDiscreteAction):
            names.append(type(env).__name__)
        inner = vars(env)
        env = inner.get("venv") or inner.get("env") or inner.get("envs", [None])[0]
    return tuple(names)


class ModelPolicy:
    """Runs a model on an environment with the given spaces, or refuses to.

    Our own views and `VecFrameStack` are recognised by the model's spaces.
    """

    def __init__(self, model: Model, observations: spaces.Space, actions: spaces.Space) -> None:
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
        seen = observation
        if self._per_phase:
            seen = np.reshape(observation, (-1, np.shape(observation)[-1] // 3))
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

    return (
        f"the model {what} in {brief(its)}, but the environment's are in {brief(ours)}; "
        "pass the wrappers that it was trained with (wrappers=[...], or --wrapper)"
    )
