"""Total harmonic distortion, from samples that arrive one instant at a time."""

import math

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant.tables import first_instants

_HARMONICS, _CYCLES = 50, 10
_CHUNK = 256


def last_cycles(settings: Settings, instants: int, start_up: int) -> tuple[int, float]:
    """Where the last whole cycles begin, at most ten, after the reference has last changed; and their Hz."""
    start, frequency = start_up, settings.reference.frequency
    for time, _, stepped in settings.reference.steps:
        if (instant := int(first_instants([time], settings.control_rate)[0])) < instants - 1:
            start, frequency = instant + start_up, stepped
    if settings.soft_start:
        start = max(start, int(first_instants([settings.soft_start], settings.control_rate)[0]) + start_up)
    per_cycle = settings.control_rate / frequency
    cycles = min(max(math.floor((instants - start) / per_cycle + 1e-9), 0), _CYCLES)
    return instants - round(cycles * per_cycle), frequency


class HarmonicFit:
    """Least squares, which unlike an FFT stays exact when a cycle is no whole number of samples."""

    def __init__(self, episodes: int, cycles_per_sample: float) -> None:
        self._count = max(min(_HARMONICS, math.ceil(0.5 / cycles_per_sample - 0.5) - 1), 0)
        self._turns = 2 * np.pi * cycles_per_sample * np.arange(1, self._count + 1)
        size = 2 * self._count + 1
        self._gram, self._sums = np.zeros((size, size)), np.zeros((episodes, size, 3))
        self._chunk, self._fitted, self._waiting = np.empty((episodes, _CHUNK, 3)), 0, 0

    def add(self, values: np.ndarray) -> None:
        """The next instant, shape (episodes, 3)."""
        self._chunk[:, self._waiting] = values
        self._waiting += 1
        if self._waiting == _CHUNK:
            self._flush()

    def thd(self) -> np.ndarray:
        """Harmonics 2 to 50 over the fundamental as a fraction, the phases' mean; NaN if undefined."""
        self._flush()
        if self._fitted == 0 or self._count < 2:
            return np.full(len(self._sums), math.nan)
        fit = np.linalg.inv(self._gram) @ self._sums
        power = fit[:, 1 : self._count + 1] ** 2 + fit[:, self._count + 1 :] ** 2
        return np.sqrt(power[:, 1:].sum(axis=1) / np.where(power[:, 0] > 0, power[:, 0], math.nan)).mean(
            axis=1
        )

    def _flush(self) -> None:
        angles = np.outer(self._turns, self._fitted + np.arange(self._waiting))
        basis = np.vstack([np.ones(self._waiting), np.sin(angles), np.cos(angles)])
        self._gram += basis @ basis.T
        self._sums += basis @ self._chunk[:, : self._waiting]
        self._fitted, self._waiting = self._fitted + self._waiting, 0
