"""The result of an evaluation: its statistics, tables and files."""

import csv
import io
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit
from tabulate import tabulate

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.metrics import METRICS
from inverter_gym._evaluation.result import PolicyResult
from inverter_gym._support.files import check_writable, write_text
from inverter_gym._support.version import __version__

FORMAT_VERSION = 1
FILES = ("results.json", "results.csv", "results.md", "waveforms.png", "spectrum.png", "tradeoff.png")


def interval(values: np.ndarray) -> tuple[float | None, list[float] | None]:
    """The mean of the defined values and its 95% Student interval; None where there are too few."""
    defined = values[~np.isnan(values)]
    if len(defined) < 2:
        return (float(defined[0]) if len(defined) else None), None
    mean = float(defined.mean())
    half = float(stdtrit(len(defined) - 1, 0.975) * defined.std(ddof=1)) / math.sqrt(len(defined))
    return mean, [mean - half, mean + half]


class Evaluation:
    """What `evaluate` returns. Printing it gives the table, and `evaluation[label]` one policy's figures."""

    def __init__(
        self, scenario: Scenario, seeds: range, baseline: str, results: dict[str, PolicyResult]
    ) -> None:
        self._scenario, self._seeds, self._baseline, self._results = scenario, seeds, baseline, results

    def __getitem__(self, label: str) -> dict[str, Any]:
        """Each metric's mean in SI units, and "ci95", "difference", "episodes", "action" and "options"."""
        result, baseline = self._results[label], self._results[self._baseline]
        intervals = {name: interval(values) for name, values in result.episodes.items()}
        differences = {name: interval(result.episodes[name] - baseline.episodes[name]) for name in METRICS}
        return {name: mean for name, (mean, _) in intervals.items()} | {
            "ci95": {name: bounds for name, (_, bounds) in intervals.items()},
            "difference": {
                name: {"mean": mean, "ci95": bounds} for name, (mean, bounds) in differences.items()
            },
            "episodes": {
                name: [None if math.isnan(value) else value for value in values.tolist()]
                for name, values in result.episodes.items()
            },
            "action": result.action,
            "options": result.options,
        }

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON values."""
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "env": self._scenario.id,
            "config": self._scenario.config,
            "seeds": list(self._seeds),
            "baseline": self._baseline,
            "policies": {label: self[label] for label in self._results},
        }

    def __str__(self) -> str:
        return f"{self._caption()}\n\n{self._table('simple', list(self._results))}"

    def _repr_markdown_(self) -> str:
        labels = [re.sub(r"([\\`*_|<>\[\]$&])", r"\\\1", " ".join(label.split())) for label in self._results]
        return f"{self._caption()}\n\n{self._table('pipe', labels)}\n"

    def figures(self) -> dict[str, Any]:
        """Matplotlib figures: "waveforms" and "spectrum" of the first episode, and "tradeoff"."""
        from inverter_gym._evaluation import plots

        settings = self._scenario.settings
        return {
            "waveforms": plots.waveforms(self._results, settings),
            "spectrum": plots.spectrum(self._results, settings),
            "tradeoff": plots.tradeoff({label: self[label] for label in self._results}),
        }

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write results.json, .csv and .md, and the three figures. Existing files need `force`."""
        from inverter_gym._support.figures import save_figure

        check_writable([Path(folder, name) for name in FILES], force)
        write_text(Path(folder, "results.json"), json.dumps(self.to_dict(), indent=1) + "\n")
        write_text(Path(folder, "results.csv"), self._csv())
        configuration = f"\nConfiguration:\n\n    {json.dumps(self._scenario.config)}\n"
        write_text(Path(folder, "results.md"), self._repr_markdown_() + configuration)
        for name, figure in self.figures().items():
            save_figure(figure, Path(folder, f"{name}.png"))

    def _caption(self) -> str:
        first, last = self._seeds[0], self._seeds[-1]
        seeds = f"seeds {first} to {last}; means ± 95% confidence" if last > first else f"seed {first}"
        return f"{self._scenario.id}, {seeds} (inverter-gym {__version__})"

    def _table(self, style: str, labels: list[str]) -> str:
        settings = self._scenario.settings
        hidden = {"cost": settings.current_limit is None, "tripped": not settings.trip}
        results = [self[label] for label in self._results]
        rows = [
            [metric.heading, *(_cell(name, result[name], result["ci95"][name]) for result in results)]
            for name, metric in METRICS.items()
            if not hidden.get(name)
        ]
        if len(results) > 1:
            differences = [result["difference"]["mae"] for result in results]
            baseline = list(self._results).index(self._baseline)
            cells = [_cell("mae", paired["mean"], paired["ci95"], "+") for paired in differences]
            cells[baseline] = "baseline"
            rows.insert(1, ["MAE, paired difference", *cells])
        alignment = ("left", *["right"] * len(labels))
        return tabulate(rows, ["", *labels], style, disable_numparse=True, colalign=alignment)

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        statistics = ("mean", "ci95_low", "ci95_high", "difference", "difference_low", "difference_high")
        writer.writerow(("policy", "metric", *statistics, "baseline", "env", "seed", "episodes", "version"))
        run = (_as_text(self._baseline), self._scenario.id, self._seeds[0], len(self._seeds), __version__)
        for label in self._results:
            result = self[label]
            for name in METRICS:
                difference, bounds = result["difference"][name].values()
                own = (result[name], *(result["ci95"][name] or ("", "")))
                writer.writerow((_as_text(label), name, *own, difference, *(bounds or ("", "")), *run))
        return text.getvalue()


def _cell(name: str, mean: float | None, bounds: list[float] | None, sign: str = "") -> str:
    if mean is None:
        return "-"
    factor, decimals = METRICS[name].factor, METRICS[name].decimals
    text = f"{mean * factor:{sign}.{decimals}f}"
    if bounds is None or name == "decision_time":  # a batch's episodes share one timing
        return text
    return f"{text} ± {(bounds[1] - mean) * factor:.{decimals}f}"


def _as_text(label: str) -> str:
    """Keep a spreadsheet from reading a label as a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
