"""Views of the environments for algorithms that need other actions or observations."""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from inverter_gym._envs.attributes import SettingAttributes
from inverter_gym._envs.carrier import CARRIER_NAMES, with_carrier
from inverter_gym._envs.spaces import action_space, block_space, mark, numeric, whole
from inverter_gym._envs.vector import InverterVectorEnv
from inverter_gym._plant.layout import BLOCK, BLOCK_NAMES
from inverter_gym._support import checks

__all__ = ["CarrierPosition", "DiscreteAction", "PerPhase", "VectorCarrierPosition", "VectorDiscreteAction"]


def _modes(allow_off: bool) -> np.ndarray:
    return np.array(list(np.ndindex((3, 3, 3) if checks.flag("allow_off", allow_off) else (2, 2, 2))))


def _require_switches(view: object, space: spaces.Space) -> None:
    if space != action_space("switches"):
        raise ValueError(f"{type(view).__name__} needs action='switches', but the action space is {space}")


class DiscreteAction(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    """`Discrete(27)`: action 9a + 3b + c puts phases A, B, C in modes a, b, c.

    Without `allow_off` it is `Discrete(8)`, the usual voltage vectors, as 4a + 2b + c.
    """

    def __init__(self, env: gymnasium.Env, allow_off: bool = True) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, allow_off=allow_off)
        gymnasium.ActionWrapper.__init__(self, env)
        _require_switches(self, env.action_space)
        self._modes = _modes(allow_off)
        self.action_space = spaces.Discrete(len(self._modes))

    def action(self, action: Any) -> np.ndarray:
        return self._modes[whole(action, (), len(self._modes))]


class VectorDiscreteAction(SettingAttributes, gymnasium.vector.VectorActionWrapper):
    """`DiscreteAction` for a vector environment."""

    def __init__(self, env: VectorEnv, allow_off: bool = True) -> None:
        super().__init__(env)
        _require_switches(self, env.single_action_space)
        self._modes = _modes(allow_off)
        self.single_action_space = spaces.Discrete(len(self._modes))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> np.ndarray:
        return self._modes[whole(actions, (self.num_envs,), len(self._modes))]


def _carrier_space(view: object, inverter: Any, space: spaces.Space) -> spaces.Box:
    name = type(view).__name__
    if not hasattr(inverter, "_carrier_entries"):
        raise ValueError(f"{name} needs an environment of ours, made without a vectorization_mode")
    if inverter.settings.action != "duty":
        raise ValueError(f"{name} needs action='duty', since only duties have a carrier")
    if not isinstance(space, spaces.Box) or len(space.shape) != 1 or np.dtype(space.dtype).kind != "f":
        raise ValueError(f"{name} needs a flat observation of floats, but the space is {space}")
    return with_carrier(space)


def _append(observations: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return np.concatenate([observations, entries], axis=-1, dtype=observations.dtype)


class CarrierPosition(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    """Appends the cosine and sine of the PWM carrier's angle when this step's duty reaches the modulator.

    The angle is 0 at the carrier's peak, after which a leg goes from its lower switch to its upper one,
    and π at its valley, after which it goes back.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        if isinstance(env, VectorEnv):
            raise ValueError("a vector environment needs VectorCarrierPosition")
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._inverter: Any = env.unwrapped
        self.observation_space = _carrier_space(self, self._inverter, env.observation_space)
        self.observation_names = (*env.get_wrapper_attr("observation_names"), *CARRIER_NAMES)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return _append(observation, self._inverter._carrier_entries()[0])


class VectorCarrierPosition(SettingAttributes, VectorWrapper):
    """`CarrierPosition` for a vector environment, in any autoreset mode."""

    observation_names = (*InverterVectorEnv.observation_names, *CARRIER_NAMES)

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise ValueError("a single environment needs CarrierPosition")
        super().__init__(env)
        self._inverters = cast(InverterVectorEnv, env.unwrapped)
        self.single_observation_space = _carrier_space(self, self._inverters, env.single_observation_space)
        self.observation_names = (*self._inverters.observation_names, *CARRIER_NAMES)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return _append(observations, self._inverters._carrier_entries()), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        # An episode that restarts within the step leaves no trace of its length or its carrier.
        restarts = self._inverters.autoreset_mode is AutoresetMode.SAME_STEP
        final_entries = self._inverters._carrier_entries(ahead=1) if restarts else ()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][row] = _append(info["final_obs"][row], final_entries[row])
        observations = _append(observations, self._inverters._carrier_entries())
        return observations, rewards, terminated, truncated, info


class PerPhase(SettingAttributes, VectorWrapper):
    """Each phase as a sample of its own, with `Discrete(3)`, its block of the observation and its reward.

    Row 3i + k is phase k of inverter i. Seeds stay one for each inverter, and an inverter's three rows
    end and restart together. Other wrappers go around this one.
    """

    observation_names: tuple[str, ...] = BLOCK_NAMES

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, InverterVectorEnv):
            raise ValueError("PerPhase wraps the result of gymnasium.make_vec directly")
        super().__init__(env)
        _require_switches(self, env.single_action_space)
        self._batch, self.observation_names = env._batch, env.settings.block_names
        self.single_observation_space = block_space()
        self.single_action_space = spaces.Discrete(3)
        mark(env.settings, self.single_observation_space, self.single_action_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return 3 * self.env.num_envs

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
            if mask.shape != (self.num_envs,) or (mask != np.repeat(mask[::3], 3)).any():
                raise ValueError(f"reset_mask must hold {self.num_envs} booleans, equal within each inverter")
            options = options | {"reset_mask": mask[::3]}
        if options and np.shape(options.get("state", ())) == (self.num_envs, 3):
            options = options | {"state": np.reshape(options["state"], (-1, 3, 3))}
        observations, info = self.env.reset(seed=seed, options=options)
        return observations.reshape(-1, BLOCK), _split(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        modes = numeric(actions, (self.num_envs,)).reshape(-1, 3)
        observations, _, terminated, truncated, info = self.env.step(modes)
        rewards = self._batch.gather(lambda plant: plant.phases["reward"]).flatten()
        return (
            observations.reshape(-1, BLOCK),
            rewards,
            terminated.repeat(3),
            truncated.repeat(3),
            _split(info),
        )


def _split(info: dict[str, Any]) -> dict[str, Any]:
    """Give each phase its own part of the values that have one, and a copy of the others."""
    split: dict[str, Any] = {}
    for key, values in info.items():
        if key == "final_info":
            split[key] = _split(values)
        elif key == "final_obs":
            split[key] = np.full(3 * len(values), None, object)
            for row in np.flatnonzero(info["_final_obs"].repeat(3)):
                split[key][row] = values[row // 3].reshape(3, BLOCK)[row % 3]
        else:
            split[key] = values.repeat(3) if values.ndim == 1 else values.reshape(-1, *values.shape[2:])
    return split
