"""The filter's state beneath the noise and beyond the delay, for the feature sets that scale themselves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._features.glitches import AMPERE_STEPS, VOLT_STEPS, charge_explained, explained
from inverter_agents._features.view import Measured, rail
from inverter_agents._programs.symbols import Value, clip, where
from inverter_gym.control import Nominal

OBSERVER_MEMORY = 10
_FORGETTING, _DRIFT = 0.999, 0.03
_DEVIATIONS = 8.0  # of a sensor's noise, by which a sound sample may miss in `explained`


class Scales:
    """What one step at full voltage does to the nominal filter, which is the unit of every feature."""

    def __init__(self, nominal: Nominal) -> None:
        self.nominal, self.circuit, self.dt = nominal, nominal.circuit, nominal.dt
        self.ampere = self.circuit.u_dc * self.dt / self.circuit.l1
        self.volt = self.ampere * self.dt / self.circuit.c
        self.omega = 2 * math.pi * nominal.reference.frequency
        self.ahead = min(nominal.delay / self.dt, 1.0)  # in periods; no longer delay is compensated
        self.l_out = self.circuit.l2 + self.circuit.l_line
        self.l2_share = self.circuit.l2 / self.l_out if self.l_out else 0.0
        # How readily the line's current follows the capacitor's voltage, from 0 to 1.
        self.line_coupling = 1 / (1 + 0.02 * self.l_out * self.circuit.c / self.dt**2)
        self.volt_noise = math.hypot(nominal.noise.voltage, 0.05 * self.volt)
        self.ampere_noise = math.hypot(nominal.noise.current, 0.004 * self.ampere)


class Estimate(NamedTuple):
    """One phase at the instant when the next action will begin; `present` is v_c now."""

    i1: Value
    i2: Value
    v_c: Value
    v_ref: Value
    dv_ref: Value
    present: Value
    i2_change: Value  # over the last period
    l1_gain: Value  # the nominal parts over the true ones
    c_gain: Value
    memory: list[Value]


def _fit(xy: Value, xx: Value, x: Value, y: Value, prior: float) -> tuple[Value, Value, Value]:
    xy, xx = _FORGETTING * xy + x * y, _FORGETTING * xx + x * x
    return xy, xx, clip((xy + prior) / (xx + prior), 0.5, 2.0)


def _rises(
    k: Scales,
    measured: Sequence[Measured],
    gates: Sequence[Value],
    currents: Sequence[Value],
    voltages: Sequence[Value],
) -> list[Value]:
    """What a period under these gates adds to each i1, through the nominal L1."""
    drives = [
        rail(gate, current) * each.u_dc - voltage - k.circuit.r1 * current
        for each, gate, current, voltage in zip(measured, gates, currents, voltages, strict=True)
    ]
    star = sum(drives) * (k.nominal.three_wire / 3)
    return [(drive - star) * (k.dt / k.circuit.l1) for drive in drives]


def _flowing(k: Scales, gate: Value, current: Value, rise: Value) -> Value:
    """For what share of the period a current flows: in a diode, only until it dies."""
    if k.nominal.three_wire:
        return 1.0
    dying = clip(abs(current) / (abs(rise) + 1e-6 * k.ampere), 0.0, 1.0) * (k.nominal.off_mode == "diodes")
    return where(abs(gate), 1.0, dying)


def observe(k: Scales, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> list[Estimate]:
    nominal, per_farad = k.nominal, k.dt / k.circuit.c
    started, old_i1, old_i2, old_v_c, old_filtered, old_last, l1_xy, l1_xx, c_xy, c_xx = zip(
        *memory, strict=True
    )
    drift, noise = _DRIFT * k.volt, nominal.noise.voltage
    trust = 2 * drift / (drift + math.hypot(drift, 2 * noise))  # a settled Kalman filter's
    acted = old_last if k.ahead >= 0.5 else [each.last for each in measured]
    past = _rises(
        k,
        measured,
        acted,
        old_i1,
        [0.5 * (each.v_c + old) for each, old in zip(measured, old_v_c, strict=True)],
    )

    i1_tolerance = AMPERE_STEPS * k.ampere + _DEVIATIONS * nominal.noise.current
    v_c_tolerance = VOLT_STEPS * k.volt + _DEVIATIONS * noise
    fits, filtered = [], []
    for n, each in enumerate(measured):
        driven = started[n] * past[n] * (1.0 if nominal.three_wire else abs(acted[n]))
        i1_change, v_c_change = each.i1 - old_i1[n], each.v_c - old_v_c[n]
        uncut = 1.0 if nominal.off_mode == "diodes" else abs(acted[n])  # 0 where the paper's reset has cut i1
        mean_i1 = (0.5 * uncut) * (old_i1[n] + each.i1)
        sound = charge_explained(mean_i1, old_i2[n], each.i2, per_farad, v_c_change, v_c_tolerance)
        sound *= explained(driven, uncut * i1_change, i1_tolerance)
        l1_fit = _fit(l1_xy[n], l1_xx[n], sound * driven, i1_change, 0.03 * k.ampere**2)
        through = (old_i1[n] + each.i1) * _flowing(k, acted[n], old_i1[n], l1_fit[2] * past[n])
        charged = started[n] * (through - old_i2[n] - each.i2) * (0.5 * per_farad)
        c_fit = _fit(c_xy[n], c_xx[n], sound * charged, v_c_change, 200 * noise**2 + k.volt**2)
        surprise = clip(
            each.v_c - old_filtered[n] - c_fit[2] * charged, -3.5 * k.volt_noise, 3.5 * k.volt_noise
        )
        fits.append((l1_fit, c_fit))
        filtered.append(each.v_c - (1 - trust) * started[n] * surprise)

    midway = [v + (each.i1 - each.i2) * (0.5 * per_farad) for v, each in zip(filtered, measured, strict=True)]
    coming = _rises(k, measured, [each.last for each in measured], [each.i1 for each in measured], midway)
    estimates = []
    for n, (each, (l1_fit, c_fit)) in enumerate(zip(measured, fits, strict=True)):
        rise = l1_fit[2] * coming[n]
        flows = _flowing(k, each.last, each.i1, rise)
        end = each.i1 + rise * flows
        if not nominal.three_wire:
            waited = where(-each.last * old_last[n], where(each.last * each.i1, each.last, 0.0), 0.0)
            end = end - waited * (2 * k.ampere * nominal.dead_time / k.dt)
            end = end if nominal.off_mode == "diodes" else end * abs(each.last)
        change = started[n] * clip(each.i2 - old_i2[n], -0.6 * k.ampere, 0.6 * k.ampere)
        i2 = each.i2 + k.ahead * change
        v_c = filtered[n] + c_fit[2] * ((each.i1 + end) * flows - each.i2 - i2) * (0.5 * k.ahead * per_farad)
        reference = (
            each.v_ref + (k.ahead * k.dt) * each.dv_ref,
            each.dv_ref - (k.ahead * k.dt * k.omega**2) * each.v_ref,
        )
        kept = [1.0, each.i1, each.i2, each.v_c, filtered[n], each.last, *l1_fit[:2], *c_fit[:2]]
        i1 = end if k.ahead == 1 else each.i1 + k.ahead * (end - each.i1)
        estimates.append(Estimate(i1, i2, v_c, *reference, filtered[n], change, l1_fit[2], c_fit[2], kept))
    return estimates
