"""What the grid asks of the inverter, and how far the filter is from that, beyond the delay.

A grid's current follows its reference if the voltage that drives it is the *needed* one. That is v_c behind
an LCL filter, and the leg's behind an L filter. The current alone shows the needed voltage and the inductance
up to the grid's source, so neither the chopped v_out nor L2's tolerance enters them.

Stored weights depend on every constant here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverter_agents._features.view import Measured
from inverter_agents._programs.symbols import Value, clip, least, where
from inverter_gym.control import Nominal

# Variances of what changes unforeseen in a period, in those of the sensor's noise as a flux.
_CURRENT_DRIFT = 0.2
_VOLTAGE_DRIFTS = {1: 1e-3, 5: 5e-5, 7: 5e-5}  # by order: a sag is sudden, and background harmonics stay
_RICCATI_STEPS = 1000  # the gains have settled long before

# The fit of the inductance.
_FORGETTING = 0.999  # it remembers about 1,000 periods
_GAIN_RANGE = (0.05, 2.0)  # the told inductance over the true one; a weak grid adds several times the first
_PRIOR = 0.0025  # the told inductance's weight, in `Scales.ampere` squared: a few periods outweigh it

_LINK_RANGE = (0.1, 10.0)  # of the nominal u_dc: a dead link or sensor must not make the features infinite
_DRIVEN_FROM = 2  # the first sample after a period in which the legs were not off


class Scales:
    """The nominal circuit, as what one control period does to it."""

    def __init__(self, nominal: Nominal) -> None:
        self.nominal, self.circuit, self.dt = nominal, nominal.circuit, nominal.dt
        circuit = nominal.circuit
        self.has_capacitor = circuit.c > 0
        # What lies between the driving voltage and the grid, as far as it is told.
        self.inductance = circuit.l2 + circuit.l_line + (0.0 if self.has_capacitor else circuit.l1)
        self.inductance = self.inductance or circuit.l1  # the grid's own is all, and only the fit knows it
        self.ampere = nominal.ampere_step
        self.per_farad = self.dt / circuit.c if self.has_capacitor else 0.0
        self.omega = 2 * math.pi * nominal.reference.frequency
        self.ahead = min(nominal.delay / self.dt, 1.0)  # in periods
        self.first_sight = 0 if self.has_capacitor else _DRIVEN_FROM  # the sample that first shows the grid
        self.turns = [order * self.omega * self.dt for order in _VOLTAGE_DRIFTS]  # radians in a period

    def link(self, u_dc: Value) -> Value:
        """The measured rail, in V."""
        return clip(u_dc, *(share * self.circuit.u_dc for share in _LINK_RANGE))


class _Memory(NamedTuple):
    """One phase at the previous sample. The needed voltage's waves follow it."""

    age: Value  # samples since the start, until it no longer matters
    current: Value  # the grid's
    filtered: Value  # that with less noise
    change: Value  # of the current, over the period before
    drive: Value  # the driving voltage's mean over that period
    source: Value  # v_c, or the leg's voltage under the last command
    charging: Value  # the capacitor's current
    xy: Value  # the sums of the fit
    xx: Value


OBSERVER_MEMORY = len(_Memory._fields) + 2 * len(_VOLTAGE_DRIFTS)


class _Wave(NamedTuple):
    """One order of the needed voltage, in V."""

    value: Value
    quadrature: Value  # a quarter of its cycle ahead

    def turned(self, angle: float) -> "_Wave":
        cos, sin = math.cos(angle), math.sin(angle)
        return _Wave(cos * self.value + sin * self.quadrature, cos * self.quadrature - sin * self.value)


class Estimate(NamedTuple):
    """One phase at the instant when the next action will begin, in A and V."""

    error: Value  # of the grid's current
    present_error: Value  # the same at the sample
    v_c_error: Value  # against the needed voltage; 0 with an L filter, as is the next
    i1_error: Value
    demand: Value  # the leg's voltage that would keep all errors at zero while that action holds
    demand_change: Value  # in a period


