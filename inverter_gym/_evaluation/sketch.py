"""What the figures show of a policy's first episode. Its size does not grow with the episode's length."""

import math
from collections import deque

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.metrics import first_load_step, periods
from inverter_gym._evaluation.run import Run
from inverter_gym._plant import layout

_CYCLES, _MOST_INSTANTS = 10, 200_000  # kept in full, from the episode's end
_BINS = 1000
_BEFORE, _AFTER, _SAMPLES = 0.25e-3, 1.25e-3, 16  # s around a load step, and points in each period


class Sketch:
    """Call `before_step` after each decision, and `add` at each instant.

    Attributes:
        tail: v_out, or on a grid i2, and its reference from the instant `tail_start` on, shape (instants, 6).
        lowest, highest: the error's extremes in each bin of `bin_size` instants, shape (bins, 3).
        zoom: (instant, errors (points, 3)) for each period around the first load step, or else at the end.
        load_step: the instant of that step, if there is one.
        tripped_at: the instant of the trip, if there is one.
        harmonics: on a grid, once the episode is over, what `CurrentMeter.harmonics` gives.
    """

    def __init__(self, settings: Settings, steps: int) -> None:
        self.dt, self.steps = settings.dt, steps
        slowest = min([settings.reference.frequency, *(step[2] for step in settings.reference.steps)])
        kept = min(math.ceil(_CYCLES * settings.control_rate / slowest) + 1, _MOST_INSTANTS, steps + 1)
        self.tail_start, self.tail = steps + 1 - kept, np.empty((kept, 6))
        self.bin_size = math.ceil((steps + 1) / _BINS)
        self.lowest = np.full((steps // self.bin_size + 1, 3), np.inf)
        self.highest = -self.lowest
        self._before, self._after = periods(_BEFORE, settings), periods(_AFTER, settings)
        self._earliest = first_load_step(settings)
        self.zoom: deque[tuple[int, np.ndarray]] = deque(maxlen=self._before + self._after)
        self.offsets = settings.dt * np.arange(_SAMPLES + 1) / _SAMPLES
        self.load_step: int | None = None
        self.tripped_at: int | None = None
        self.harmonics: np.ndarray | None = None
        on_grid, phases = settings.grid is not None, np.arange(3)
        tracked = 3 * phases + layout.I2 if on_grid else layout.TRUE_V_OUT + phases
        self._columns = np.append(tracked, layout.TRUE_V_REF + phases)
        self._sampled = layout.I2 if on_grid else layout.SAMPLE_V_OUT

    def add(self, run: Run) -> None:
        values = run.truths[0, self._columns]
        if run.instant >= self.tail_start:
            self.tail[run.instant - self.tail_start] = values
        if self.tail_start:
            error, at = values[:3] - values[3:], run.instant // self.bin_size
            np.minimum(self.lowest[at], error, out=self.lowest[at])
            np.maximum(self.highest[at], error, out=self.highest[at])
        if self.tripped_at is None and run.plant.units["ended"][0]:
            self.tripped_at = run.instant

    def before_step(self, run: Run) -> None:
        if self.load_step is not None:
            wanted = run.instant < self.load_step + self._after
        else:
            unit = run.plant.units[0]
            if unit["load_changed"] == run.instant >= self._earliest:
                self.load_step = run.instant
            near = unit["next_event"] - run.instant <= self._before
            wanted = (
                near or self.load_step is not None or self.steps - run.instant <= self._before + self._after
            )
        if wanted:
            samples = run.sample_evenly(self.offsets)[0]
            tracked = samples[..., self._sampled] * (self.tripped_at is None)
            if self.zoom and self.zoom[-1][0] != run.instant - 1:
                self.zoom.clear()
            self.zoom.append((run.instant, tracked - samples[..., layout.SAMPLE_V_REF]))
