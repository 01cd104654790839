"""The figures of an evaluation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.metrics import steady_window
from inverter_gym._evaluation.result import PolicyResult
from inverter_gym._support.figures import new_figure, plain


def waveforms(results: dict[str, PolicyResult], settings: Settings) -> Figure:
    figure, grid = new_figure(len(results), 2, (11, 0.6 + 1.9 * len(results)), sharex=True, sharey="col")
    for (volts, error), (label, result) in zip(grid, results.items(), strict=True):
        v_out, v_ref = result.waveforms["v_out"], result.waveforms["v_ref"]
        times = 1e3 * settings.dt * np.arange(len(v_out))
        volts.plot(times, v_out, lw=1, label=list("ABC"))
        volts.plot(times, v_ref, "k:", lw=0.6, label=["reference", None, None])
        volts.set_title(plain(label), loc="left")
        volts.set_ylabel("output (V)")
        error.set_yscale("symlog", linthresh=10)
        error.plot(times, v_out - v_ref, lw=0.5)
        error.set_ylabel("error (V)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    for axes in grid[-1]:
        axes.set_xlabel("time (ms)")
    return figure


def spectrum(results: dict[str, PolicyResult], settings: Settings) -> Figure:
    figure, ((axes,),) = new_figure(1, 1, (8, 4.5))
    for label, result in results.items():
        window, _ = steady_window(result.waveforms["v_out"], settings)
        window = window if len(window) else result.waveforms["v_out"]
        amplitudes = np.sqrt((np.abs(np.fft.rfft(window, axis=0)) ** 2).mean(axis=1)) * 2 / len(window)
        frequencies = np.fft.rfftfreq(len(window), settings.dt)
        axes.loglog(frequencies[1:], np.maximum(amplitudes[1:], 1e-4), lw=0.8, label=plain(label))
    axes.set(xlabel="frequency (Hz)", ylabel="amplitude (V)", title="Output spectrum, RMS over the phases")
    axes.legend()
    return figure


def tradeoff(figures: dict[str, dict[str, Any]]) -> Figure:
    figure, ((axes,),) = new_figure(1, 1, (7, 4.5))
    for label, result in figures.items():
        frequency, mae, bounds = result["switching_frequency"], result["mae"], result["ci95"]
        across = bounds["switching_frequency"] and (bounds["switching_frequency"][1] - frequency) / 1e3
        upward = bounds["mae"] and bounds["mae"][1] - mae
        axes.errorbar(frequency / 1e3, mae, upward, across, "o", capsize=3, label=plain(label))
    errors = [result["mae"] for result in figures.values()]
    if max(errors) > 20 * min(errors) > 0:
        axes.set_yscale("log")
    else:
        axes.update_datalim([(0, 0)])
        axes.autoscale()
    axes.set(
        xlabel="average device switching frequency (kHz)", ylabel="MAE (V)", title="Error against switching"
    )
    axes.legend()
    return figure
