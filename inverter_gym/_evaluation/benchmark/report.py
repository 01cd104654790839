"""The result of a benchmark: its tables and files."""

import copy
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from inverter_gym._evaluation.benchmark.judge import FIGURES, GRID_FIGURES
from inverter_gym._evaluation.benchmark.methods import ONE_POLICY
from inverter_gym._evaluation.metrics import METRICS
from inverter_gym._evaluation.tables import escaped, grouped
from inverter_gym._policies.conditions import remarks
from inverter_gym._support.figures import figure_paths, render
from inverter_gym._support.files import check_writable, write_together

Ranked = list[tuple[str, dict[str, Any]]]  # labels with their results, the best first
Table = tuple[list[str], list[list[str]]]  # headings and rows

# By suite, the figures that stand beside a score.
_BESIDE = {
    1: {key: METRICS[key] for key in ("mae", "distortion", "switching_frequency", "peak_current")},
    2: {key: metric for key, metric in FIGURES.items() if key != "left_out"},
    "grid": {key: metric for key, metric in GRID_FIGURES.items() if key != "left_out"},
}
_NO_COMPLIANCE_TEST = (
    "This is no compliance test. It compares the simulated current in steady stretches with IEEE 1547's "
    "limits, as secondary sources give them, and follows none of the standard's procedures."
)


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
        tables = [_ranking(record, ranked, show), _details(record, ranked, show)]
        if record["suite_version"] != 1:
            tables.append(_terms(record, show))
        parts = [_title(record), *(_table(*each, markdown) for each in tables)]
        if record["suite_version"] == "grid":
            parts.append(_NO_COMPLIANCE_TEST)
        if any(result["ci95"] is None for _, result in ranked):
            parts.append("One random episode gives no interval.")
        for label, result in ranked:
            parts += [show(note) for note in _notes(label, result["scenarios"])]
        return "\n\n".join(parts)


def _title(record: dict[str, Any]) -> str:
    own = sum(terms.get("own", False) for terms in record.get("terms", {}).values())
    size = f"{_counted(len(record['scenarios']), 'scenario')} of {_counted(record['episodes'], 'episode')}"
    extent = "" if record["complete"] else f", in part: {size}"
    if own:
        extent = f", with {own} of your own: {size}"
    return f"Benchmark suite {record['suite_version']}{extent} (inverter-gym {record['version']})"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _table(headings: list[str], rows: list[list[str]], markdown: bool) -> str:
    alignment = ["left"] * 2 + ["right"] * (len(headings) - 2)
    return tabulate(
        rows, headings, "pipe" if markdown else "simple", disable_numparse=True, colalign=alignment
    )


def _ranking(record: dict[str, Any], ranked: Ranked, show: Callable[[str], str]) -> Table:
    rows = []
    for place, (label, result) in enumerate(ranked, 1):
        ran = sum(not own["cannot_run"] for own in result["scenarios"].values())
        counts = [f"{ran} of {len(record['scenarios'])}", str(len(result["run_scores"]))]
        rows.append([str(place), show(label), score_text(result), *counts, result.get("brings", ONE_POLICY)])
    return ["", "", "score [95% interval]", "scenarios run", "training seeds", "brings"], rows


def _details(record: dict[str, Any], ranked: Ranked, show: Callable[[str], str]) -> Table:
    beside = _BESIDE[record["suite_version"]] | {"decision_time": METRICS["decision_time"]}

    def cells(own: dict[str, Any]) -> list[str]:
        return [own.get("action", ""), *(metric.text(own.get(key)) for key, metric in beside.items())]

    rows = []
    for name in record["scenarios"]:
        rows.append([show(name), "oracle", "", *cells(record["oracle"][name])])
        for label, result in ranked:
            own = result["scenarios"][name]
            mark = "cannot run" if own["cannot_run"] else f"{own['score']:.3f}" + "*" * bool(own["cautions"])
            rows.append(["", show(label), mark, *cells(own)])
    return ["", "", "score", "action", *(metric.heading for metric in beside.values())], rows


def _terms(record: dict[str, Any], show: Callable[[str], str]) -> Table:
    limits = {"current_limit": "current limit (A)"}
    if record["suite_version"] == "grid":
        limits["midpoint_limit"] = "midpoint limit (V)"
    rows = [
        [
            show(name),
            "yours" * terms["own"],
            *(f"{terms[key] / 1e3:g}" for key in ("switching_budget", "duty_rate", "switching_rate")),
            *(f"{terms[key]:g}" if terms[key] else "-" for key in limits),
            FIGURES["left_out"].text(record["oracle"][name]["left_out"]),
        ]
        for name, terms in record["terms"].items()
    ]
    rates = ["control by duty (kHz)", "by switches (kHz)"]
    return ["", "", "budget (kHz)", *rates, *limits.values(), "time left out (%)"], rows


def _notes(label: str, scenarios: dict[str, Any]) -> list[str]:
    conditions = grouped(
        (name, remark)
        for name, own in scenarios.items()
        for run in own.get("conditions", ())
        for remark in remarks(run)
    )
    cautions = grouped((name, each) for name, own in scenarios.items() for each in own.get("cautions", ()))
    refusals = grouped((name, own["cannot_run"]) for name, own in scenarios.items() if own["cannot_run"])
    return [
        *(f"{label} on {note}" for note in (*refusals, *conditions)),
        *(f"* {label} on {note}" for note in cautions),
    ]
