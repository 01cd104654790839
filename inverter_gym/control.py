"""What a controller is built on: the nominal configuration, measurements in SI units, and a base class."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from inverter_gym._config.settings import OPTIONAL_SENSORS, Nominal, Settings
from inverter_gym._plant import layout
from inverter_gym._plant.observation import block_units
from inverter_gym._stand_ins import StandIns, obstacles
from inverter_gym._support import checks
from inverter_gym._support.memory import require_memory
from inverter_gym._support.nesting import observation_wrappers

__all__ = ["Controller", "Measurements", "Nominal", "UnsupportedCircuit", "measurements", "nominal"]

State = tuple[np.ndarray, ...]


class NeedsSettings(ValueError):
    """`evaluate` answers this by making the environment again, with these settings for the actions."""

    def __init__(self, **settings: Any) -> None:
        listed = ", ".join(f"{name}={value!r}" for name, value in settings.items())
        flags = " ".join(f"--set {name}={value}" for name, value in settings.items())
        super().__init__(f"this policy needs an environment made with {listed} (in a command, {flags})")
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


def require_carrier(env: Any, frequency: float | None) -> None:
    """Ask for an environment with this carrier, in Hz. None takes any."""
    given = nominal(env)
    if frequency not in (None, given.carrier_frequency):
        carrier = checks.positive("carrier_frequency", frequency, given.control_rate)
        raise NeedsSettings(action="duty", carrier_frequency=carrier)


def stand_ins_for(reader: str, known: Nominal, needs: Iterable[str]) -> StandIns:
    """For the missing sensors among `needs`. `reader` is named if the circuit allows none for one of them."""
    stand_ins = StandIns(known, needs)
    if stand_ins.refused:
        reasons = "; ".join(f"{name} ({why})" for name, why in stand_ins.refused.items())
        raise UnsupportedCircuit(f"{reader} needs a missing sensor that nothing can stand in for: {reasons}")
    return stand_ins


def _warn_if_wrapped(env: Any, reader: str) -> None:
    if names := observation_wrappers(env):
        warnings.warn(
            f"{reader} reads volts and amperes from the environment's own observation, which "
            f"{', '.join(names)} may change; give it env.unwrapped, and observations from before any wrapper",
            stacklevel=3,
        )


class _Entry:
    """One entry of the blocks, converted only when it is asked for."""

    def __init__(self, index: int) -> None:
        self._index = index

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, measured: "Measurements", owner: type | None = None) -> np.ndarray:
        if measured is None:
            return self
        if (held := measured._names[self._index]) != self._name:
            raise UnsupportedCircuit(
                f"this inverter's observation has no {self._name}, but {held} in its place"
            )
        if why := measured._absent.get(self._name):
            raise UnsupportedCircuit(f"this inverter has no sensor of {self._name}, and {why}")
        return np.multiply(measured.blocks[..., self._index], measured.units[self._index], dtype=float)


class Measurements:
    """Observations in SI units. Each quantity has shape (..., 3), for phases A, B, C.

    That of a missing sensor is its stand-in. Without one, reading it raises `UnsupportedCircuit`. So it does
    for one that this kind of inverter lacks: a grid has i_ref and di_ref in place of v_ref and dv_ref, and
    three levels have v_mid in place of v_load.

    Attributes:
        last_action: +1 for the upper switch, -1 for the lower and 0 for neither or the midpoint; or the duty.
        blocks: the observations with the stand-ins in place, float32 (..., 3, 12), for compiled code.
        units: the SI value of 1.0 in each entry of a block, shape (12,).
    """

    i1 = _Entry(layout.I1)
    i2 = _Entry(layout.I2)
    v_c = _Entry(layout.V_C)
    v_out = _Entry(layout.V_OUT)
    v_load = _Entry(layout.V_LOAD)
    u_dc = _Entry(layout.U_DC)
    v_ref = _Entry(layout.V_REF)
    dv_ref = _Entry(layout.DV_REF)
    last_action = _Entry(layout.LAST_ACTION)
    i_ref = _Entry(layout.I_REF)
    di_ref = _Entry(layout.DI_REF)
    v_mid = _Entry(layout.V_MID)

    def __init__(
        self, blocks: np.ndarray, units: np.ndarray, names: Sequence[str] = layout.BLOCK_NAMES
    ) -> None:
        self.blocks, self.units, self._names = blocks, units, names
        self._absent: dict[str, str] = {}  # for each entry that may not be read, why
        self._history: State = ()  # what the stand-ins remember, if anything

    def state_with(self, memory: np.ndarray) -> State:
        """A controller's next state: its next `memory`, and whatever the stand-ins remember."""
        return (memory, *self._history)

    def _fill_in(self, stand_ins: StandIns, history: np.ndarray) -> None:
        """`history` (..., 3, stand_ins.memory) is what they remembered at the last step."""
        if not stand_ins.names:
            return
        values = np.multiply(self.blocks, self.units, dtype=float)
        sensed = {name: values[..., at] for at, name in enumerate(layout.BLOCK_NAMES[: layout.V_REF])}
        phases = [{name: each[..., k] for name, each in sensed.items()} for k in range(3)]
        filled, kept = stand_ins(phases, list(np.moveaxis(history, (-2, -1), (0, 1))))
        following = np.empty_like(history)
        for k in range(3):
            for name in stand_ins.names:
                index = layout.BLOCK_NAMES.index(name)
                self.blocks[..., k, index] = filled[k][name] / self.units[index]
            for index, value in enumerate(kept[k]):
                following[..., k, index] = value
        self._history = (following,) if stand_ins.memory else ()


