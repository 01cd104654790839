"""The kernels' tables, built from the settings."""

import hashlib
import math
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout
from inverter_gym._plant.lcl.exponential import MAP_SIZE
from inverter_gym._plant.lcl.waveform import sample
from inverter_gym._plant.observation import block_units
from inverter_gym._plant.step import step
from inverter_gym._support.records import record


class Tables:
    """One configuration, as the kernels read it.

    Attributes:
        arrays: the shape and type of each of one environment's arrays, in the kernel's order.
    """

    def __init__(self, settings: Settings, max_steps: int | None = None) -> None:
        self.settings, self.max_steps = settings, max_steps
        self.params, self.events = _params(settings, max_steps), _events(settings)
        p = self.params[0]
        banks = 3 if p["bank_stride"] else 1
        self.arrays: list[tuple[tuple[int, ...], np.dtype]] = [
            ((), layout.UNIT),
            ((3,), layout.PHASE),
            ((banks,), layout.NETWORK),
            ((banks, 2 * int(p["span_count"]), MAP_SIZE), np.dtype(float)),
            ((0 if p["simple"] else int(p["delay_steps"]) + 1, 3), np.dtype(float)),
        ]

    @property
    def kernel(self) -> Any:
        return step

    @property
    def sampler(self) -> Any:
        return sample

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
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def first_instants(times: np.ndarray | list[float], rate: float) -> np.ndarray:
    """The first control instant at or after each time, forgiving the rounding of decimal times."""
    steps = np.minimum(np.asarray(times, float), layout.NEVER / 2 / rate) * rate
    return np.ceil(steps - 1e-9 - 1e-14 * steps).astype(np.int64)


def _events(settings: Settings) -> np.ndarray:
    """Load steps, reference steps and sags merged into one table, which ends with a row that is never due."""
    rate, reference = settings.control_rate, settings.reference
    waves = np.array([(0.0, reference.peak, reference.frequency), *reference.steps])
    levels = [(0.0, 1.0)]
    for start, end, depth in settings.dc_link.sags:
        levels += [(start, 1.0 - depth), (end, 1.0)]
    link = np.array(levels)
    due = [first_instants(times, rate) for times in (settings.load.times, waves[:, 0], link[:, 0])]
    steps = np.unique(np.concatenate([*due, [layout.NEVER]]))
    load, wave, level = (np.searchsorted(instants, steps, side="right") - 1 for instants in due)

    events = np.zeros(len(steps), layout.EVENT)
    events["step"], events["ohms"], events["dc_factor"] = steps, settings.load.ohms[load], link[level, 1]
    omega = 2 * math.pi * waves[:, 2]
    events["peak"], events["omega"] = waves[wave, 1], omega[wave]
    wave_angles = np.cumsum([0.0, *(omega[:-1] * np.diff(due[1]) / rate)])
    events["angle"] = wave_angles[wave] + omega[wave] * (steps - due[1][wave]) / rate
    return events


def _params(settings: Settings, max_steps: int | None) -> np.ndarray:
    """A PARAMS array of one element."""
    circuit, load, spread, dt = settings.circuit, settings.load, settings.spread, settings.dt
    delay_steps, delay_rest = settings.delay_in_steps
    units = block_units(settings)
    spans = [] if load.capacitance else [span for span in (dt - delay_rest, delay_rest) if span > 0]
    diodes, duty = settings.off_mode == "diodes", settings.action == "duty"
    unbalanced = load.random.per_phase if load.random else (load.ohms != load.ohms[:, :1]).any()
    angles = np.radians(settings.reference.angles)
    values = {
        "dt": dt,
        **{name: getattr(circuit, name) * factor for name, factor in vars(settings.mismatch).items()},
        "c_nominal": circuit.c,
        "l_line": circuit.l_line,
        "r_line": circuit.r_line,
        **{f"spread_{name}": width for name, width in vars(spread).items()},
        "l_load": load.inductance,
        "c_rectifier": load.capacitance,
        "precharge": load.precharge,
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
        "current_weight": settings.reward.current / units[layout.I1] ** 2,
        "current_limit": settings.current_limit or math.inf,
        "trip": settings.trip,
        "max_steps": min(max_steps or layout.NEVER, layout.NEVER),
        "span_count": len(spans),
        "spans": spans + [0.0] * (layout.MAX_SPANS - len(spans)),
        "bank_stride": bool(unbalanced or spread.l1 or spread.l2 or spread.c),
        "simple": not (diodes or duty or settings.delay or settings.dead_time or load.capacitance),
        "whole_periods": not (duty or delay_rest or load.capacitance),
        "diodes": diodes,
        "duty": duty,
        "steady_start": settings.start == "steady",
        "random_start": settings.random_start,
        "phase_sin": np.sin(angles),
        "phase_cos": np.cos(angles),
        "gain": 1 / units,
        "knee": np.arange(layout.BLOCK) >= layout.FIRST_ERROR,
    }
    if load.random:
        values |= {
            "random_load": True,
            "load_low": load.random.low,
            "load_high": load.random.high,
            "load_mean_steps": load.random.mean_interval / dt,
            "load_logarithmic": load.random.distribution == "log-uniform",
            "load_per_phase": load.random.per_phase,
        }
    return record(layout.PARAMS, **values)
