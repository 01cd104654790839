"""The native vector environment for Stable-Baselines3, which takes only its own `VecEnv`."""

import pickle
import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from inverter_gym._config.changes import is_setting, refuse_near_miss
from inverter_gym._envs.attributes import SettingAttributes
from inverter_gym._envs.chain import RewardTap, layers, reset_some
from inverter_gym._plant.batch import Snapshot
from inverter_gym._support.lazy import require_extra
from inverter_gym.wrappers import PerPhase

require_extra("agents")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn  # noqa: E402

__all__ = ["SB3VecEnv"]


class SB3VecEnv(SettingAttributes, VecEnv):
    """Adapts the result of `gymnasium.make_vec`, wrapped or not, in any autoreset mode.

    It reports episode statistics itself, so it needs no `VecMonitor`. Their returns are the environment's
    own, whatever a wrapper does to the rewards.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise ValueError(f"SB3VecEnv needs the result of gymnasium.make_vec, got {env!r}")
        self.env = env
        self._tap = RewardTap(env, source=PerPhase)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = env.metadata
        self._restarts_itself = env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self._returns = np.zeros(env.num_envs)
        self._lengths = np.zeros(env.num_envs, int)
        self._created = time.time()

    def reset(self) -> np.ndarray:
        observations, info = self.env.reset(seed=self._seeds[0], options=self._batch_options())
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        self.reset_infos = self._rows(info)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._tap.outermost.step(self._actions)
        self._returns += self._tap.rewards
        self._lengths += 1
        ended = terminated | truncated
        infos = self._rows(info)
        if ended.any():
            if self._restarts_itself:
                final, reset_infos, final_infos = info["final_obs"], infos, self._rows(info["final_info"])
            else:
                final, final_infos = observations, infos
                observations, info = reset_some(self.env, ended.copy())
                reset_infos = self._rows(info)
            elapsed = time.time() - self._created
            for row in np.flatnonzero(ended):
                self.reset_infos[row] = reset_infos[row]
                infos[row] = final_infos[row] | {
                    "terminal_observation": final[row],
                    "TimeLimit.truncated": bool(truncated[row] and not terminated[row]),
                    "episode": {"r": float(self._returns[row]), "l": int(self._lengths[row]), "t": elapsed},
                }
            self._returns[ended] = self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def get_state(self) -> Snapshot:
        """The environments' snapshot, with the running episodes' statistics but no wrapper's state."""
        statistics = (self._returns.copy(), self._lengths.copy())
        return self._steered().get_state()._replace(attachment=statistics)

    def set_state(self, snapshot: Snapshot) -> np.ndarray:
        """Restore a snapshot, and return the observations as the wrappers give them."""
        self._steered()
        observations, _ = self.env.reset(options={"snapshot": snapshot})
        statistics = snapshot.attachment
        fits = statistics is not None and len(statistics[0]) in (1, self.num_envs)
        self._returns[:], self._lengths[:] = statistics if fits else (0, 0)
        return observations

    def configure(self, **settings: Any) -> None:
        """Change settings, from each environment's next reset on."""
        self._steered().configure(**settings)

    def _batch_options(self) -> dict[str, Any] | None:
        """Stable-Baselines3 keeps options for each environment, and the batch takes one set."""
        first, *others = self._options
        if all(options is first for options in others) or not any(self._options):
            return first or None
        if all(options.keys() == {"state"} for options in self._options):
            return {"state": np.array([options["state"] for options in self._options])}
        if all(pickle.dumps(options) == pickle.dumps(first) for options in others):
            return first
        raise ValueError("options may differ between environments only in 'state', given for every one")

    def _rows(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        arrays = {
            key: values
            for key, values in info.items()
            if isinstance(values, np.ndarray) and not key.startswith(("_", "final_"))
        }
        if not arrays:
            return [{} for _ in range(self.num_envs)]
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if is_setting(attr_name) or attr_name == "max_episode_steps":
            self.configure(**{attr_name: value})
        else:
            refuse_near_miss(attr_name, self._owner(attr_name))
            setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        owner = self if method_name in ("get_state", "set_state", "configure") else self._owner(method_name)
        return [getattr(owner, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> VectorEnv:
        return next((layer for layer in layers(self.env) if hasattr(layer, name)), self.env.unwrapped)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the batch is one object, so this applies to all environments or none")
