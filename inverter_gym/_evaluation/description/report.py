"""A circuit's description as a record, and as text."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from tabulate import tabulate

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.description import values
from inverter_gym._evaluation.description.figures import figures_of
from inverter_gym._evaluation.description.suitability import CAUTION, POOR, REFUSES, SUITS, verdict_on
from inverter_gym._evaluation.description.values import quantity
from inverter_gym._evaluation.tables import grouped
from inverter_gym._policies.registry import list_policies
from inverter_gym._support.cautions import collected
from inverter_gym._support.plain import as_json
from inverter_gym._support.version import __version__

_WIDTH = 100
_GLUE = "\N{NO-BREAK SPACE}"  # keeps a key on one line with its value
_VERDICTS = {
    SUITS: "Policies that suit it",
    CAUTION: "Policies that run, with a caution",
    POOR: "Policies that run, but do badly here",
    REFUSES: "Policies that cannot run it",
}


def describe(env: str, config: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """`config` is as for `evaluate`, and `own` holds those of its values that the user gave, undotted."""
    scenario, cautions = collected(Scenario.resolve, env, config)
    with cautions.collect():
        settings = scenario.make(1).settings
    figures = figures_of(settings)
    record = {
        "version": __version__,
        "env": scenario.id,
        "episode": scenario.steps * settings.dt,
        "settings": values.resolved_values(settings, scenario.kwargs, own),
        "load": {
            "value": scenario.kwargs.get("load"),
            "source": values.load_source(config, own),
            "in_words": values.loads_in_words(settings),
        },
        "figures": asdict(figures),
        "cautions": list(cautions),
        "policies": {name: verdict_on(name, scenario, figures, cautions) for name in list_policies()},
    }
    return as_json(record)


def as_text(record: dict[str, Any]) -> str:
    parts = [
        f"{record['env']}, in episodes of {quantity(record['episode'], 's')}. Each value is from you, from "
        "the scenario, or else the default, which describes the paper's ideal system.",
        _table(_settings(record), ["setting", "from", "value"]),
        *(textwrap.fill(f"Caution: {caution}.", _WIDTH) for caution in record["cautions"]),
        "What follows from the nominal values",
        _table(_figures(record), []),
    ]
    for verdict, heading in _VERDICTS.items():
        if lines := _policies(record["policies"], verdict):
            parts.append("\n".join([f"{heading}:", *lines]))
        elif verdict == SUITS:
            parts.append("No policy suits it without reservation.")
    return "\n\n".join(parts)


def _table(rows: Iterator[list[str]], headings: list[str]) -> str:
    wrapped = [[*row[:-1], textwrap.fill(row[-1], _WIDTH - 30).replace(_GLUE, " ")] for row in rows]
    return tabulate(wrapped, headings, "simple" if headings else "plain", disable_numparse=True)


def _settings(record: dict[str, Any]) -> Iterator[list[str]]:
    """A row for each section and source, so that what was inherited stands together."""
    sections: dict[str, dict[str, list[str]]] = {}
    for name, entry in record["settings"].items():
        section, _, key = name.rpartition(".")
        words = values.shown(name, entry["value"])
        unbroken = f"{key} {words}".replace(" ", _GLUE) if section else words
        sections.setdefault(section or key, {}).setdefault(entry["source"], []).append(unbroken)
    for section, sources in sections.items():
        for source in (values.USER, values.SCENARIO, values.PAPER):
            if source in sources:
                yield [section, source, ", ".join(sources[source])]
    for line in record["load"]["in_words"]:
        yield ["load", record["load"]["source"], line]


def _figures(record: dict[str, Any]) -> Iterator[list[str]]:
    figures, rate = record["figures"], record["settings"]["control_rate"]["value"]

    def figure(name: str, unit: str, phrase: str = "{}") -> str:
        return "" if figures[name] is None else phrase.format(quantity(figures[name], unit))

    shorted = figure("shorted_resonance", "Hz", "; {} into a short or a conducting rectifier")
    yield ["resonance", f"{figure('resonance', 'Hz')} without load{shorted}"]
    yield ["filter impedance", figure("impedance", "Ω")]
    yield ["modulation", f"the reference's peak is {figures['modulation']:.0%} of one rail"]
    saturated = figure("saturated_current_step", "A", " ({} with L1 saturated)")
    yield [
        "one period",
        f"one rail across L1 for {quantity(1 / rate, 's')} moves i1 by {figure('current_step', 'A')}"
        f"{saturated}, and that current moves the output by {figure('voltage_step', 'V')} in another",
    ]
    yield [
        "ripple with PWM",
        f"up to {figure('current_ripple', 'A')} in L1 and {figure('voltage_ripple', 'V')} at the output, "
        "peak to peak, without load",
    ]
    yield ["switching with PWM", f"{figure('pwm_switching', 'Hz')}, the carrier's frequency"]
    low, high = (quantity(hertz, "Hz", 2) for hertz in figures["direct_switching"])
    yield [
        "switching without PWM",
        f"about {low} to {high} for a search that tracks well. The {quantity(rate, 'Hz')} control rate is "
        "how often it decides, and most decisions leave a switch as it is",
    ]


def _policies(policies: dict[str, dict[str, Any]], verdict: str) -> list[str]:
    """Each reason once, after all the policies that it is about."""
    reasons = (
        (name, reason)
        for name, entry in policies.items()
        if entry["verdict"] == verdict
        for reason in entry["reasons"] or ["by PWM" if entry["action"] == "duty" else "without PWM"]
    )
    bullets = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False)
    return [bullets.fill(line) for line in grouped(reasons)]
