"""What a controller is built on: the nominal configuration, measurements in SI units, and a base class."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from inverter_gym._config.settings import Nominal, Settings
from inverter_gym._plant import layout
from inverter_gym._plant.observation import block_units
from inverter_gym._support.memory import require_memory
from inverter_gym._support.nesting import observation_wrappers

__all__ = ["Controller", "Measurements", "Nominal", "UnsupportedCircuit", "measurements", "nominal"]

State = tuple[np.ndarray, ...]


class NeedsSettings(ValueError):
    """`evaluate` answers this by making the environment again, with these settings for the actions."""

    def __init__(self, **settings: Any) -> None:
        listed = ", ".join(f"{name}={value!r}" for name, value in settings.items())
        super().__init__(f"this policy needs an environment made with {listed}")
        self.settings = settings


class UnsupportedCircuit(ValueError):
    """A policy says that it cannot run this circuit. A benchmark shows that in place of a score."""


def nominal(env: Any) -> Nominal:
    """What a controller may know of `env`: a single or vector environment or a VecEnv, wrapped or not."""
    if isinstance(env, Nominal):
        return env
    base = getattr(env, "unwrapped", env)
    settings = getattr(base, "settings", None)
    if settings is None and hasattr(base, "get_attr"):
        settings = base.get_attr("settings")[0]
    if not isinstance(settings, Settings):
        raise ValueError(f"expected an InverterGym environment, got {env!r}")
    return settings.nominal


def _warn_if_wrapped(env: Any, reader: str) -> None:
    if names := observation_wrappers(env):
        warnings.warn(
            f"{reader} reads volts and amperes from the environment's own observation, which "
            f"{', '.join(names)} may change; give it env.unwrapped, and observations from before any wrapper",
            stacklevel=3,
        )


class _Entry:
    """One entry of the blocks, converted only when it is asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._index = layout.BLOCK_NAMES.index(name)

    def __get__(self, measured: "Measurements", owner: type | None = None) -> np.ndarray:
        if measured is None:
            return self
        return np.multiply(measured.blocks[..., self._index], measured.units[self._index], dtype=float)


class Measurements:
    """Observations in A, V and V/s. Each quantity has shape (..., 3), for phases A, B, C.

    Attributes:
        last_action: +1 for the upper switch, -1 for the lower and 0 for neither; or the duty.
        blocks: the observations as they came, float32 (..., 3, 12), for compiled code.
        units: the SI value of 1.0 in each entry of a block, shape (12,).
    """

    i1 = _Entry()
    i2 = _Entry()
    v_c = _Entry()
    v_out = _Entry()
    v_load = _Entry()
    u_dc = _Entry()
    v_ref = _Entry()
    dv_ref = _Entry()
    last_action = _Entry()

    def __init__(self, blocks: np.ndarray, units: np.ndarray) -> None:
        self.blocks, self.units = blocks, units


def measurements(observation: ArrayLike, env: Any) -> Measurements:
    """Observations of shape (..., 36), as `env` gives them before any wrapper, in SI units.

    `env` may also be the result of `nominal`.
    """
    values = np.array(observation, np.float32, order="C")
    if values.shape[-1:] != (layout.OBSERVATION,):
        raise ValueError(f"the observation must have shape (..., 36), got {values.shape}")
    _warn_if_wrapped(env, "measurements")
    return Measurements(values.reshape(*values.shape[:-1], 3, layout.BLOCK), block_units(nominal(env)))


