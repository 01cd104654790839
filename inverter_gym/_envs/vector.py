"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from inverter_gym._config.changes import is_setting, refuse_near_miss
from inverter_gym._envs import spaces
from inverter_gym._envs.attributes import Fixed
from inverter_gym._envs.scope import RENDER_FPS, Scope
from inverter_gym._envs.steering import Steerable
from inverter_gym._envs.surroundings import callers, warn_of_labels
from inverter_gym._plant import layout
from inverter_gym._plant.batch import Runner, Snapshot
from inverter_gym._plant.plant import MAX_THREADS, Plant, truth_info
from inverter_gym._plant.step import OBSERVE, RESTART_ENDED, STEP_OR_RESTART
from inverter_gym._support import checks
from inverter_gym._support.plain import plain, whole
from inverter_gym._support.seeds import stream_states

_MAX_RENDERED = 256


class InverterVectorEnv(Steerable, VectorEnv):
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
    diagnostics, threads = Fixed("diagnostics"), Fixed("threads")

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
        self._threads = min(checks.integer("threads", threads, high=MAX_THREADS), self.num_envs)
        endless = max_episode_steps in (None, -1)
        max_steps = None if endless else checks.integer("max_episode_steps", whole(max_episode_steps))

        self._set_up(settings, self.num_envs, max_steps)
        self.single_observation_space = spaces.observation_space()
        self.single_action_space = spaces.action_space(self.settings.action)
        spaces.mark(self.settings, *self._member_spaces())
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._scope = Scope(self.settings) if render_mode else None
        self._truth_width = layout.TRUTH if diagnostics or render_mode else 0
        self._commands = np.zeros((self.num_envs, 3))
        self._awaiting_reset = False

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._autoreset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Environment i gets seed + i, or seed[i].

        Options: "reset_mask" chooses which ones restart; "state", of shape (3, 3) or (num_envs, 3, 3),
        is where they start; "snapshot" restores one instead, and seeds then give it other futures.
        """
        given = checks.section("options", options, ("reset_mask", "state", "snapshot"))
        warn_of_labels(callers("reset", {id(self)}))
        mask = self._reset_mask(given)
        snapshot = self._snapshot_option(given)
        (seeded, streams), states = self._stream_states(seed), self._start_states(given.get("state"))
        if snapshot is not None:
            self._restore(snapshot)
        if seed is not None and not checks.is_list(seed):
            super().reset(seed=int(seed))  # type: ignore[arg-type]
        if snapshot is None:
            if not self._started:
                self._batch.assign("episode_stream", self._draw_streams(), mask)
            self._started = True
            self._batch.assign("episode_stream", streams, seeded & mask)
            self._batch.restart(mask, states)
        observations, truths = self._observe()
        if snapshot is not None and seeded.any():
            self._batch.reseed(streams, seeded)
        return observations, self._info(truths, mask)

    def set_state(self, snapshot: Snapshot) -> np.ndarray:
        """Go on from what `get_state` gave in an equal batch, or in a single environment for every member.

        Returns the observations.
        """
        self._restore(snapshot)
        return self._observe()[0]

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result or an attribute for each environment, as in Gymnasium's own batches.

        A method is called once, for the whole batch.
        """
        if name in ("reset", "step", "close"):
            raise ValueError(f"use {name}() itself, and not call({name!r})")
        if name == "get_state":
            self._require_started(name)
            return tuple(self._batch.member_snapshots())
        found = getattr(self, f"single_{name}" if name in ("action_space", "observation_space") else name)
        result = found(*args, **kwargs) if callable(found) else found
        one_each = name in ("render", "set_state") and result is not None
        return tuple(result) if one_each else (result,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """For a setting this is `configure`. A list or tuple has a value for each environment, all equal."""
        refuse_near_miss(name, self)
        if isinstance(values, list | tuple):
            first, *others = checks.items("values, one for each environment,", values, self.num_envs)
            if any(plain(other) != plain(first) for other in others):
                raise ValueError(
                    f"the batch is one object, so {name} must be equal for all environments; "
                    "with vectorization_mode='sync' each has its own, and configure takes a list as one value"
                )
            values = first
        if is_setting(name):
            self.configure(**{name: values})
        else:
            setattr(self, name, values)

    def _observe(self) -> tuple[np.ndarray, np.ndarray]:
        self._awaiting_reset = self._autoreset is AutoresetMode.DISABLED and bool(self._batch.ended.any())
        observations, _, truths, _ = self._run(OBSERVE)
        return observations, truths

    def _member_spaces(self) -> tuple[gymnasium.Space, gymnasium.Space]:
        return self.single_observation_space, self.single_action_space

    def _draw_streams(self) -> np.ndarray:
        return self.np_random.integers(2**64, size=self.num_envs, dtype=np.uint64)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        return self._step(actions, None)

    def _step(self, actions: Any, runner: Runner | None) -> tuple[Any, ...]:
        self._require_started("step")
        if self._awaiting_reset:
            raise gymnasium.error.ResetNeeded(
                "an episode has ended and autoreset is disabled: call reset(options={'reset_mask': ...})"
            )
        spaces.write_commands(self.settings.action, actions, (self.num_envs, 3), self._commands)
        observations, rewards, truths, endings = self._run(STEP_OR_RESTART, runner)
        info = self._info(truths)
        if not endings:
            return observations, rewards, np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool), info

        ended = self._batch.ended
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

    def _run(self, task: int, runner: Runner | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        outputs, endings = self._batch.run(task, self._commands, self._truth_width, self._threads, runner)
        self._note_episode()
        if self._scope is not None:
            self._scope.record(outputs[2], self._batch.gather(lambda plant: plant.phases["command"]))
        return *outputs, endings

    def _info(self, truths: np.ndarray, mask: np.ndarray | None = None) -> dict[str, Any]:
        info = truth_info(truths, self.settings) if self._diagnostics else {}
        if self._diagnostics or any(plant.tables.settings.current_limit for plant, _ in self._batch.cohorts):
            info["cost"] = self._batch.gather(Plant.cost)
        return _with_masks(info, np.ones(self.num_envs, bool) if mask is None else mask) if info else info

    def _reset_mask(self, given: dict[str, Any]) -> np.ndarray:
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


def only_plant(envs: InverterVectorEnv) -> Plant:
    """The live state of a batch whose settings never change, for our own trainers."""
    ((plant, _),) = envs._batch.cohorts
    return plant


def _with_masks(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    return info | {f"_{key}": mask.copy() for key in info}
