"""The oscilloscope view behind `render`. Matplotlib is loaded only when a frame is drawn."""

import time
from collections import deque
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout

RENDER_FPS = 50
PHASE_COLOURS = ("tab:blue", "tab:orange", "tab:green")
_WINDOW_STEPS = 500
_SWITCH_STEPS = 60  # single switch states would blur over the whole window
_PHASES = np.arange(3)
_HEADROOM = 1.4


class _Signal(NamedTuple):
    """What a panel shows: the truth's column for each phase, between `low` and `high`."""

    name: str
    unit: str
    columns: np.ndarray
    low: float
    high: float


def _tracked_signal(settings: Settings) -> _Signal:
    if settings.grid is not None:
        most = _HEADROOM * settings.rated_current
        return _Signal("i2", "A", 3 * _PHASES + layout.I2, -most, most)
    most = _HEADROOM * max(settings.reference.highest_peak, 1.0)
    return _Signal("v_out", "V", layout.TRUE_V_OUT + _PHASES, -most, most)


def _third_signal(settings: Settings) -> _Signal:
    if settings.dc_link.capacitance is not None:
        most = settings.dc_link.trip_offset or settings.circuit.u_dc / 4
        return _Signal("v_mid", "V", np.full(3, layout.TRUE_V_MID), -most, most)
    if settings.grid is not None:
        most = _HEADROOM * settings.reference.peak
        return _Signal("v_grid", "V", layout.TRUE_V_GRID + _PHASES, -most, most)
    most_ohms = max(1.0, *(load.extremes[1] for load in settings.loads))
    return _Signal("load", "Ω", layout.TRUE_R_LOAD + _PHASES, 0.0, 1.15 * most_ohms)


class Scope:
    def __init__(self, settings: Settings, on_screen: bool = False) -> None:
        self._settings = settings
        self._on_screen = on_screen
        self._history: deque[np.ndarray] = deque(maxlen=_WINDOW_STEPS)
        self._screen: _Screen | None = None
        self._next_refresh = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_screen": None, "_next_refresh": 0.0}

    def record(self, truths: np.ndarray, commands: np.ndarray) -> None:
        """Keep one instant of a batch: truths (n, TRUTH) and the commands (n, 3) that led to it."""
        self._history.append(np.hstack([truths, commands]))
        if self._on_screen and time.monotonic() >= self._next_refresh:
            self.render(0)

    def forget(self) -> None:
        self._history.clear()

    def rescale(self, settings: Settings) -> None:
        self.close()
        self._settings = settings

    def render(self, index: int) -> np.ndarray | None:
        if not self._history:
            raise gymnasium.error.ResetNeeded("call reset() before render()")
        self._screen = self._screen or _Screen(self._settings, self._on_screen)
        trace = np.array([instant[index] for instant in self._history])
        starts = np.flatnonzero(trace[:, layout.TRUE_TIME] == 0)
        frame = self._screen.draw(trace[starts[-1] if len(starts) else 0 :])
        self._next_refresh = time.monotonic() + 1 / RENDER_FPS
        return frame

    def close(self) -> None:
        if self._screen is not None:
            self._screen.close()
        self._screen = None


class _Screen:
    def __init__(self, settings: Settings, on_screen: bool) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._on_screen = on_screen
        self._figure: Any
        if on_screen:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=(8, 6.4), dpi=100)
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
        else:
            self._figure = FigureCanvasAgg(Figure(figsize=(8, 6.4), dpi=100)).figure
        self._figure.subplots_adjust(0.1, 0.08, 0.97, 0.94, hspace=0.35)
        tracked, error, third, legs = self._figure.subplots(4, height_ratios=[3, 2, 1.5, 2])

        self._tracked, self._third = _tracked_signal(settings), _third_signal(settings)
        unit, peak = self._tracked.unit, self._tracked.high
        window = (-1e3 * _WINDOW_STEPS * settings.dt, 0)
        for axes, signal in ((tracked, self._tracked), (third, self._third)):
            axes.set(xlim=window, ylim=(signal.low, signal.high), ylabel=f"{signal.name} ({signal.unit})")
        error.set_yscale("symlog", linthresh=1 if settings.grid else 10)
        error.set(xlim=window, ylim=(-2 * peak, 2 * peak), ylabel=f"error ({unit})")
        legs.set(xlim=(-1e3 * _SWITCH_STEPS * settings.dt, 0), ylim=(-7.5, 1.5), xlabel="ms before now")
        legs.set(yticks=[0, -3, -6], yticklabels=list("ABC"), ylabel=settings.action)

        def lines(axes: Any, **style: Any) -> list[Any]:
            axes.grid(alpha=0.3)
            return [axes.plot([], [], color=colour, lw=1, **style)[0] for colour in PHASE_COLOURS]

        self._lines = [
            lines(tracked),
            lines(tracked, ls=":"),
            lines(error),
            lines(third, drawstyle="steps-post"),
            lines(legs, drawstyle="steps-pre"),
        ]
        self._figure.legend(
            self._lines[0] + self._lines[1][:1], [*"ABC", "reference"], ncols=4, frameon=False
        )
        self._clock = self._figure.text(0.1, 0.96, "")
        if not on_screen:  # the axes never move, so they are drawn once
            self._figure.canvas.draw()
            self._background = self._figure.canvas.copy_from_bbox(self._figure.bbox)

    def draw(self, trace: np.ndarray) -> np.ndarray | None:
        """Show a trace of shape (instants, TRUTH + 3)."""
        now = trace[-1, layout.TRUE_TIME]
        tracked, third = trace[:, self._tracked.columns], trace[:, self._third.columns]
        wanted, commands = trace[:, layout.TRUE_V_REF + _PHASES], trace[:, layout.TRUTH :]
        signals = (tracked, wanted, tracked - wanted, third, commands - [0, 3, 6])
        for lines, signal in zip(self._lines, signals, strict=True):
            for line, values in zip(lines, signal.T, strict=True):
                line.set_data(1e3 * (trace[:, layout.TRUE_TIME] - now), values)
        self._clock.set_text(f"t = {1e3 * now:.2f} ms")
        canvas = self._figure.canvas
        if self._on_screen:
            canvas.draw_idle()
            canvas.flush_events()
            return None
        canvas.restore_region(self._background)
        for artist in [self._clock, *(line for lines in self._lines for line in lines)]:
            self._figure.draw_artist(artist)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._on_screen:
            from matplotlib import pyplot

            pyplot.close(self._figure)