class Controller(ABC):
    """A policy in SI units. Write `decide`; the batching, the checks and `state` are then taken care of.

    Attributes:
        nominal: what `nominal` gave for the environment.
        action_type: "switches" or "duty".
        wirings: those that it can run.
        memory_shape, memory_dtype: of what is remembered for one inverter. All zeros is a fresh start.
        options: the keyword arguments that rebuild it, which results and datasets record.
    """

    action_type = "switches"
    wirings: tuple[str, ...] = ("four-wire", "three-wire")
    memory_shape: tuple[int, ...] = (0,)
    memory_dtype: DTypeLike = float
    options: dict[str, Any]
    _warned = False
    _reads_observations = True

    def __init__(self, env: Any) -> None:
        self.nominal = nominal(env)
        if self.nominal.wiring not in self.wirings:
            raise UnsupportedCircuit(
                f"{type(self).__name__} is made for {' or '.join(self.wirings)} circuits, "
                f"and cannot run a {self.nominal.wiring} one"
            )
        if self.nominal.action != self.action_type:
            raise NeedsSettings(action=self.action_type)
        self._units = block_units(self.nominal)
        if self._reads_observations:
            _warn_if_wrapped(env, type(self).__name__)

    def _cautions_on(self, here: Nominal) -> list[str]:
        """What a result must say if it runs on `here`, whenever it was built."""
        return []

    @abstractmethod
    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Actions (n, 3) and the next memory, from measurements (n, 3) and memory (n, *memory_shape).

        `memory` is read-only, because the caller may use its state again.
        """

    @property
    def needs_state(self) -> bool:
        """Whether losing `state` in mid-episode makes the decisions worse."""
        return math.prod(self.memory_shape) > 0

    def predict(
        self,
        observation: np.ndarray,
        state: State | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, State]:
        """Actions of shape (3,) or (n, 3) for observations of shape (36,) or (n, 36), and the next state.

        Pass the state back at the next step. It is never changed in place.
        """
        measured, memory = self.prepare(observation, state, episode_start)
        decided = self.decide(measured, memory)
        if not isinstance(decided, tuple) or len(decided) != 2:
            raise ValueError(f"{type(self).__name__}.decide must return the actions and the next memory")
        actions, remembered = np.asarray(decided[0]), np.asarray(decided[1], memory.dtype)
        if actions.shape != (len(memory), 3) or remembered.shape != memory.shape:
            raise ValueError(
                f"{type(self).__name__}.decide must return actions of shape {(len(memory), 3)} and memory "
                f"of shape {memory.shape}, got {actions.shape} and {remembered.shape}"
            )
        return actions if np.ndim(observation) == 2 else actions[0], (remembered,)

    def prepare(
        self, observation: np.ndarray, state: State | None = None, episode_start: np.ndarray | None = None
    ) -> tuple[Measurements, np.ndarray]:
        """Check `predict`'s arguments and turn them into `decide`'s, for a method that returns more."""
        values = np.array(observation, np.float32, order="C")
        if values.ndim not in (1, 2) or values.shape[-1] != layout.OBSERVATION:
            raise ValueError(f"the observation must have shape (36,) or (n, 36), got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("the observation holds a value that is not finite")
        measured = Measurements(values.reshape(-1, 3, layout.BLOCK), self._units)
        count = len(measured.blocks)
        shape, dtype = (count, *self.memory_shape), np.dtype(self.memory_dtype)
        starts = None if episode_start is None else np.asarray(episode_start, bool).reshape(-1)

        if state is None:
            self._warn_if_running(measured, starts)
            if (size := math.prod(shape) * dtype.itemsize) > 1e8:
                require_memory(2 * size, f"this policy's state for {count:,} environments")
            memory = np.zeros(shape, dtype)
        else:
            given = state[0] if isinstance(state, tuple | list) and len(state) == 1 else None
            if not isinstance(given, np.ndarray) or given.shape != shape or given.dtype != dtype:
                raise ValueError(
                    f"state must come from this policy's last predict, for the same {count} observations"
                )
            if starts is not None and len(starts) != count:
                raise ValueError(f"episode_start must hold {count} flags, got {len(starts)}")
            memory = np.ascontiguousarray(given).view()
            if starts is not None and starts.any():
                memory = memory.copy()
                memory[starts] = 0
        memory.setflags(write=False)
        return measured, memory

    def _warn_if_running(self, measured: Measurements, starts: np.ndarray | None) -> None:
        if self._warned or not self.needs_state or (starts is not None and starts.all()):
            return
        if measured.last_action.any():  # it is zero at the start of an episode
            self._warned = True
            warnings.warn(
                f"{type(self).__name__} got no state in mid-episode, so it forgets all that it has learned "
                "and does worse than it can; write `action, state = policy.predict(observation, state)`, "
                "or pass episode_start=True to start here",
                stacklevel=4,
            )
