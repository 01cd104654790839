"""The figures of merit of one episode. docs/evaluation.md defines them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.trace import Trace
from inverter_gym._plant.tables import first_instants

START_UP = 2e-3  # s that the errors leave out
BAND = 0.05  # of the reference's peak: an error within it has settled
_DWELL = 1e-3  # s that the error must stay within the band
_HARMONICS, _CYCLES = 50, 10


@dataclass(frozen=True)
class Metric:
    """How a table shows a metric: its heading, and the factor from SI to the heading's unit."""

    heading: str
    factor: float = 1.0
    decimals: int = 2


METRICS = {
    "mae": Metric("MAE (V)", decimals=3),
    "rms_error": Metric("RMS (V)"),
    "peak_error": Metric("peak (V)", decimals=1),
    "thd": Metric("THD (%)", 100, 3),
    "recovery_time": Metric("recovery (ms)", 1e3),
    "switching_frequency": Metric("switching (kHz)", 1e-3),
    "peak_current": Metric("peak i1 (A)", decimals=1),
    "return": Metric("return", decimals=1),
    "cost": Metric("cost (A)", decimals=1),
    "tripped": Metric("tripped (%)", 100, 0),
    "decision_time": Metric("decision (µs)", 1e6),
}


def first_counted(settings: Settings) -> int:
    return int(first_instants([START_UP], settings.control_rate)[0])


def episode_metrics(trace: Trace, episode: int, settings: Settings) -> dict[str, float]:
    """SI values, with NaN where one is undefined."""
    start = first_counted(settings)
    errors = np.abs(trace.v_out[episode] - trace.v_ref[episode])
    counted = errors[start:]
    duration = (len(errors) - 1) * settings.dt
    window, frequency = steady_window(trace.v_out[episode], settings)
    return {
        "mae": counted.mean(),
        "rms_error": math.sqrt((counted**2).mean()),
        "peak_error": counted.max(),
        "thd": thd(window, frequency * settings.dt),
        "recovery_time": recovery_time(errors, trace.r_load[episode], start, settings),
        "switching_frequency": trace.turn_ons[episode].sum() / (6 * duration),
        "peak_current": trace.peak_current[episode].max(),
        "return": trace.reward[episode].sum(),
        "cost": trace.cost[episode].sum(),
        "tripped": float(trace.tripped[episode]),
        "decision_time": trace.decision_time,
    }


def steady_window(signal: np.ndarray, settings: Settings) -> tuple[np.ndarray, float]:
    """The last whole cycles, at most ten, after start-up and any reference step; and their frequency."""
    start, frequency = first_counted(settings), settings.reference.frequency
    for time, _, stepped in settings.reference.steps:
        if (instant := int(first_instants([time], settings.control_rate)[0])) < len(signal) - 1:
            start, frequency = instant + first_counted(settings), stepped
    per_cycle = settings.control_rate / frequency
    cycles = min(max(math.floor((len(signal) - start) / per_cycle + 1e-9), 0), _CYCLES)
    return signal[len(signal) - round(cycles * per_cycle) :], frequency


def thd(window: np.ndarray, cycles_per_sample: float) -> float:
    """Harmonics 2 to 50 over the fundamental, as a fraction; the mean over the columns of `window`."""
    count = min(_HARMONICS, math.ceil(0.5 / cycles_per_sample - 0.5) - 1)
    if len(window) == 0 or count < 2:
        return math.nan
    fit = np.einsum("hn,np->hp", _harmonic_fit(len(window), cycles_per_sample, count), window)
    power = fit[1 : count + 1] ** 2 + fit[count + 1 :] ** 2
    return float(np.sqrt(power[1:].sum(axis=0) / power[0]).mean()) if (power[0] > 0).all() else math.nan


@lru_cache(maxsize=2)
def _harmonic_fit(samples: int, cycles_per_sample: float, count: int) -> np.ndarray:
    """Least squares, which unlike an FFT stays exact when a cycle is no whole number of samples."""
    angles = 2 * np.pi * cycles_per_sample * np.outer(np.arange(1, count + 1), np.arange(samples))
    basis = np.vstack([np.ones(samples), np.sin(angles), np.cos(angles)])
    return np.linalg.solve(basis @ basis.T, basis)


def recovery_time(errors: np.ndarray, r_load: np.ndarray, start: int, settings: Settings) -> float:
    """The mean time from a load step until all phases stay within the band for a millisecond."""
    steps = np.flatnonzero((r_load[1:] != r_load[:-1]).any(axis=1)) + 1
    dwell = max(round(_DWELL / settings.dt), 1)
    steps = steps[(steps >= start) & (steps <= len(errors) - dwell)]
    if len(steps) == 0:
        return math.nan
    outside = np.cumsum(np.insert((errors > BAND * settings.reference.peak).any(axis=1), 0, False))
    settled = np.append(np.flatnonzero(outside[dwell:] == outside[:-dwell]), len(errors) - 1)
    return float((settled[np.searchsorted(settled, steps)] - steps).mean()) * settings.dt
