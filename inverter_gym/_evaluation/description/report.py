"""A circuit's description as a record, and as text."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from tabulate import tabulate

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.description import values
from inverter_gym._evaluation.description.figures import figures_of
from inverter_gym._evaluation.description.grid_words import grid_in_words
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
    figures, far_end = figures_of(settings), "grid" if settings.grid else "load"
    record = {
        "version": __version__,
        "env": scenario.id,
        "episode": scenario.steps * settings.dt,
        "settings": values.resolved_values(settings, scenario.kwargs, own),
        far_end: {
            "value": scenario.kwargs.get(far_end),
            "source": values.far_end_source(far_end, config, own),
            "in_words": grid_in_words(settings.grid) if settings.grid else values.loads_in_words(settings),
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
        words = values.shown(name, entry["value"], "A" if "grid" in record else "V")
        unbroken = f"{key} {words}".replace(" ", _GLUE) if section else words
        sections.setdefault(section or key, {}).setdefault(entry["source"], []).append(unbroken)
    for section, sources in sections.items():
        for source in (values.USER, values.SCENARIO, values.PAPER):
            if source in sources:
                yield [section, source, ", ".join(sources[source])]
    far_end = "grid" if "grid" in record else "load"
    for line in record[far_end]["in_words"]:
        yield [far_end, record[far_end]["source"], line]


def _figures(record: dict[str, Any]) -> Iterator[list[str]]:
    figures, rate = record["figures"], record["settings"]["control_rate"]["value"]

    def figure(name: str, unit: str, phrase: str = "{}") -> str:
        return "" if figures[name] is None else phrase.format(quantity(figures[name], unit))

    def extent(name: str, unit: str) -> str:
        return values.span(figures[name][0], figures[name][1], unit)

    if "grid" in record:
        yield ["rated current", f"{figure('rated_current', 'A')} peak"]
        if any(figures["grid_inductance"]):
            yield ["grid's inductance", f"{extent('grid_inductance', 'H')}, which controllers are not told"]
        if figures["grid_resonance"]:
            yield ["resonance", f"{extent('grid_resonance', 'Hz')}, the lower on a weak grid"]
    else:
        shorted = figure("shorted_resonance", "Hz", "; {} into a short or a conducting rectifier")
        yield ["resonance", f"{figure('resonance', 'Hz')} without load{shorted}"]
        yield ["filter impedance", figure("impedance", "Ω")]
    yield ["modulation", f"the reference's peak is {figures['modulation']:.0%} of one rail"]
    saturated = figure("saturated_current_step", "A", " ({} with L1 saturated)")
    moved = figure("voltage_step", "V", ", and that current moves the output by {} in another")
    step = f"{figure('current_step', 'A')}{saturated}{moved}"
    yield ["one period", f"one rail for {quantity(1 / rate, 's')} moves i1 by {step}"]
    beyond = figure("voltage_ripple", "V", "{} at the output, peak to peak, without load")
    beyond += figure("grid_ripple", "A", "{} into the stiffest grid, peak to peak")
    yield ["ripple with PWM", f"up to {figure('current_ripple', 'A')} in L1 and {beyond}"]
    carrier = record["settings"]["carrier_frequency"]["value"]
    yield [
        "switching with PWM",
        f"{figure('pwm_switching', 'Hz')}, on a carrier of {quantity(carrier, 'Hz')}",
    ]
    if "grid" in record:
        yield ["switching without PWM", "our controllers take the same as their budget"]
        return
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
