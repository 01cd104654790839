"""The equivalents of the paper's figures 12 to 18, from the runs without delay."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inverter_baselines._paper.published import SHIFT_TIMES
from inverter_baselines._paper.runs import CASES, CONTROL_PERIOD, MODES, SAMPLE_PERIOD, Run
from inverter_gym import gate_signals
from inverter_gym._internal import new_figure, symmetric_log

Runs = dict[tuple[str, str, int], Run]

_DETAIL = (43.0, 44.0)  # ms
_DUTY_LABELS = ["d1 (upper on)", "d2 (lower on)", "d3 (both off)"]


def _times(values: np.ndarray, period: float) -> np.ndarray:
    return 1e3 * period * np.arange(len(values))


def _finish(figure: Figure, grid: Any, title: str, legend: Any = None) -> Figure:
    figure.suptitle(f"{title}, simulated without delay")
    for axes in grid[-1]:
        axes.set_xlabel("time (ms)")
    if legend is not None:
        figure.legend(*legend.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _cases(runs: Runs, signal: str, title: str) -> Figure:
    figure, grid = new_figure(3, 2, (11, 7.5), sharex=True, sharey=True)
    for row, case in zip(grid, CASES, strict=True):
        for axes, mode in zip(row, MODES, strict=True):
            values = getattr(runs["no_delay", mode, case], signal)
            if signal == "error":
                symmetric_log(axes, "error", 20)
            else:
                axes.set_ylabel("output (V)")
            axes.plot(_times(values, SAMPLE_PERIOD), values, lw=0.7, label=list("ABC"))
            for index, phase in enumerate("ABC" if signal == "v_out" else ""):
                reference = values[:, index] - runs["no_delay", mode, case].error[:, index]
                label, times = None if index else "reference", _times(values, SAMPLE_PERIOD)
                axes.plot(times, reference, "k:", lw=0.7, label=label, gid=f"reference {phase}")
            axes.set_title(f"{mode.upper()}, case {case}", loc="left")
    return _finish(figure, grid, title, grid[0, 0])


def _control_signals(column: Any, run: Run, width: float) -> None:
    for axes, phase, modes in zip(column, "ABC", run.actions.T, strict=True):
        axes.step(_times(modes, CONTROL_PERIOD), modes + 1, where="post", lw=width, label="mode")
        axes.set(ylabel=f"mode of {phase}", yticks=[1, 2, 3])


def _duty_ratios(column: Any, run: Run) -> None:
    period = CONTROL_PERIOD * len(run.actions) / len(run.duties)
    for index, (axes, phase) in enumerate(zip(column, "ABC", strict=True)):
        axes.stackplot(
            _times(run.duties, period), run.duties[:, index].T, step="post", lw=0, labels=_DUTY_LABELS
        )
        times = _times(run.duties, period)
        for shares, label in zip(run.duties[:, index].T, _DUTY_LABELS, strict=True):
            axes.plot(times, shares, visible=False, gid=label)  # for the figure's data file
        axes.set_ylabel(f"duty of {phase}")


def _odcm_signals(runs: Runs) -> Figure:
    figure, grid = new_figure(3, 1, (11, 5.5), sharex=True)
    _control_signals(grid[:, 0], runs["no_delay", "odcm", 1], 0.3)
    return _finish(figure, grid, "ODCM's control signals, case 1")


def _odcm_detail(runs: Runs) -> Figure:
    run = runs["no_delay", "odcm", 1]
    figure, grid = new_figure(3, 2, (11, 5.5), sharex=True)
    _control_signals(grid[:, 0], run, 1.5)
    gates = gate_signals(run.actions)
    for index, axes in enumerate(grid[:, 1]):
        states = gates[:, 2 * index : 2 * index + 2] + [1.5, 0]
        names = [f"S{2 * index + 1} + 1.5", f"S{2 * index + 2}"]
        axes.step(_times(gates, CONTROL_PERIOD), states, where="post", label=names)
        ticks = [f"S{2 * index + switch} {state}" for switch in (2, 1) for state in ("off", "on")]
        axes.set(
            xlim=_DETAIL, yticks=[0, 1, 1.5, 2.5], yticklabels=ticks, ylabel=f"switches of {'ABC'[index]}"
        )
    return _finish(figure, grid, "ODCM's control signals and the switch states")


def _opcm_duties(runs: Runs) -> Figure:
    figure, grid = new_figure(3, 1, (11, 5.5), sharex=True)
    _duty_ratios(grid[:, 0], runs["no_delay", "opcm", 1])
    return _finish(figure, grid, "OPCM's duty ratios, case 1", grid[0, 0])


def _opcm_detail(runs: Runs) -> Figure:
    figure, grid = new_figure(3, 2, (11, 5.5), sharex=True)
    _control_signals(grid[:, 0], runs["no_delay", "opcm", 1], 1.5)
    _duty_ratios(grid[:, 1], runs["no_delay", "opcm", 1])
    grid[0, 0].set_xlim(_DETAIL)
    return _finish(figure, grid, "OPCM's control signals and the duty ratios", grid[0, 1])


def _rls(runs: Runs) -> Figure:
    run = runs["no_delay", "odcm", 3]
    times, load, forecast = _times(run.r_load, CONTROL_PERIOD), run.r_load[:, 0], run.forecast[:, 0]
    figure, grid = new_figure(2, 4, (13, 5.5), sharex="col", width_ratios=[3, 1, 1, 1])
    for (above, below), shift in zip(grid.T, (None, *SHIFT_TIMES), strict=True):
        above.plot(times, load, "k", lw=1, drawstyle="steps-post", label="load")
        above.plot(times, forecast, lw=1, drawstyle="steps-post", label="forecast")
        below.plot(times, load - forecast, "C3", lw=1, drawstyle="steps-post", label="error")
        above.set_ylabel("load (Ω)")
        below.set_ylabel("forecast's error (Ω)")
        if shift:
            above.set_xlim(1e3 * shift - 0.5, 1e3 * shift + 2.5)
    return _finish(figure, grid, "The RLS forecast of phase A, and each shift in detail", grid[0, 0])


FIGURES: dict[str, Callable[[Runs], Figure]] = {
    "fig12_output_voltage": lambda runs: _cases(runs, "v_out", "Output voltage"),
    "fig13_tracking_error": lambda runs: _cases(runs, "error", "Tracking error"),
    "fig14_control_signals": _odcm_signals,
    "fig15_switch_states": _odcm_detail,
    "fig16_duty_ratios": _opcm_duties,
    "fig17_duty_detail": _opcm_detail,
    "fig18_rls": _rls,
}