class Observed(NamedTuple):
    phases: list[Estimate]
    per_henry: Value  # the period over the inductance up to the grid's source
    memory: list[list[Value]]


def without_mean(values: Sequence[Value]) -> list[Value]:
    """Three wires feel no mean of the phases."""
    mean = sum(values) * (1 / 3)
    return [value - mean for value in values]


def leg_voltages(nominal: Nominal, measured: Sequence[Measured]) -> list[Value]:
    """Under the last command, less their mean."""
    v_mid = measured[0].v_mid if nominal.levels == 3 else 0.0
    return without_mean([m.last * measured[0].u_dc - abs(m.last) * v_mid for m in measured])


def observe(k: Scales, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> Observed:
    """Learn from the period that has passed, then look across the delay. Each sequence has three phases."""
    kept = len(_Memory._fields)
    olds = [_Memory(*own[:kept]) for own in memory]
    old_waves = [list(map(_Wave, own[kept::2], own[kept + 1 :: 2])) for own in memory]
    age, legs = olds[0].age, leg_voltages(k.nominal, measured)
    currents = without_mean([m.i2 if k.has_capacitor else m.i1 for m in measured])
    sources = without_mean([m.v_c for m in measured]) if k.has_capacitor else legs
    samples = [
        _take_in(k, age, *phase) for phase in zip(measured, currents, sources, olds, old_waves, strict=True)
    ]

    prior = _PRIOR * k.ampere**2
    gain = (sum(now.xy for now in samples) + prior) / (sum(now.xx for now in samples) + prior)
    per_henry = clip(gain, *_GAIN_RANGE) * (k.dt / k.inductance)

    gains, phases, following = _kalman_gains(k.turns), [], []
    firsts = _first_waves(k, per_henry, age, measured, samples)
    for m, leg, old, now, waves, first in zip(measured, legs, olds, samples, old_waves, firsts, strict=True):
        filtered, waves = _follow(k, gains, per_henry, age, m, old, now, waves)
        waves[0] = _Wave(*(where(age - k.first_sight, *pair) for pair in zip(waves[0], first, strict=True)))
        now = now._replace(filtered=filtered)
        phases.append(_look_ahead(k, per_henry, m, leg, now, waves))
        following.append([*now, *(part for wave in waves for part in wave)])
    return Observed(phases, per_henry, following)


def _take_in(
    k: Scales, age: Value, m: Measured, current: Value, source: Value, old: _Memory, waves: Sequence[_Wave]
) -> _Memory:
    """The newest sample, and its part in the fit of how a change of the drive bends the current."""
    charging = m.i1 - m.i2 if k.has_capacitor else 0.0
    if k.has_capacitor:  # v_c runs along a parabola
        drive = 0.5 * (source + old.source) - (charging - old.charging) * (k.per_farad / 12)
    else:
        drive = k.ahead * old.source + (1 - k.ahead) * source
    change = current - old.current
    bend = (drive - old.drive - _change(k, waves)) * (k.dt / k.inductance)
    x = where(age - _DRIVEN_FROM, bend, 0.0)
    xy, xx = _FORGETTING * old.xy + x * (change - old.change), _FORGETTING * old.xx + x * x
    older = least(age + 1.0, _DRIVEN_FROM + 1.0)
    return _Memory(older, current, current, change, drive, source, charging, xy, xx)


def _change(k: Scales, waves: Sequence[_Wave]) -> Value:
    """Of the needed voltage in a period."""
    return sum(turn * wave.quadrature for turn, wave in zip(k.turns, waves, strict=True))


def _first_waves(
    k: Scales, per_henry: Value, age: Value, measured: Sequence[Measured], samples: Sequence[_Memory]
) -> list[_Wave]:
    """The fundamental from one sample alone, taken to be balanced. It is 0 until that can show it."""
    voltages = [now.source for now in samples]
    if not k.has_capacitor:
        drops = [(now.change - k.dt * m.di_ref) / per_henry for m, now in zip(measured, samples, strict=True)]
        voltages = [
            where(age - (_DRIVEN_FROM - 1), now.drive - drop, 0.0)
            for now, drop in zip(samples, drops, strict=True)
        ]
    angles = np.radians(k.nominal.reference.angles)
    weights = (2 / 3 * np.sin(angles - angles[:, None])).tolist()
    return [
        _Wave(own, sum(weight * voltage for weight, voltage in zip(row, voltages, strict=True)))
        for own, row in zip(voltages, weights, strict=True)
    ]


def _kalman_gains(turns: Sequence[float]) -> list[float]:
    """A settled filter's, for the current and then each wave's two parts. The current is taken as a flux."""
    size = 1 + 2 * len(turns)
    transition = np.eye(size)
    for at, turn in zip(range(1, size, 2), turns, strict=True):
        cos, sin = math.cos(turn), math.sin(turn)
        transition[at : at + 2, at : at + 2] = [[cos, sin], [-sin, cos]]
        transition[0, at : at + 2] = -0.5 * (1 + cos), -0.5 * sin
    covariance = drifts = np.diag([_CURRENT_DRIFT, *np.repeat(list(_VOLTAGE_DRIFTS.values()), 2)])
    for _ in range(_RICCATI_STEPS):
        gains = covariance[0] / (covariance[0, 0] + 1)
        covariance = transition @ (covariance - np.outer(gains, covariance[0])) @ transition.T + drifts
    return gains.tolist()


def _follow(
    k: Scales,
    gains: Sequence[float],
    per_henry: Value,
    age: Value,
    m: Measured,
    old: _Memory,
    now: _Memory,
    old_waves: Sequence[_Wave],
) -> tuple[Value, list[_Wave]]:
    """The filtered current and the needed voltage, corrected by how the current missed its prediction."""
    waves = [wave.turned(turn) for wave, turn in zip(old_waves, k.turns, strict=True)]
    needed = 0.5 * sum(wave.value for wave in (*old_waves, *waves))
    reference_change = k.dt * m.di_ref + (0.5 * k.turns[0] ** 2) * m.i_ref
    predicted = old.filtered + reference_change + per_henry * (now.drive - needed)
    surprise = where(age - max(k.first_sight, _DRIVEN_FROM - 1), now.current - predicted, 0.0)
    flux = surprise / per_henry
    corrected = [
        _Wave(wave.value + direct * flux, wave.quadrature + across * flux)
        for wave, direct, across in zip(waves, gains[1::2], gains[2::2], strict=True)
    ]
    return now.current - (1 - gains[0]) * surprise, corrected


def _look_ahead(
    k: Scales, per_henry: Value, m: Measured, leg: Value, now: _Memory, waves: Sequence[_Wave]
) -> Estimate:
    """Carry one phase's errors across the delay, during which the last command still holds."""
    circuit, change = k.circuit, _change(k, waves)
    needed, present = sum(wave.value for wave in waves), now.filtered - m.i_ref
    demand = needed
    if k.has_capacitor:  # L1 carries the reference and the capacitor's current
        curvature = sum(turn**2 * wave.value for turn, wave in zip(k.turns, waves, strict=True))
        demand = needed + circuit.l1 * m.di_ref + circuit.r1 * m.i_ref
        demand = demand - curvature * (circuit.l1 * circuit.c / k.dt**2)
    surplus = leg - demand - (0.5 * k.ahead) * change
    coming = demand + (k.ahead + 0.5) * change
    if not k.has_capacitor:
        return Estimate(present + k.ahead * per_henry * surplus, present, 0.0, 0.0, coming, change)

    half = 0.5 * k.ahead * k.per_farad
    i1_error = m.i1 - m.i_ref - change * (circuit.c / k.dt)
    midway = now.source - needed + (i1_error - present) * half
    i1_error = i1_error + (surplus - midway) * (k.ahead * k.dt / circuit.l1)
    error = present + k.ahead * per_henry * midway
    return Estimate(error, present, midway + (i1_error - error) * half, i1_error, coming, change)
