"""The `grid` and `grid-three-level` feature sets. Policy files name them, so they may never change.

One network scores the legs' 8 or 27 states, in the `Sector` of the voltage that the grid demands. Each state
then pays for the devices that it turns on, at a price that rises while the policy is over its budget.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._features.grid_observer import OBSERVER_MEMORY, Observed, Scales, leg_voltages, observe
from inverter_agents._features.sector import Folded, Sector
from inverter_agents._features.view import Measured, Terms, View, gate_of_mode, gates_of_vector, squash
from inverter_agents._programs.symbols import Value, clip, most, where
from inverter_gym.control import Nominal, UnsupportedCircuit


class Features(NamedTuple):
    """The network's inputs, in order. A `wide` one tells large values apart. What a plant lacks is 0."""

    error_span: Value  # the grid's current less its reference
    error_middle: Value
    error_span_wide: Value
    error_middle_wide: Value
    v_c_error_span: Value
    v_c_error_middle: Value
    v_c_error_span_wide: Value
    v_c_error_middle_wide: Value
    i1_error_span: Value
    i1_error_middle: Value
    i1_error_span_wide: Value
    i1_error_middle_wide: Value
    demand_span: Value  # over the link's voltage
    demand_middle: Value
    demand_slope_span: Value
    demand_slope_middle: Value
    reference_span: Value  # over the rated current
    reference_middle: Value
    last_gate_highest: Value
    last_gate_middle: Value
    last_gate_lowest: Value
    midpoint: Value
    midpoint_pull_span: Value  # its offset times the current: what a leg on the midpoint does to that offset
    midpoint_pull_middle: Value
    stiffness: Value  # L1 over the inductance up to the grid's source
    log_price: Value


class _Account(NamedTuple):
    """Of the switching. Memory is kept by phase, so each phase holds these."""

    gate: Value  # the command before the last
    log_price: Value  # the same in all phases


FEATURES, MEMORY = len(Features._fields), OBSERVER_MEMORY + len(_Account._fields)

_SCORE_PER_TURN_ON = 10.0  # at a price of 1
_TURN_ONS_PER_E_FOLD = 40.0  # so many beyond the budget raise the price e times; it settles in about a cycle
_LOG_PRICE_RANGE = (-2.0, 4.0)  # a quiet stretch saves up little, and a debt is hard to run up
_FORBIDDEN = 1e9  # the charge for going from rail to rail

# Each error's unit is what a period at full voltage does to it, over these. Its variance is then about 1.
_L_GAIN, _LCL_GAIN = 2.5, 0.5  # of the grid's current, behind each filter
_INNER_GAIN = 1.25  # of v_c and i1
_MIDPOINT_UNIT = 0.02  # of a rail

# What reinforcement minimises, against a squared error of 1. It is no part of a decision.
_COST_PER_TURN_ON = 4.0  # at a price of 1, which it then stays near
_MIDPOINT_COST = 0.12


def fields_read(nominal: Nominal) -> tuple[str, ...]:
    """Of `Measured`, by the places that i_ref, di_ref and v_mid have there."""
    sensed = ("i1", "i2", "v_c") if nominal.circuit.c else ("i1",)
    return (*sensed, *(["v_load"] if nominal.levels == 3 else []), "u_dc", "v_ref", "dv_ref", "last")


def _require_observable(nominal: Nominal) -> None:
    if nominal.delay > nominal.dt * (1 + 1e-9):
        raise UnsupportedCircuit(
            f"a learned grid policy allows for a delay of at most one control period, {1e6 * nominal.dt:g} "
            f"µs, and this one is {1e6 * nominal.delay:g} µs"
        )
    if nominal.circuit.c and "i2" in nominal.sensors.missing:
        raise UnsupportedCircuit(
            "behind an LCL filter a learned grid policy needs a sensor of i2; its stand-in is too rough"
        )


