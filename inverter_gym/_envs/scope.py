"""The oscilloscope view behind `render`. Matplotlib is loaded only when a frame is drawn."""

import time
from collections import deque
from typing import Any

import gymnasium
import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout

RENDER_FPS = 50
PHASE_COLOURS = ("tab:blue", "tab:orange", "tab:green")
_WINDOW_STEPS = 500
_SWITCH_STEPS = 60  # single switch states would blur over the whole window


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
        """Keep one instant of a batch: truths (n, 21) and the commands (n, 3) that led to it."""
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
        volts, error, load, legs = self._figure.subplots(4, height_ratios=[3, 2, 1.5, 2])

        peak = 1.4 * max(settings.reference.highest_peak, 1.0)
        most_ohms = max(1.0, *(load.extremes[1] for load in settings.loads))
        window = (-1e3 * _WINDOW_STEPS * settings.dt, 0)
        volts.set(xlim=window, ylim=(-peak, peak), ylabel="v_out (V)")
        error.set_yscale("symlog", linthresh=10)
        error.set(xlim=window, ylim=(-2 * peak, 2 * peak), ylabel="error (V)")
        load.set(xlim=window, ylim=(0, 1.15 * most_ohms), ylabel="load (Ω)")
        legs.set(xlim=(-1e3 * _SWITCH_STEPS * settings.dt, 0), ylim=(-7.5, 1.5), xlabel="ms before now")
        legs.set(yticks=[0, -3, -6], yticklabels=list("ABC"), ylabel=settings.action)

        def lines(axes: Any, **style: Any) -> list[Any]:
            axes.grid(alpha=0.3)
            return [axes.plot([], [], color=colour, lw=1, **style)[0] for colour in PHASE_COLOURS]

        self._lines = [
            lines(volts),
            lines(volts, ls=":"),
            lines(error),
            lines(load, drawstyle="steps-post"),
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
        """Show a trace of shape (instants, 24)."""
        now = trace[-1, layout.TRUE_TIME]
        v_out, v_ref, ohms, commands = (
            trace[:, start : start + 3]
            for start in (layout.TRUE_V_OUT, layout.TRUE_V_REF, layout.TRUE_R_LOAD, layout.TRUTH)
        )
        signals = (v_out, v_ref, v_out - v_ref, ohms, commands - [0, 3, 6])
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
