"""The native vector environment for Stable-Baselines3, which takes only its own `VecEnv`."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from inverter_gym._support.lazy import require_extra

require_extra("agents")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn  # noqa: E402

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """Adapts the result of `gymnasium.make_vec`, wrapped or not, in any autoreset mode.

    It reports episode statistics itself, so it needs no `VecMonitor`.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise ValueError(f"SB3VecEnv needs the result of gymnasium.make_vec, got {env!r}")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = env.metadata
        self._restarts_itself = env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self._returns = np.zeros(env.num_envs)
        self._lengths = np.zeros(env.num_envs, int)
        self._created = time.time()

    def reset(self) -> np.ndarray:
        observations, info = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        self.reset_infos = self._rows(info)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        ended = terminated | truncated
        infos = self._rows(info)
        if ended.any():
            if self._restarts_itself:
                final, reset_infos, final_infos = info["final_obs"], infos, self._rows(info["final_info"])
            else:
                final, final_infos = observations, infos
                observations, info = self.env.reset(options={"reset_mask": ended.copy()})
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
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> VectorEnv:
        return self.env if hasattr(self.env, name) else self.env.unwrapped

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the batch is one object, so this applies to all environments or none")