def view(nominal: Nominal, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> View:
    _require_observable(nominal)
    k = Scales(nominal)
    seen = observe(k, measured, [own[:OBSERVER_MEMORY] for own in memory])
    accounts = [_Account(*own[OBSERVER_MEMORY:]) for own in memory]
    turn_ons = sum(_turn_ons(nominal, old.gate, m.last) for old, m in zip(accounts, measured, strict=True))
    budget = nominal.switching_budget * nominal.devices * nominal.dt
    log_price = accounts[0].log_price + (turn_ons - budget) * (1 / _TURN_ONS_PER_E_FOLD)
    log_price = clip(log_price, *_LOG_PRICE_RANGE)
    price = _nearly_exp(log_price)

    sector = Sector([x.demand for x in seen.phases])
    features = _features(k, measured, seen, sector, log_price)
    terms = Terms(
        _charges(nominal, sector.sort([m.last for m in measured]), price),
        _peaks(k, measured, seen, sector),
        _squared_error(k, measured, seen)
        + _MIDPOINT_COST * _midpoint(nominal, measured) * _midpoint(nominal, measured)
        + _COST_PER_TURN_ON * price * turn_ons,
    )
    return View(
        [list(features)],
        [[*own, *_Account(m.last, log_price)] for own, m in zip(seen.memory, measured, strict=True)],
        lambda choices: sector.unsort(gates_of_vector(choices[0], nominal.levels)),
        terms,
    )


def _nearly_exp(x: Value) -> Value:
    """(1 + x/8)⁸, since a program has no exponential."""
    power = 1.0 + x * (1 / 8)
    for _ in range(3):
        power = power * power
    return power


def _turn_ons(nominal: Nominal, before: Value, after: Value) -> Value:
    """Of one leg's devices, between two gates."""
    return abs(after - before) * (0.5 if nominal.levels == 2 else 1.0)


def _gates(nominal: Nominal) -> list[float]:
    """Those that a leg can take, in the order of its modes."""
    return [gate_of_mode(float(mode)) for mode in range(nominal.levels)]


def _charges(nominal: Nominal, lasts: Sequence[Value], price: Value) -> list[Value]:
    """What each choice loses of its score, from the sorted last gates."""

    def charge(last: Value, gate: float) -> Value:
        steps = _turn_ons(nominal, last, gate)
        paid = steps * (_SCORE_PER_TURN_ON * price)
        return where(steps - 1.5, _FORBIDDEN, paid) if nominal.levels == 3 and gate else paid

    legs = [[charge(last, gate) for gate in _gates(nominal)] for last in lasts]
    return list(map(sum, itertools.product(*legs)))


def _peaks(k: Scales, measured: Sequence[Measured], seen: Observed, sector: Sector) -> list[Value]:
    """For each choice, the greatest |i1| at the end of its period, through the least L1 that is allowed."""
    per_henry = k.dt / (k.circuit.l1 * (1.0 - k.nominal.spread.l1)) if k.has_capacitor else seen.per_henry
    undriven = []  # each i1 at that time, if the legs gave no voltage in that period
    for m, x, leg in zip(measured, seen.phases, leg_voltages(k.nominal, measured), strict=True):
        if k.has_capacitor:
            midway = m.v_c + (m.i1 - m.i2) * (0.5 * k.ahead * k.per_farad)
            start = m.i1 + (leg - midway) * (k.ahead * per_henry)
            undriven.append(
                start - (midway + (start - m.i2) * (0.5 * (1 + k.ahead) * k.per_farad)) * per_henry
            )
        else:
            reference = m.i_ref + (k.ahead + 1) * k.dt * m.di_ref
            undriven.append(reference + x.error - x.demand * per_henry)
    currents, step, peaks = sector.sort(undriven), measured[0].u_dc * per_henry, []
    for gates in itertools.product(_gates(k.nominal), repeat=3):
        shares = [(3 * gate - sum(gates)) / 3 for gate in gates]
        a, b, c = (abs(current + step * share) for current, share in zip(currents, shares, strict=True))
        peaks.append(most(most(a, b), c))
    return peaks


def _per_error(k: Scales, link: Value, seen: Observed) -> Value:
    """One over the unit of the current's error. In it, a weak grid's smaller ripple looks the same."""
    if not k.has_capacitor:
        return _L_GAIN / (link * seen.per_henry)
    return _LCL_GAIN / (link * seen.per_henry * (k.dt / k.circuit.l1 * k.per_farad))


def _squared_error(k: Scales, measured: Sequence[Measured], seen: Observed) -> Value:
    """Its mean over the phases and the delay, in the features' units."""
    per_error = _per_error(k, k.link(measured[0].u_dc), seen)
    ends = [(x.present_error * per_error, x.error * per_error) for x in seen.phases]
    return sum(start * start + start * end + end * end for start, end in ends) * (1 / 9)


def _midpoint(nominal: Nominal, measured: Sequence[Measured]) -> Value:
    return measured[0].v_mid * (1 / (_MIDPOINT_UNIT * nominal.circuit.u_dc)) if nominal.levels == 3 else 0.0


def _features(
    k: Scales, measured: Sequence[Measured], seen: Observed, sector: Sector, log_price: Value
) -> Features:
    def fold(values: Sequence[Value], unit: Value) -> Folded:
        """With both parts in the same measure."""
        span, middle = sector.fold(values, unit)
        return Folded(span * (1 / math.sqrt(3)), middle)

    def near_and_wide(values: Sequence[Value], unit: Value, reach: float) -> list[Value]:
        parts = fold(values, unit)
        return [
            *(clip(part, -6.0, 6.0) for part in parts),
            *(4.0 * squash(part * (1 / reach)) for part in parts),
        ]

    xs, link = seen.phases, k.link(measured[0].u_dc)
    per_ampere = (_INNER_GAIN * k.circuit.l1 / k.dt) / link
    per_volt = per_ampere * (k.circuit.c / k.dt)
    demand = fold([x.demand for x in xs], 1.0 / link)
    reference = fold([m.i_ref for m in measured], 1 / k.nominal.rated_current)
    midpoint = 4.0 * squash(0.25 * sector.flip * _midpoint(k.nominal, measured))
    # The bare numbers only scale, shift and limit each feature, so that in operation it spans a few units.
    return Features._make(
        [
            *near_and_wide([x.error for x in xs], _per_error(k, link, seen), 15.0),
            *near_and_wide([x.v_c_error for x in xs], per_volt, 6.0),
            *near_and_wide([x.i1_error for x in xs], per_ampere, 6.0),
            clip(6.0 * demand.span - 5.0, -6.0, 6.0),
            clip(6.0 * demand.middle - 1.5, -6.0, 6.0),
            *(clip(part, -4.0, 4.0) for part in fold([x.demand_change for x in xs], 1 / k.turns[0] / link)),
            *(1.5 * part for part in reference),
            *sector.sort([m.last for m in measured]),
            midpoint,
            *(1.5 * midpoint * part for part in reference),
            3.0 * seen.per_henry * (k.circuit.l1 / k.dt) - 1.0,
            log_price,
        ]
    )
