"""The `universal-three-wire` feature set. Policy files name it, so it may never change.

Its quantities are folded into one `Sector`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._features.observer import OBSERVER_MEMORY, Estimate, Scales, observe
from inverter_agents._features.sector import Sector
from inverter_agents._features.view import Measured, View, gates_of_vector, squash
from inverter_agents._programs.symbols import Value, clip, where
from inverter_gym.control import Nominal


class Features(NamedTuple):
    """The network's inputs for one inverter, in order. A `wide` one tells large values apart."""

    error_span: Value  # v_out less its reference
    error_middle: Value
    error_span_wide: Value
    error_middle_wide: Value
    current_error_span: Value  # the capacitor's current less what the reference's slope needs
    current_error_middle: Value
    current_error_span_wide: Value
    current_error_middle_wide: Value
    reference_span: Value  # over the link's voltage
    reference_middle: Value
    last_gate_span: Value
    last_gate_middle: Value
    last_gate_sum: Value  # tells the two zero vectors apart
    i2_span: Value
    i2_middle: Value
    i2_change_span: Value  # over the last period
    i2_change_middle: Value
    headroom: Value  # the reference's span less the load's, or less `_Memory.onset` while no current flows
    reference_slope_span: Value
    line_coupling: Value  # see `Scales`


class _Memory(NamedTuple):
    """What is known of the load. Memory is kept by phase, so each phase holds one of these."""

    onset: Value  # the span of v_load at which a bridge last began to conduct, in volts
    conducting: Value  # 1 while the load draws current, else 0
    unused: Value = 0.0


FEATURES, MEMORY = len(Features._fields), OBSERVER_MEMORY + 1

_CONDUCTS_FROM = 7  # the span of i2, in standard deviations of the noise, so that noise alone is no load


def view(nominal: Nominal, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> View:
    k = Scales(nominal)
    xs = observe(k, measured, [own[:OBSERVER_MEMORY] for own in memory])
    sector = Sector([x.v_ref for x in xs])
    features, load = _features(k, measured, xs, sector, _Memory(*(own[OBSERVER_MEMORY] for own in memory)))
    following = [[*x.memory, own] for x, own in zip(xs, load, strict=True)]
    return View([list(features)], following, lambda choices: sector.unsort(gates_of_vector(choices[0], 2)))


def _units(k: Scales, link: Value, xs: Sequence[Estimate]) -> tuple[Value, Value]:
    """Per ampere and per volt of what a period does, with the actual link and the phases' mean parts."""
    per_ampere = 3.0 / (link * k.ampere * sum(x.l1_gain for x in xs))
    return per_ampere, per_ampere * (3 * k.circuit.c / k.dt) / sum(x.c_gain for x in xs)


def _follow_load(k: Scales, i2_span: Value, level: Value, old: _Memory) -> _Memory:
    """`i2_span` is in the features' units, and `level` is the span of v_load in volts."""
    conducting = where(i2_span - _CONDUCTS_FROM * k.ampere_noise / k.ampere, 1.0, 0.0)
    return _Memory(where(conducting - old.conducting, level, old.onset), conducting)


def _features(
    k: Scales, measured: Sequence[Measured], xs: Sequence[Estimate], sector: Sector, old: _Memory
) -> tuple[Features, _Memory]:
    circuit, fold, link = k.circuit, sector.fold, k.link(measured[0].u_dc)
    per_ampere, per_volt = _units(k, link, xs)
    drops = [m.v_out - m.v_c if circuit.l2 else 0.0 for m in measured]
    error = fold([x.v_c + drop - x.v_ref for x, drop in zip(xs, drops, strict=True)], per_volt)
    current = fold([x.i1 - x.i2 - x.dv_ref * circuit.c / x.c_gain for x in xs], per_ampere)
    drawn, growth = fold([x.i2 for x in xs], per_ampere), fold([x.i2_change for x in xs], per_ampere)
    reference = fold([x.v_ref for x in xs])
    level = fold([m.v_load for m in measured]).span
    load = _follow_load(k, drawn.span, level, old)
    gates = [m.last for m in measured]
    # The bare numbers only scale, shift and limit each feature, so that in operation it spans a few units.
    features = Features(
        error_span=clip(1.2 * error.span, -6.0, 6.0),
        error_middle=clip(2.0 * error.middle, -6.0, 6.0),
        error_span_wide=4.0 * squash(0.05 * error.span),
        error_middle_wide=4.0 * squash(0.05 * error.middle),
        current_error_span=clip(1.2 * current.span, -6.0, 6.0),
        current_error_middle=clip(2.0 * current.middle, -6.0, 6.0),
        current_error_span_wide=4.0 * squash(0.1 * current.span),
        current_error_middle_wide=4.0 * squash(0.1 * current.middle),
        reference_span=reference.span / link * (3 / circuit.u_dc) - 3.5,
        reference_middle=reference.middle / link * (6 / circuit.u_dc) - 1.0,
        last_gate_span=fold(gates).span,
        last_gate_middle=fold(gates).middle,
        last_gate_sum=sector.flip * sum(gates) * 0.5,
        i2_span=3.0 * squash(0.3 * drawn.span),
        i2_middle=2.0 * squash(drawn.middle),
        i2_change_span=clip(3.0 * growth.span, -4.0, 4.0),
        i2_change_middle=clip(3.0 * growth.middle, -4.0, 4.0),
        headroom=2.0 * squash(0.2 * (reference.span - where(load.conducting, level, load.onset)) * per_volt),
        reference_slope_span=clip(fold([x.dv_ref for x in xs], per_volt).span * k.dt, -3.0, 3.0),
        line_coupling=3.0 * k.line_coupling - 2.0,
    )
    return features, load
