"""The kernels' tables, built from the settings."""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inverter_gym._config.settings import OPTIONAL_SENSORS, Settings
from inverter_gym._plant import layout
from inverter_gym._plant.observation import block_units, natural_units, warn_if_clipped
from inverter_gym._plant.step import Arrays
from inverter_gym._support.records import record


class Tables(ABC):
    """One configuration, as a circuit's kernels read it.

    Attributes:
        arrays: the shape and type of each of one environment's arrays, in the kernel's order. The units
            and the phases come first.
    """

    arrays: list[tuple[tuple[int, ...], np.dtype]]

    def __init__(self, settings: Settings, max_steps: int | None) -> None:
        warn_if_clipped(settings)
        self.settings, self.max_steps = settings, max_steps
        self.params, self.events = _params(settings, max_steps), _events(settings)

    @property
    @abstractmethod
    def kernel(self) -> Any:
        """The circuit's `step`."""

    @abstractmethod
    def moved_by_actions(self, state: Arrays) -> list[np.ndarray]:
        """Views of shape (n, groups, words) on all the state that depends on the actions.

        There are three groups if the phases are independent, and else one.
        """

    @abstractmethod
    def admittances(self, state: Arrays, omega: float) -> np.ndarray:
        """Of all that is connected at each phase's terminals, in complex siemens at `omega` rad/s: (n, 3).

        A bridge counts as the resistor that takes its VA.
        """

    @abstractmethod
    def arguments(self) -> Arrays:
        """What the kernel takes before the state. Any scratch memory among them is fresh."""

    @abstractmethod
    def sample(
        self,
        state: Arrays,
        commands: np.ndarray,
        usual: np.ndarray,
        after_step: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write what `commands` would do at sorted offsets in s into the coming period. The state stays.

        The offsets are `after_step` where a load has just stepped. `out` is (n, offsets, 3, SAMPLE).
        """

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """A digest of each setting and of the memory's layout, equal wherever a state means the same."""
        parts = vars(self.settings) | {
            "the version of inverter-gym": str([dtype for _, dtype in self.arrays[:2]])
        }
        return {name: hashlib.sha256(_contents(value)).hexdigest()[:16] for name, value in parts.items()}


def _contents(value: Any) -> bytes:
    if is_dataclass(value):
        return b",".join(_contents(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_contents, value)) + b")"
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def first_instants(times: np.ndarray | list[float], rate: float) -> np.ndarray:
    """The first control instant at or after each time, forgiving the rounding of decimal times."""
    steps = np.minimum(np.asarray(times, float), layout.NEVER / 2 / rate) * rate
    return np.ceil(steps - 1e-9 - 1e-14 * steps).astype(np.int64)


def rows_at(steps: np.ndarray, times: np.ndarray, rate: float) -> np.ndarray:
    """Which of a timetable's rows holds at each step; -1 before the first."""
    return np.searchsorted(first_instants(times, rate), steps, side="right") - 1


def _events(settings: Settings) -> np.ndarray:
    """Load steps, reference steps and sags merged into one table, which ends with a row that is never due."""
    rate, reference = settings.control_rate, settings.reference
    waves = np.array([(0.0, reference.peak, reference.frequency), *reference.steps])
    levels = [(0.0, 1.0)]
    for start, end, depth in settings.dc_link.sags:
        levels += [(start, 1.0 - depth), (end, 1.0)]
    link = np.array(levels)
    timetables = [waves[:, 0], link[:, 0], *(load.times for load in settings.loads)]
    timetables += [np.ravel(load.connected) for load in settings.loads if isinstance(load.connected, tuple)]
    due = [first_instants(times, rate) for times in timetables]
    steps = np.unique(np.concatenate([*due, [layout.NEVER]]))
    wave, level = (rows_at(steps, times, rate) for times in timetables[:2])

    events = np.zeros(len(steps), layout.EVENT)
    events["step"], events["dc_factor"] = steps, link[level, 1]
    omega = 2 * math.pi * waves[:, 2]
    events["peak"], events["omega"] = settings.rated_current if settings.grid else waves[wave, 1], omega[wave]
    wave_angles = np.cumsum([0.0, *(omega[:-1] * np.diff(due[0]) / rate)])
    events["angle"] = wave_angles[wave] + omega[wave] * (steps - due[0][wave]) / rate
    return events


def _params(settings: Settings, max_steps: int | None) -> np.ndarray:
    """A PARAMS array of one element."""
    circuit, spread, dt = settings.circuit, settings.spread, settings.dt
    delay_steps, delay_rest = settings.delay_in_steps
    angles = np.radians(settings.reference.angles)
    absent = [entry for name in settings.sensors.missing for entry in OPTIONAL_SENSORS[name]]
    absent += [] if circuit.c else ["v_c", "v_l2_error"]
    link = settings.dc_link
    values = {
        "dt": dt,
        **{name: getattr(circuit, name) * factor for name, factor in vars(settings.mismatch).items()},
        "c_nominal": circuit.c,
        "l2_nominal": circuit.l2,
        "l_line": circuit.l_line,
        "r_line": circuit.r_line,
        **{f"spread_{name}": width for name, width in vars(spread).items()},
        "ramp": settings.soft_start,
        "ramp_steps": first_instants([settings.soft_start], settings.control_rate)[0],
        "delay": settings.delay,
        "delay_steps": delay_steps,
        "delay_rest": delay_rest,
        "dead_time": settings.dead_time,
        "noise_voltage": settings.noise.voltage,
        "noise_current": settings.noise.current,
        "noisy": settings.noise.voltage > 0 or settings.noise.current > 0,
        "ripple": settings.dc_link.ripple,
        "ripple_omega": 2 * math.pi * settings.dc_link.ripple_frequency,
        "error_weight": 1 / settings.reward.scale,
        "switching_weight": settings.reward.switching,
        # Pinning the observation's units must not change what a policy earns.
        "current_weight": settings.reward.current / natural_units(settings)[layout.I1] ** 2,
        "midpoint_weight": settings.reward.midpoint,
        "midpoint_limit": link.trip_offset or (circuit.u_link if link.capacitance else math.inf),
        "current_limit": settings.current_limit or math.inf,
        "trip": settings.trip,
        "max_steps": min(max_steps or layout.NEVER, layout.NEVER),
        "diodes": settings.off_mode == "diodes",
        "duty": settings.action == "duty",
        "steady_start": settings.start == "steady",
        "random_start": settings.random_start,
        "phase_sin": np.sin(angles),
        "phase_cos": np.cos(angles),
        "gain": np.isin(settings.block_names, absent, invert=True) / block_units(settings),
        "knee": np.arange(layout.BLOCK) >= layout.FIRST_ERROR,
    }
    return record(layout.PARAMS, **values)
