"""The figures of a benchmark."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from inverter_gym._support.figures import new_figure, open_markers, plain

# By suite, the figures that are drawn against each other, and the second one's name and unit.
_AXES = {
    1: ("switching_frequency", "mae", "MAE (V)"),
    2: ("counted_switching", "error", "error (V)"),
    "grid": ("counted_switching", "error", "error (A)"),
}
_LEAST_SPAN = 1.6  # a factor to each side of the budget


def _grid(count: int, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure, grid = new_figure(rows, columns, (2.6 + 2.4 * columns, 0.6 + height * rows), **options)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def scores(record: dict[str, Any]) -> Figure:
    ranked = sorted(record["policies"].items(), key=lambda item: item[1]["score"])
    names = ["Overall", *record["scenarios"]]
    figure, panels = _grid(len(names), 0.9 + 0.22 * len(ranked), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        for row, (label, result) in enumerate(ranked):
            own = result if name == "Overall" else result["scenarios"][name]
            if own.get("cannot_run"):
                axes.text(0.02, row, "cannot run", va="center", color="0.5", fontsize="small")
                continue
            axes.barh(row, own["score"], 0.7, color=f"C{len(ranked) - 1 - row}")
            if own["ci95"] is not None:
                axes.plot(own["ci95"], [row, row], "k", lw=1, gid=f"{label}, 95% interval")
            axes.plot(own["score"], row, "k|", gid=label)
        axes.set(xlim=(0, 1.02), ylim=(-0.6, len(ranked) - 0.4), xlabel="score")
        axes.set_yticks(range(len(ranked)), [plain(label) for label, _ in ranked])
        axes.set_title(plain(name), loc="left", fontweight="bold" if name == "Overall" else None)
        axes.grid(False, axis="y")
    figure.supylabel("policy")
    return figure


def switching(record: dict[str, Any]) -> Figure:
    """Policies whose labels differ only in their options are one family, and one line."""
    families: dict[str, list[Any]] = {}
    for label, result in record["policies"].items():
        families.setdefault(label.partition(":")[0] if "=" in label else label, []).append(
            result["scenarios"]
        )
    figure, panels = _grid(len(record["scenarios"]), 2.6)
    legend, (frequency, error, error_name) = {}, _AXES[record["suite_version"]]
    for axes, name in zip(panels, record["scenarios"], strict=True):
        oracle = record["oracle"][name]
        (legend["oracle"],) = axes.plot(oracle[frequency] / 1e3, oracle[error], "k*", ms=9, label="oracle")
        if budget := record.get("terms", {}).get(name, {}).get("switching_budget"):
            legend["budget"] = axes.axvline(budget / 1e3, color="0.5", ls=":", label="budget")
        for (family, members), style in zip(families.items(), open_markers(len(families)), strict=True):
            runnable = [
                each[name] for each in members if not each[name]["cannot_run"] and each[name][frequency]
            ]
            points = sorted((own[frequency] / 1e3, own[error]) for own in runnable)
            if points:
                style |= {"ls": "-", "lw": 1, "markersize": 0.6 * style["markersize"] + 1}
                (legend[family],) = axes.plot(*zip(*points, strict=True), label=plain(family), **style)
        axes.set(
            xscale="log",
            yscale="log",
            xlabel="switching (kHz), log scale",
            ylabel=f"{error_name}, log scale",
        )
        if budget:  # all may lie on it, which would leave the axis no width
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, budget / 1e3 / _LEAST_SPAN), max(high, _LEAST_SPAN * budget / 1e3))
        axes.set_title(plain(name), loc="left")
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                LogLocator(
                    subs=(1,)
                    if high > 100 * low
                    else (1, 2, 5)
                    if high > 4 * low
                    else (1, 1.5, 2, 3, 4, 5, 7)
                )
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    figure.legend(handles=list(legend.values()), loc="outside right upper", frameon=False)
    return figure