def measurements(observation: ArrayLike, env: Any) -> Measurements:
    """Observations of shape (..., 36), as `env` gives them before any wrapper, in SI units.

    `env` may also be the result of `nominal`.
    """
    values = np.array(observation, np.float32, order="C")
    if values.shape[-1:] != (layout.OBSERVATION,):
        raise ValueError(f"the observation must have shape (..., 36), got {values.shape}")
    _warn_if_wrapped(env, "measurements")
    known = nominal(env)
    blocks = values.reshape(*values.shape[:-1], 3, layout.BLOCK)
    measured = Measurements(blocks, block_units(known), known.block_names)
    measured._fill_in(StandIns(known, ("v_out", "v_load", "u_dc")), np.zeros((3, 0)))
    measured._absent = obstacles(known)
    if "i2" in known.sensors.missing:
        measured._absent.setdefault("i2", "its stand-in takes a memory, which only a Controller has")
    return measured


class Controller(ABC):
    """A policy in SI units. Write `decide`; the batching, the checks and `state` are then taken care of.

    Attributes:
        nominal: what `nominal` gave for the environment.
        action_type: "switches" or "duty".
        wirings: those that it can run.
        tracks: the references that it can follow: the output's "voltage", and a grid's "current".
        leg_levels: the numbers of levels that it can drive.
        needed_sensors: those that it reads, of those that an inverter may lack. A missing one gets a stand-in
            where the circuit allows, and otherwise raises `UnsupportedCircuit`.
        memory_shape, memory_dtype: of what is remembered for one inverter. All zeros is a fresh start.
        options: the keyword arguments that rebuild it, which results and datasets record.
    """

    action_type = "switches"
    wirings: tuple[str, ...] = ("four-wire", "three-wire")
    tracks: tuple[str, ...] = ("voltage",)
    leg_levels: tuple[int, ...] = (2,)
    needed_sensors: tuple[str, ...] = tuple(OPTIONAL_SENSORS)
    memory_shape: tuple[int, ...] = (0,)
    memory_dtype: DTypeLike = float
    options: dict[str, Any]
    _warned = False
    _block_names: Sequence[str] = layout.BLOCK_NAMES
    _reads_observations = True
    _fills_in = True  # whether `prepare` puts the stand-ins in place

    def __init__(self, env: Any) -> None:
        self.nominal = nominal(env)
        self._require_suitable(self.nominal)
        if self.nominal.action != self.action_type:
            raise NeedsSettings(action=self.action_type)
        self._units, self._block_names = block_units(self.nominal), self.nominal.block_names
        self._stand_ins = stand_ins_for(type(self).__name__, self.nominal, self.needed_sensors)
        if self._reads_observations:
            _warn_if_wrapped(env, type(self).__name__)

    def _require_suitable(self, here: Nominal) -> None:
        name = type(self).__name__
        for kind in [self.tracks] if isinstance(self.tracks, str) else self.tracks:
            checks.choice("each of tracks", kind, ("voltage", "current"))
        if here.tracks not in self.tracks:
            raise UnsupportedCircuit(
                f"{name} controls a voltage, and cannot run on a grid; choose a policy such as mpc-grid"
                if here.grid
                else f"{name} controls the current into a grid, and cannot run without one"
            )
        if here.levels not in self.leg_levels:
            raise UnsupportedCircuit(f"{name} cannot drive legs with {here.levels} levels")
        if here.wiring not in self.wirings:
            raise UnsupportedCircuit(
                f"{name} is made for {' or '.join(self.wirings)} circuits, and cannot run a {here.wiring} one"
            )

    @property
    def _sensors_read(self) -> tuple[str, ...]:
        """Those that it uses if they were there when it was built. A stand-in may use any."""
        return tuple(OPTIONAL_SENSORS) if self._stand_ins.names else self.needed_sensors

    @property
    def _history_size(self) -> int:
        """How many values the stand-ins add to the state, for each phase."""
        return self._stand_ins.memory if self._fills_in and self.nominal.sensors.missing else 0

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
        return actions if np.ndim(observation) == 2 else actions[0], measured.state_with(remembered)

    def prepare(
        self, observation: np.ndarray, state: State | None = None, episode_start: np.ndarray | None = None
    ) -> tuple[Measurements, np.ndarray]:
        """Check `predict`'s arguments and turn them into `decide`'s, for a method that returns more."""
        values = np.array(observation, np.float32, order="C")
        if values.ndim not in (1, 2) or values.shape[-1] != layout.OBSERVATION:
            raise ValueError(f"the observation must have shape (36,) or (n, 36), got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("the observation holds a value that is not finite")
        measured = Measurements(values.reshape(-1, 3, layout.BLOCK), self._units, self._block_names)
        count = len(measured.blocks)
        shape, dtype = (count, *self.memory_shape), np.dtype(self.memory_dtype)
        starts = None if episode_start is None else np.asarray(episode_start, bool).reshape(-1)
        history = np.zeros((count, 3, self._history_size))

        if state is None:
            self._warn_if_running(measured, starts)
            if (size := math.prod(shape) * dtype.itemsize) > 1e8:
                require_memory(2 * size, f"this policy's state for {count:,} environments")
            memory = np.zeros(shape, dtype)
        else:
            shapes = [shape, history.shape] if self._history_size else [shape]
            parts = state if isinstance(state, tuple | list) else ()
            given = [part.shape if isinstance(part, np.ndarray) else None for part in parts]
            if given != shapes or state[0].dtype != dtype:
                raise ValueError(
                    f"state must come from this policy's last predict, for the same {count} observations"
                )
            if starts is not None and len(starts) != count:
                raise ValueError(f"episode_start must hold {count} flags, got {len(starts)}")
            memory = np.ascontiguousarray(state[0]).view()
            if self._history_size:
                history[:] = state[1]
            if starts is not None and starts.any():
                memory = memory.copy()
                memory[starts], history[starts] = 0, 0.0
        memory.setflags(write=False)
        if self._fills_in and (missing := self.nominal.sensors.missing):
            measured._fill_in(self._stand_ins, history)
            why = f"{type(self).__name__}.needed_sensors does not list it"
            measured._absent = {name: why for name in missing if name not in self.needed_sensors}
        return measured, memory

    def _warn_if_running(self, measured: Measurements, starts: np.ndarray | None) -> None:
        remembers = self.needs_state or self._history_size
        if self._warned or not remembers or (starts is not None and starts.all()):
            return
        if measured.last_action.any():  # it is zero at the start of an episode
            self._warned = True
            warnings.warn(
                f"{type(self).__name__} got no state in mid-episode, so it forgets all that it has learned "
                "and does worse than it can; write `action, state = policy.predict(observation, state)`, "
                "or pass episode_start=True to start here",
                stacklevel=4,
            )
