"""The result of an evaluation: its statistics, tables and files."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation import tables
from inverter_gym._evaluation.metrics import METRICS, SHARES
from inverter_gym._evaluation.result import PolicyResult, interval, share_difference_interval, share_interval
from inverter_gym._support.figures import figure_paths, render
from inverter_gym._support.files import check_writable, write_together
from inverter_gym._support.version import __version__

FORMAT_VERSION = 1


def report_paths(folder: Path, formats: Sequence[str]) -> list[Path]:
    """The files that `Evaluation.save` writes."""
    own = [folder / f"results.{suffix}" for suffix in ("json", "csv", "md")]
    return own + figure_paths(folder, ("waveforms", "spectrum", "tradeoff"), formats)


class Evaluation:
    """What `evaluate` returns. Printing it gives the table, and `evaluation[label]` one policy's figures."""

    def __init__(
        self, scenario: Scenario, seeds: range, baseline: str, results: dict[str, PolicyResult]
    ) -> None:
        self._scenario, self._seeds, self._baseline, self._results = scenario, seeds, baseline, results

    def __getitem__(self, label: str) -> dict[str, Any]:
        """Each metric's mean in SI units, and the other entries that docs/evaluation.md lists."""
        result, baseline = self._results[label], self._results[self._baseline]
        intervals = {name: interval(values) for name, values in result.episodes.items()}
        differences = {name: interval(result.episodes[name] - baseline.episodes[name]) for name in METRICS}
        for name in SHARES:
            own, others = result.episodes[name], baseline.episodes[name]
            if intervals[name][1] is None or (name == "tripped" and not self._scenario.settings.can_trip):
                continue
            intervals[name] = intervals[name][0], share_interval(own[~np.isnan(own)])
            if result is not baseline and (both := ~np.isnan(own + others)).any():
                differences[name] = differences[name][0], share_difference_interval(own[both], others[both])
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
            "wrappers": result.wrappers,
            **result.conditions,
            "cautions": list(result.cautions),
            "tripped_episodes": result.trips,
            "rank": 1 + sum(other.standing < result.standing for other in self._results.values()),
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
        return f"{self._caption()}\n\n{tables.table(self.to_dict(), self._scenario.settings, False)}"

    def _repr_markdown_(self) -> str:
        return f"{self._caption()}\n\n{tables.table(self.to_dict(), self._scenario.settings, True)}\n"

    def figures(self) -> dict[str, Any]:
        """Matplotlib figures: "waveforms" and "spectrum" of the first episode, and "tradeoff"."""
        from inverter_gym._evaluation import plots

        settings = self._scenario.settings
        sketches = {label: result.sketch for label, result in self._results.items() if result.sketch}
        return {
            "waveforms": plots.waveforms(sketches, settings),
            "spectrum": plots.spectrum(sketches, settings),
            "tradeoff": plots.tradeoff({label: self[label] for label in self._results}, settings),
        }

    def save(self, folder: str | os.PathLike[str], force: bool = False, formats: Sequence[str] = ()) -> None:
        """Write results.json, .csv and .md and the figures as PNG, all or none. Existing files need `force`.

        `formats` ("pdf", "svg" or "png") adds the figures in those, and the data behind them as CSV.
        """
        paths = report_paths(Path(folder), formats)
        check_writable(paths, force)
        record, figures = self.to_dict(), self.figures()
        configuration = f"\nConfiguration:\n\n    {json.dumps(self._scenario.config)}\n"
        texts = (
            json.dumps(record, indent=1) + "\n",
            tables.as_csv(record),
            self._repr_markdown_() + configuration,
        )
        contents = [text.encode() for text in texts]
        contents += [render(figures[path.stem], path.suffix) for path in paths[len(texts) :]]
        write_together(dict(zip(paths, contents, strict=True)))

    def _caption(self) -> str:
        first, last, settings = self._seeds[0], self._seeds[-1], self._scenario.settings
        seeds = f"seeds {first} to {last}; means ± 95% confidence" if last > first else f"seed {first}"
        circuit = f"{settings.wiring.capitalize()}, {settings.circuit.describe()}"
        circuit += ", three levels" * (settings.levels == 3) + ", on a grid" * (settings.grid is not None)
        length = f"Episodes of {self._scenario.steps * settings.dt:g} s"
        return f"{self._scenario.id}, {seeds} (inverter-gym {__version__}).\n{circuit}. {length}."
