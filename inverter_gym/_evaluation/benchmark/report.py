"""The result of a benchmark: its tables and files."""

import copy
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from inverter_gym._evaluation.metrics import METRICS
from inverter_gym._evaluation.tables import cell, escaped, grouped
from inverter_gym._policies.conditions import remarks
from inverter_gym._support.figures import figure_paths, render
from inverter_gym._support.files import check_writable, write_together

_BESIDE = ("mae", "distortion", "switching_frequency", "peak_current", "decision_time")


def report_paths(folder: Path, formats: Sequence[str]) -> list[Path]:
    """The files that `Benchmark.save` writes."""
    return [
        folder / "benchmark.json",
        folder / "benchmark.md",
        *figure_paths(folder, ("scores", "switching"), formats),
    ]


def score_text(result: dict[str, Any]) -> str:
    """A score, with its interval if it has one."""
    bounds = "" if result["ci95"] is None else " [{:.3f}, {:.3f}]".format(*result["ci95"])
    return f"{result['score']:.3f}{bounds}"


class Benchmark:
    """What `benchmark` returns. Printing it gives the tables, and `result[label]` one policy's figures."""

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record

    def __getitem__(self, label: str) -> dict[str, Any]:
        """Its "score", "ci95", "run_scores" and "scenarios", which has the figures for each in SI units."""
        return copy.deepcopy(self._record["policies"][label])

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON values."""
        return copy.deepcopy(self._record)

    def __str__(self) -> str:
        return self._text(False)

    def _repr_markdown_(self) -> str:
        return self._text(True) + "\n"

    def figures(self) -> dict[str, Any]:
        """Matplotlib figures: "scores", and "switching", the error against the switching frequency."""
        from inverter_gym._evaluation.benchmark import plots

        return {"scores": plots.scores(self._record), "switching": plots.switching(self._record)}

    def save(self, folder: str | os.PathLike[str], force: bool = False, formats: Sequence[str] = ()) -> None:
        """Write benchmark.json and .md and the figures, as `Evaluation.save` does."""
        paths = report_paths(Path(folder), formats)
        check_writable(paths, force)
        figures = self.figures()
        contents = [(json.dumps(self._record, indent=1) + "\n").encode(), self._repr_markdown_().encode()]
        contents += [render(figures[path.stem], path.suffix) for path in paths[2:]]
        write_together(dict(zip(paths, contents, strict=True)))

    def _text(self, markdown: bool) -> str:
        record, show = self._record, escaped if markdown else str
        ranked = sorted(record["policies"].items(), key=lambda item: -item[1]["score"])

        def table(rows: list[list[str]], headings: list[str]) -> str:
            alignment = ["left"] * 2 + ["right"] * (len(headings) - 2)
            return tabulate(
                rows, headings, "pipe" if markdown else "simple", disable_numparse=True, colalign=alignment
            )

        details = []
        for name in record["scenarios"]:
            oracle = record["oracle"][name]
            details.append([name, "oracle", "", *(cell(key, oracle.get(key), None) for key in _BESIDE)])
            for label, result in ranked:
                own = result["scenarios"][name]
                mark = (
                    "cannot run" if own["cannot_run"] else f"{own['score']:.3f}" + "*" * bool(own["cautions"])
                )
                details.append(["", show(label), mark, *(cell(key, own.get(key), None) for key in _BESIDE)])
        total = len(record["scenarios"])
        ranking = [
            [
                str(place),
                show(label),
                score_text(result),
                f"{sum(not own['cannot_run'] for own in result['scenarios'].values())} of {total}",
                str(len(result["run_scores"])),
            ]
            for place, (label, result) in enumerate(ranked, 1)
        ]
        extent = (
            "" if record["complete"] else f", in part: {total} scenarios of {record['episodes']} episodes"
        )
        parts = [
            f"Benchmark suite {record['suite_version']}{extent} (inverter-gym {record['version']})",
            table(ranking, ["", "", "score [95% interval]", "scenarios run", "training seeds"]),
            table(details, ["", "", "score", *(METRICS[key].heading for key in _BESIDE)]),
        ]
        if any(result["ci95"] is None for _, result in ranked):
            parts.append("One random episode gives no interval.")
        for label, result in ranked:
            parts += [show(note) for note in _notes(label, result["scenarios"])]
        return "\n\n".join(parts)


def _notes(label: str, scenarios: dict[str, Any]) -> list[str]:
    conditions = grouped(
        (name, remark)
        for name, own in scenarios.items()
        for run in own.get("conditions", ())
        for remark in remarks(run)
    )
    cautions = grouped((name, each) for name, own in scenarios.items() for each in own.get("cautions", ()))
    return [*(f"{label} on {note}" for note in conditions), *(f"* {label} on {note}" for note in cautions)]
