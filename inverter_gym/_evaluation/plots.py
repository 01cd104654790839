"""The figures of an evaluation."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.grid_code import LIMITS, ORDERS
from inverter_gym._evaluation.harmonics import last_cycles
from inverter_gym._evaluation.metrics import METRICS, START_UP, main_error, periods
from inverter_gym._evaluation.sketch import Sketch
from inverter_gym._support.figures import new_figure, open_markers, plain, symmetric_log

_SHOWN_CYCLES = 5
_LEAST_PERCENT = 0.01


class _Tracked(NamedTuple):
    """Its name and unit, up to which error the scale is linear, and what disturbs it."""

    name: str
    unit: str
    linear: int
    disturbance: str


_TRACKED = {
    "voltage": _Tracked("output", "V", 10, "first load step"),
    "current": _Tracked("grid current", "A", 1, "first step or fault"),
}


def waveforms(sketches: dict[str, Sketch], settings: Settings) -> Figure:
    size = (13, 0.7 + 2.1 * len(sketches))
    figure, grid = new_figure(len(sketches), 3, size, sharex="col", sharey="col", width_ratios=[3, 3, 2])
    for (volts, error, zoom), (label, sketch) in zip(grid, sketches.items(), strict=True):
        trip = (
            "" if sketch.tripped_at is None else f", tripped at {1e3 * sketch.dt * sketch.tripped_at:.4g} ms"
        )
        _output(volts, sketch, settings, plain(label) + trip)
        _error(error, sketch, plain(label), _TRACKED[settings.tracks])
        _zoom(zoom, sketch, plain(label), _TRACKED[settings.tracks])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    for axes in grid[-1]:
        axes.set_xlabel("time (ms)")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=5)
    return figure


def _name(axes: Any, label: str, view: str) -> None:
    axes.set_title(view, loc="left", fontsize="medium")
    axes.set_label(f"{label}, {view}")


def _times(sketch: Sketch) -> np.ndarray:
    return 1e3 * sketch.dt * (sketch.tail_start + np.arange(len(sketch.tail)))


def _output(axes: Any, sketch: Sketch, settings: Settings, label: str) -> None:
    _, frequency = last_cycles(settings, sketch.steps + 1, 0)
    shown = slice(-round(_SHOWN_CYCLES / (frequency * sketch.dt)) - 1, None)
    times, values = _times(sketch)[shown], sketch.tail[shown]
    axes.plot(times, values[:, :3], lw=1, label=list("ABC"))
    for index, phase in enumerate("ABC"):
        shown_as = "reference" if index == 0 else None
        axes.plot(times, values[:, 3 + index], "k:", lw=0.7, label=shown_as, gid=f"reference {phase}")
    axes.set_title(label + (f", last {_SHOWN_CYCLES} cycles" if times[0] else ""), loc="left")
    axes.set_ylabel("{} ({})".format(*_TRACKED[settings.tracks]))


def _error(axes: Any, sketch: Sketch, label: str, tracked: _Tracked) -> None:
    symmetric_log(axes, "error", tracked.linear, tracked.unit)
    if not sketch.tail_start:
        axes.plot(_times(sketch), sketch.tail[:, :3] - sketch.tail[:, 3:], lw=0.5, label=list("ABC"))
        _name(axes, label, "at the control instants")
        return
    times = 1e3 * sketch.dt * sketch.bin_size * np.arange(len(sketch.lowest))
    low, high = sketch.lowest.min(axis=1), sketch.highest.max(axis=1)
    axes.fill_between(times, low, high, color="0.8", lw=0)
    axes.plot(times, np.column_stack([low, high]), color="0.3", lw=0.5, label=["lowest", "highest"])
    _name(axes, label, "range of all phases")


def _zoom(axes: Any, sketch: Sketch, label: str, tracked: _Tracked) -> None:
    times = np.concatenate([1e3 * (sketch.dt * instant + sketch.offsets) for instant, _ in sketch.zoom])
    if sketch.load_step is None:
        axes.set_ylabel(f"error ({tracked.unit})")
    else:
        symmetric_log(axes, "error", tracked.linear, tracked.unit)
    axes.plot(times, np.concatenate([errors for _, errors in sketch.zoom]), lw=0.8, label=list("ABC"))
    _name(axes, label, "the end in detail" if sketch.load_step is None else tracked.disturbance)


def spectrum(sketches: dict[str, Sketch], settings: Settings) -> Figure:
    """A panel for each policy, as their noise floors would cover each other."""
    figure, grid = new_figure(len(sketches), 1, (8, 0.9 + 1.9 * len(sketches)), sharex=True, sharey=True)
    if settings.grid is not None:
        return _against_limits(figure, grid[:, 0], sketches)
    for index, ((axes,), (label, sketch)) in enumerate(zip(grid, sketches.items(), strict=True)):
        first, _ = last_cycles(settings, sketch.steps + 1, periods(START_UP, settings))
        window = sketch.tail[max(first - sketch.tail_start, 0) if first <= sketch.steps else 0 :, :3]
        amplitudes = np.sqrt((np.abs(np.fft.rfft(window, axis=0)) ** 2).mean(axis=1)) * 2 / len(window)
        if len(window) % 2 == 0:
            amplitudes[-1] /= 2  # half the control rate, where a carrier often is, has no mirror image
        frequencies = np.fft.rfftfreq(len(window), settings.dt)
        axes.loglog(frequencies[1:], np.maximum(amplitudes[1:], 1e-4), f"C{index}", lw=0.8, label="amplitude")
        axes.set_title(plain(label) + ("" if sketch.tripped_at is None else ", tripped"), loc="left")
        axes.set_ylabel("amplitude (V)\nlog scale")
    grid[-1, 0].set_xlabel("frequency (Hz), log scale")
    figure.suptitle("Output spectrum at the control instants, RMS over the phases")
    return figure


def _against_limits(figure: Figure, panels: Any, sketches: dict[str, Sketch]) -> Figure:
    for index, (axes, (label, sketch)) in enumerate(zip(panels, sketches.items(), strict=True)):
        assert sketch.harmonics is not None
        percent = 100 * sketch.harmonics
        axes.vlines(ORDERS, _LEAST_PERCENT, percent, f"C{index}", lw=3)
        axes.plot(ORDERS, percent, "_", color=f"C{index}", markersize=3, label="amplitude")
        (limit,) = axes.plot(
            ORDERS, 100 * LIMITS, "k", drawstyle="steps-mid", lw=1, label="IEEE 1547's limit"
        )
        remark = ", no steady cycle" if np.isnan(percent).all() else ""
        axes.set_title(plain(label) + ", tripped" * (sketch.tripped_at is not None) + remark, loc="left")
        axes.set(yscale="log", ylabel="% of rated current\nlog scale")
        axes.yaxis.set_major_formatter("{x:g}")
    panels[-1].set_xlabel("harmonic order, with what lies between it and its neighbours")
    panels[-1].set_ylim(bottom=_LEAST_PERCENT)
    panels[0].legend(handles=[limit], loc="upper right", frameon=False)
    figure.suptitle("Harmonics of the grid current in steady cycles, worst phase")
    return figure


def tradeoff(figures: dict[str, dict[str, Any]], settings: Settings) -> Figure:
    figure, ((axes,),) = new_figure(1, 1, (8, 4.5))
    name = main_error(settings)
    for (label, result), style in zip(figures.items(), open_markers(len(figures)), strict=True):
        frequency, error, bounds = result["switching_frequency"], result[name], result["ci95"]
        error = math.nan if error is None else error
        across = bounds["switching_frequency"] and (bounds["switching_frequency"][1] - frequency) / 1e3
        upward = bounds[name] and bounds[name][1] - error
        trips = f" († {result['tripped']:.0%} tripped)" if result["tripped"] else ""
        axes.errorbar(frequency / 1e3, error, upward, across, "none", ecolor=style["color"], elinewidth=0.8)
        axes.plot(frequency / 1e3, error, label=plain(label) + trips, **style)
    errors = [result[name] or 0.0 for result in figures.values()]
    if max(errors) > 20 * min(errors) > 0:
        axes.set(yscale="log", ylabel=f"{METRICS[name].heading}, log scale")
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        axes.set_ylabel(METRICS[name].heading)
        axes.update_datalim([(0, 0)])
        axes.autoscale()
    axes.set(
        xlabel="average device switching frequency (kHz)", title="Error against switching, with 95% intervals"
    )
    figure.legend(loc="outside right upper", frameon=False, labelspacing=1)
    return figure
