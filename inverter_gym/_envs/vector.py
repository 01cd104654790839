"""The native vector environment."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from inverter_gym._config.settings import parse_settings
from inverter_gym._envs import spaces
from inverter_gym._envs.scope import RENDER_FPS, Scope
from inverter_gym._plant import layout
from inverter_gym._plant.observation import OBSERVATION_NAMES, block_units
from inverter_gym._plant.plant import Plant, truth_info
from inverter_gym._plant.step import RESTART_ENDED, STEP_OR_RESTART, step
from inverter_gym._support import checks
from inverter_gym._support.seeds import stream_states

_MAX_RENDERED = 256
_MAX_THREADS = 256


@cache
def _thread_pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="inverter-gym")


class InverterVectorEnv(VectorEnv):
    """`num_envs` independent inverters, stepped by one compiled call.

    Args:
        num_envs: the batch size.
        max_episode_steps: the step at which episodes are truncated; None or -1 for never.
        autoreset_mode: a `gymnasium.vector.AutoresetMode` or its value.
        diagnostics: whether `info` holds the truth, as the single environment's does.
        threads: how many threads share the batch. Results do not depend on it.
        render_mode: None or "rgb_array".
        settings: as for `InverterEnv`, whose attributes this class has too.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    observation_names = OBSERVATION_NAMES

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        diagnostics: bool = False,
        threads: int = 1,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._autoreset = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._autoreset}
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
            checks.integer("num_envs with a render_mode", num_envs, high=_MAX_RENDERED)
        self.render_mode = render_mode
        self._diagnostics = checks.flag("diagnostics", diagnostics)
        threads = min(checks.integer("threads", threads, high=_MAX_THREADS), self.num_envs)
        self._shares = [
            slice(*ends) for ends in pairwise(self.num_envs * k // threads for k in range(threads + 1))
        ]
        endless = max_episode_steps in (None, -1)
        max_steps = None if endless else checks.integer("max_episode_steps", max_episode_steps)

        self.settings = parse_settings(settings)
        self._plant = Plant(self.settings, self.num_envs, max_steps)
        self.observation_units = np.tile(block_units(self.settings), 3)
        self.single_observation_space = spaces.observation_space()
        self.single_action_space = spaces.action_space(self.settings.action)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._scope = Scope(self.settings) if render_mode else None
        self._truth_width = layout.TRUTH if diagnostics or render_mode else 0
        self._commands = np.zeros((self.num_envs, 3))
        self._started = False
        self._awaiting_reset = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Environment i gets seed + i, or seed[i]. `options["reset_mask"]` chooses which ones restart."""
        mask = self._reset_mask(options)
        seeded, states = self._stream_states(seed)
        if seed is not None and not checks.is_list(seed):
            super().reset(seed=int(seed))  # type: ignore[arg-type]
        units = self._plant.units
        if not self._started:
            units["episode_stream"] = self.np_random.integers(2**64, size=self.num_envs, dtype=np.uint64)
        units["episode_stream"][seeded & mask] = states[seeded & mask]
        self._started = True

        still_ended = np.where(mask, 0, units["ended"])
        units["ended"] = mask
        observations, _, truths, _ = self._run(RESTART_ENDED)
        units["ended"] = still_ended
        self._awaiting_reset = self._autoreset is AutoresetMode.DISABLED and bool(still_ended.any())
        return observations, self._info(truths, mask)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        if self._awaiting_reset:
            raise gymnasium.error.ResetNeeded(
                "an episode has ended and autoreset is disabled: call reset(options={'reset_mask': ...})"
            )
        spaces.write_commands(self.settings.action, actions, (self.num_envs, 3), self._commands)
        observations, rewards, truths, endings = self._run(STEP_OR_RESTART)
        info = self._info(truths)
        if not endings:
            return observations, rewards, np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool), info

        ended = self._plant.units["ended"].copy()
        if self._autoreset is AutoresetMode.SAME_STEP:
            mask = ended != 0
            final_obs = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(mask):
                final_obs[index] = observations[index].copy()
            final = {"final_obs": final_obs, "final_info": self._info(truths, mask)}
            observations, _, truths, _ = self._run(RESTART_ENDED)
            info = self._info(truths) | _with_masks(final, mask)
        self._awaiting_reset = self._autoreset is AutoresetMode.DISABLED
        return observations, rewards, ended & layout.TERMINATED != 0, ended & layout.TRUNCATED != 0, info

    def render(self) -> Any:
        """One RGB frame for each environment."""
        if self._scope is None:
            gymnasium.logger.warn("render() needs render_mode='rgb_array' in gymnasium.make_vec")
            return None
        return tuple(self._scope.render(index) for index in range(self.num_envs))

    def _run(self, task: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        plant = self._plant
        outputs = (
            np.empty((self.num_envs, layout.OBSERVATION), np.float32),
            np.empty(self.num_envs),
            np.empty((self.num_envs, self._truth_width)),
        )
        arrays = (*plant.state, *outputs)
        if len(self._shares) == 1:
            endings = step(plant.params, plant.events, *arrays, task, self._commands)
        else:

            def run_share(share: slice) -> int:
                own: Any = [*(array[share] for array in arrays), task, self._commands[share]]
                return step(plant.params, plant.events, *own)

            others = [_thread_pool(os.getpid()).submit(run_share, share) for share in self._shares[1:]]
            endings = run_share(self._shares[0]) + sum(other.result() for other in others)
        if self._scope is not None:
            self._scope.record(outputs[2], plant.phases["command"])
        return *outputs, endings

    def _info(self, truths: np.ndarray, mask: np.ndarray | None = None) -> dict[str, Any]:
        info = truth_info(truths) if self._diagnostics else {}
        if self._diagnostics or self.settings.current_limit is not None:
            info["cost"] = self._plant.cost()
        return _with_masks(info, np.ones(self.num_envs, bool) if mask is None else mask) if info else info

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        given = checks.section("options", options, ("reset_mask",))
        mask = np.asarray(given.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must hold {self.num_envs} booleans, got {mask.dtype} {mask.shape}")
        if not self._started and not mask.all():
            raise gymnasium.error.ResetNeeded("the first reset must include every environment")
        return mask

    def _stream_states(self, seed: Any) -> tuple[np.ndarray, np.ndarray]:
        """Which environments have a seed, and the states that their seeds give."""
        if checks.is_list(seed):
            seeds = checks.items("seed", seed, self.num_envs)
            seeded = np.array([each is not None for each in seeds])
            return seeded, stream_states([0 if each is None else each for each in seeds])
        first = 0 if seed is None else checks.integer("seed", seed, 0)
        return np.full(self.num_envs, seed is not None), stream_states(range(first, first + self.num_envs))


def _with_masks(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    return info | {f"_{key}": mask.copy() for key in info}
