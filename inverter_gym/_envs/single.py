"""The single environment."""

import itertools
import math
from typing import Any

import gymnasium
import numpy as np

from inverter_gym._config.changes import is_setting
from inverter_gym._envs import spaces
from inverter_gym._envs.attributes import is_own_attribute
from inverter_gym._envs.scope import RENDER_FPS, Scope
from inverter_gym._envs.steering import Steerable
from inverter_gym._envs.surroundings import Surroundings, warn_of_labels
from inverter_gym._plant import layout
from inverter_gym._plant.batch import Snapshot
from inverter_gym._plant.plant import further_truths, truth_keys
from inverter_gym._plant.step import OBSERVE, RESTART_ENDED, STEP
from inverter_gym._support import checks
from inverter_gym._support.jit import bind
from inverter_gym._support.nesting import adapters
from inverter_gym._support.seeds import stream_states

# Looking an action up checks and converts it at once.
_GATES = {
    modes: np.array([[(1.0, -1.0, 0.0)[mode] for mode in modes]])
    for modes in itertools.product(range(3), repeat=3)
}
_OFF = _GATES[2, 2, 2]


class InverterEnv(Steerable, gymnasium.Env[np.ndarray, np.ndarray]):
    """A three-phase inverter, whose output voltage, or on a grid its current, must follow a sine.

    docs/environments.md gives the actions, observations, reward, episode end and settings.

    Attributes:
        settings: the whole configuration, with one field for each keyword argument.
        observation_names: one name for each entry of the observation.
        observation_units: the SI value of 1.0 in each entry, before any squashing, shape (36,).

    Each setting is an attribute too, and assigning it is `configure`.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._surroundings = Surroundings()
        self._set_up(settings, 1)
        self.observation_space = spaces.observation_space()
        self.action_space = spaces.action_space(self.settings.action)
        spaces.mark(self.settings, *self._member_spaces())
        self._scope = Scope(self.settings, on_screen=render_mode == "human") if render_mode else None
        self._switches = self.settings.action == "switches"
        self._bind()

    def _bind(self) -> None:
        """Fix the kernel's buffers and types once: looking them up would cost more than the step."""
        plant = self._plant = self._batch.cohorts[0][0]
        self._step = plant.units["step"]
        self._current_limit = plant.tables.settings.current_limit or math.inf
        observations, truths = np.empty((1, layout.OBSERVATION), np.float32), np.empty((1, layout.TRUTH))
        self._observation, self._truth_rows = observations[0], truths.reshape(-1, 3)
        self._reward = np.zeros(1)
        self._further_truths = further_truths(plant.tables.settings)
        self._reference_key, self._far_end_key = truth_keys(plant.tables.settings)
        arrays = (plant.tables.arguments(), plant.state, (observations, self._reward, truths))
        self._kernel: Any = bind(plant.tables.kernel, arrays, (STEP, _OFF))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kernel": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ |= state
        self._bind()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options["state"]` (3, 3) is the state to start from.

        `options["snapshot"]` restores one, and a seed then gives it another future.
        """
        # Minari's collector passes its own option on.
        given = checks.section("options", options, ("state", "snapshot", "minari_autoseed"))
        seed = None if seed is None else checks.integer("seed", seed, 0)
        batches = self._surroundings.notice_callers(self, "reset")
        warn_of_labels(batches + self._surroundings.wrappers())
        if (snapshot := self._snapshot_option(given)) is not None:
            # A collector's reset always passes a seed, or the option that turns it off.
            if (seed is not None or "minari_autoseed" in given) and self._surroundings.collectors():
                raise ValueError("a DataCollector cannot store a snapshot; use the option 'state'")
            self._restore(snapshot)
        else:
            states = self._start_states(given.get("state"))
            super().reset(seed=seed)
            if seed is not None:
                self._plant.units["episode_stream"] = stream_states([seed])
            elif not self._started:
                self._plant.units["episode_stream"] = self._draw_streams()
            self._started = True
            if states is None and self._plant.tables is self._batch.upcoming:  # the usual case, made quick
                self._plant.units["ended"] = 1
                self._kernel(RESTART_ENDED, _OFF)
            else:
                self._batch.restart(np.ones(1, bool), states)
                if self._plant.tables is not self._batch.upcoming:
                    self._follow_batch()
                    self._surroundings.update_collectors(self)
            self._note_episode()
        observation, _, _, _, info = self._run(OBSERVE, _OFF)
        if snapshot is not None and seed is not None:
            super().reset(seed=seed)
            self._batch.reseed(stream_states([seed]), np.ones(1, bool))
        return observation, info

    def set_state(self, snapshot: Snapshot) -> np.ndarray:
        """Go on from what `get_state` gave in this or an equal environment. Returns the observation."""
        self._restore(snapshot)
        self._kernel(OBSERVE, _OFF)
        if self._scope is not None:
            self._scope.record(self._truth_rows.reshape(1, -1), self._plant.phases["command"])
        return self._observation.copy()

    def configure(self, **settings: Any) -> None:
        super().configure(**settings)
        self._surroundings.forget_specs(self)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Setting a setting's name, as Gymnasium's `set_attr` does, is `configure`."""
        if is_own_attribute(self, name) or not (is_setting(name) or name == "max_episode_steps"):
            return super().set_wrapper_attr(name, value, force=force)
        self.configure(**{name: value})
        return True

    @property
    def _adapters(self) -> list[str]:
        """For a process that cannot see this one's wrappers."""
        return adapters([*self._surroundings.wrappers(), self])

    def _reading_spec(self) -> None:
        self._surroundings.notice_callers(self, "spec")

    def _member_spaces(self) -> tuple[gymnasium.Space, gymnasium.Space]:
        return self.observation_space, self.action_space

    def _draw_streams(self) -> np.ndarray:
        return stream_states([int(self.np_random.integers(2**63))])

    def _restore(self, snapshot: Snapshot) -> None:
        Steerable._restore(self, snapshot)  # quicker than super()
        self._follow_batch()
        self._note_episode()
        self._surroundings.set_elapsed_steps(self, self._step.item())

    def _follow_batch(self) -> None:
        if self._plant is not self._batch.cohorts[0][0]:
            self._bind()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._started:
            self._require_started("step")
        commands = None
        if self._switches and type(action) is np.ndarray and action.ndim == 1 and action.dtype.kind == "i":
            commands = _GATES.get(tuple(action.tolist()))
        if commands is None:
            commands = np.empty((1, 3))
            spaces.write_commands(self.settings.action, action, (3,), commands)
        return self._run(STEP, commands)

    def _run(self, task: int, commands: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        tripped = self._kernel(task, commands)
        rows = self._truth_rows.copy()  # slicing these by hand costs a third of what truth_info would
        if self._scope is not None:
            self._scope.record(rows.reshape(1, -1), commands)
        time, peak_current, turn_ons = rows[6].tolist()
        info = {
            "state": rows[:3],
            "v_out": rows[3],
            self._reference_key: rows[4],
            self._far_end_key: rows[5],
            "time": time,
            "peak_current": peak_current,
            "turn_ons": turn_ons,
            "cost": peak_current - self._current_limit if peak_current > self._current_limit else 0.0,
        }
        for name, column in self._further_truths.items():
            info[name] = rows.item(column)
        return self._observation.copy(), self._reward.item(), tripped > 0, False, info

    def render(self) -> Any:
        """An RGB frame of shape (height, width, 3) in "rgb_array" mode; "human" mode draws by itself."""
        if self._scope is None:
            gymnasium.logger.warn("render() needs render_mode='rgb_array' or 'human' in gymnasium.make")
            return None
        return self._scope.render(0)

    def close(self) -> None:
        if self._scope is not None:
            self._scope.close()
