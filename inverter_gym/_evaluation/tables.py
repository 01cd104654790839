"""An evaluation's figures as text, Markdown and CSV."""

import csv
import io
import json
import re
from collections.abc import Iterable
from typing import Any

from tabulate import tabulate

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.metrics import METRICS, SHARES
from inverter_gym._policies.conditions import remarks
from inverter_gym._support.figures import as_text

# What tells controllers apart comes first; from peak_error on, the load's steps mostly decide.
_EFFORT = ("switching_frequency", "decision_time")
_CONDUCT = ("peak_current", "cost", "guard_share", "return")
_ORDER = {
    "voltage": (
        *("tripped", "steady_mae", "mae", "steady_rms_error", "distortion", "dc_offset", "midpoint_offset"),
        *(*_EFFORT, "waveform_rms_error", "rms_error", *_CONDUCT, "peak_error", "thd", "recovery_time"),
    ),
    "current": (
        *("tripped", "trd", "harmonic_ratio", "within_limits", "current_rms_error", "steady_current_error"),
        *("current_mae", "midpoint_offset", *_EFFORT, *_CONDUCT),
    ),
}
_PAIRED = ("steady_mae", "mae", "trd", "current_rms_error")
_RANKED_BY = {"voltage": "MAE", "current": "current RMS error"}


def escaped(text: str) -> str:
    """Users' text as Markdown."""
    return re.sub(r"([\\`*_|<>\[\]$&])", r"\\\1", " ".join(text.split()))


def table(record: dict[str, Any], settings: Settings, markdown: bool) -> str:
    """`record` is what `Evaluation.to_dict` gives."""
    results, baseline, show = (
        record["policies"],
        record["policies"][record["baseline"]],
        escaped if markdown else str,
    )
    hidden = {"cost": settings.current_limit is None, "tripped": not settings.can_trip}
    hidden["midpoint_offset"] = settings.dc_link.capacitance is None
    hidden["guard_share"] = all(each["guard_share"] is None for each in results.values())
    rows = []
    if len(results) > 1:
        heading = f"rank by {'trips, then ' * settings.can_trip}{_RANKED_BY[settings.tracks]}"
        rows.append([heading, *(str(result["rank"]) for result in results.values())])
    for name in (name for name in _ORDER[settings.tracks] if not hidden.get(name)):
        marked = name not in ("tripped", "decision_time")
        cells = [
            cell(name, each[name], each["ci95"][name], marked and each["tripped"])
            for each in results.values()
        ]
        rows.append([METRICS[name].heading, *cells])
        if name in _PAIRED and len(results) > 1:
            cells = [
                "baseline"
                if each is baseline
                else cell(
                    name, **each["difference"][name], tripped=each["tripped"] or baseline["tripped"], sign="+"
                )
                for each in results.values()
            ]
            rows.append([f"{METRICS[name].heading.partition(' (')[0]}, paired difference", *cells])

    if any(carriers := [each["carrier_frequency"] for each in results.values()]):
        rows.append(["carrier (kHz)", *(f"{hertz / 1e3:g}" if hertz else "-" for hertz in carriers)])

    notes = [
        f"{label} runs behind {', '.join(each['wrappers'])}."
        for label, each in results.items()
        if each["wrappers"]
    ]
    notes += grouped(
        (label, note) for label, each in results.items() for note in (*remarks(each), *each["cautions"])
    )
    if settings.grid is not None:
        notes.append("TRD and the limits are taken over simulated cycles; this is no compliance test.")
    if any(each["tripped"] for each in results.values()):
        notes.insert(0, "† Includes tripped episodes, whose output counts as zero from the trip on.")
    style, alignment = "pipe" if markdown else "simple", ("left", *["right"] * len(results))
    text = tabulate(rows, ["", *map(show, results)], style, disable_numparse=True, colalign=alignment)
    return "\n\n".join([text, *map(show, notes)])


def grouped(notes: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a subject and a note, each note once, after all the subjects that it is about."""
    subjects: dict[str, list[str]] = {}
    for subject, note in dict.fromkeys(notes):
        subjects.setdefault(note, []).append(subject)
    return [f"{', '.join(about)}: {note}." for note, about in subjects.items()]


def cell(
    name: str, mean: float | None, ci95: list[float] | None, tripped: Any = False, sign: str = ""
) -> str:
    if mean is None:
        return "-"
    metric = METRICS[name]
    text = metric.text(mean, sign)
    if ci95 is not None and name in SHARES:  # its interval is lopsided
        text += f" [{metric.text(ci95[0])}, {metric.text(ci95[1])}]"
    elif ci95 is not None and name != "decision_time":  # the episodes share one timing
        text += f" ± {metric.text(ci95[1] - mean)}"
    return f"† {text}" if tripped else text


def as_csv(record: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    statistics = ("mean", "ci95_low", "ci95_high", "difference", "difference_low", "difference_high")
    trips = ("tripped_episodes", "baseline_tripped_episodes", "rank")
    source = ("baseline", "env", "seed", "episodes", "version")
    circumstances = ("observation_units", "carrier_frequency", "assumed", "cautions")
    writer.writerow(("policy", "metric", *statistics, *source, *trips, *circumstances))
    seeds, baseline = record["seeds"], record["policies"][record["baseline"]]
    run = (as_text(record["baseline"]), record["env"], seeds[0], len(seeds), record["version"])
    for label, result in record["policies"].items():
        standing = (result["tripped_episodes"], baseline["tripped_episodes"], result["rank"])
        how = (
            json.dumps(result["observation_units"]),
            result["carrier_frequency"],
            " ".join(result["assumed"]),
            as_text(" | ".join(" ".join(caution.split()) for caution in result["cautions"])),
        )
        for name in METRICS:
            difference, bounds = result["difference"][name].values()
            own = (result[name], *(result["ci95"][name] or ("", "")))
            compared = (difference, *(bounds or ("", "")))
            writer.writerow((as_text(label), name, *own, *compared, *run, *standing, *how))
    return text.getvalue()
