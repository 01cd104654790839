"""The filter's state beneath the noise and beyond the delay, for the feature sets that scale themselves.

Stored weights depend on every constant here and in those sets. A comment says what its constant is for; the
exact value is a choice, and follows from no formula.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._features.glitches import AMPERE_STEPS, VOLT_STEPS, charge_explained, explained
from inverter_agents._features.view import Measured, rail
from inverter_agents._programs.symbols import Value, clip, where
from inverter_gym.control import Nominal

# In `Scales.volt` and `Scales.ampere`.
_VOLT_FLOOR, _AMPERE_FLOOR = 0.05, 0.004  # the least noise, so that thresholds stay above 0 on ideal sensors
_DRIFT = 0.03  # by how much a prediction of v_c is taken to miss in one period
_LARGEST_I2_CHANGE = 0.6  # that is carried forward, since a load's step will not repeat in the next period
_NO_RISE = 1e-6  # keeps a divisor above 0

# In standard deviations of a sensor's noise.
_DEVIATIONS = 8.0  # by which a sound sample may miss in `explained`
_LARGEST_NOISE = 3.5  # what a surprise has beyond this is real, and is followed at once

# The fits of L1 and C.
_FORGETTING = 0.999  # they remember about 1,000 periods
_GAIN_RANGE = (0.5, 2.0)  # a part is within a factor of two of its nominal value, as `explained` assumes
_L1_PRIOR = 0.03  # the nominal L1's weight, in `Scales.ampere` squared: the first real change outweighs it
_C_PRIOR = 200  # the nominal C's further weight, in variances of the noise, which can rival a change of v_c

_LINK_RANGE = (0.1, 10.0)  # of the nominal u_dc: a dead link or sensor must not make the features infinite
_LINE_STIFFNESS = 0.02  # makes the coupling a half where √((L2 + L_line) C) is about 7 periods


class Scales:
    """What one step at full voltage does to the nominal filter, which is the unit of every feature."""

    def __init__(self, nominal: Nominal) -> None:
        self.nominal, self.circuit, self.dt = nominal, nominal.circuit, nominal.dt
        self.per_farad = self.dt / self.circuit.c  # what an ampere adds to v_c in a period
        self.ampere = self.circuit.u_dc * self.dt / self.circuit.l1
        self.volt = self.ampere * self.dt / self.circuit.c
        self.omega = 2 * math.pi * nominal.reference.frequency
        self.ahead = min(nominal.delay / self.dt, 1.0)  # in periods; no longer delay is compensated
        self.l_out = self.circuit.l2 + self.circuit.l_line
        self.l2_share = self.circuit.l2 / self.l_out if self.l_out else 0.0
        # How readily the line's current follows the capacitor's voltage, from 0 to 1.
        self.line_coupling = 1 / (1 + _LINE_STIFFNESS * self.l_out * self.circuit.c / self.dt**2)
        self.volt_noise = math.hypot(nominal.noise.voltage, _VOLT_FLOOR * self.volt)
        self.ampere_noise = math.hypot(nominal.noise.current, _AMPERE_FLOOR * self.ampere)

    def link(self, u_dc: Value) -> Value:
        """The measured link voltage over the nominal one."""
        return clip(u_dc * (1 / self.circuit.u_dc), *_LINK_RANGE)

    def noise_in(self, surprise: Value) -> Value:
        """As much of a voltage's departure from its prediction as noise can explain."""
        return clip(surprise, -_LARGEST_NOISE * self.volt_noise, _LARGEST_NOISE * self.volt_noise)


class _Memory(NamedTuple):
    """One phase at the previous sample."""

    started: Value  # 0 at an episode's first sample, then 1
    i1: Value
    i2: Value
    v_c: Value
    filtered: Value  # v_c with less noise
    last: Value
    l1_xy: Value  # the sums of each `_Fit`
    l1_xx: Value
    c_xy: Value
    c_xx: Value


OBSERVER_MEMORY = len(_Memory._fields)


class _Fit(NamedTuple):
    """Least squares for y = gain · x, where x is a change through the nominal part and y the measured one."""

    xy: Value
    xx: Value
    gain: Value


class _Present(NamedTuple):
    """What is known of one phase once its newest sample is taken in."""

    v_c: Value
    l1: _Fit
    c: _Fit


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
    memory: _Memory


def observe(k: Scales, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> list[Estimate]:
    """Learn from the period that has passed, then look across the delay. Each sequence has three phases."""
    olds = [_Memory(*own) for own in memory]
    # The gates that held for most of the past period.
    acted = [old.last for old in olds] if k.ahead >= 0.5 else [m.last for m in measured]
    mean_v_c = [0.5 * (m.v_c + old.v_c) for m, old in zip(measured, olds, strict=True)]
    past = _rises(k, measured, acted, [old.i1 for old in olds], mean_v_c)
    present = [_take_in(k, *phase) for phase in zip(measured, olds, acted, past, strict=True)]

    midway = [now.v_c + (m.i1 - m.i2) * (0.5 * k.per_farad) for now, m in zip(present, measured, strict=True)]
    coming = _rises(k, measured, [m.last for m in measured], [m.i1 for m in measured], midway)
    return [_look_ahead(k, *phase) for phase in zip(measured, olds, present, coming, strict=True)]


def _take_in(k: Scales, m: Measured, old: _Memory, gate: Value, rise: Value) -> _Present:
    """Fit L1 and C, and filter v_c. `gate` and its nominal `rise` of i1 are the past period's."""
    noise = k.nominal.noise.voltage
    driven = old.started * rise * (1.0 if k.nominal.three_wire else abs(gate))
    i1_change, v_c_change = m.i1 - old.i1, m.v_c - old.v_c
    sound = _sound(k, m, old, gate, driven)
    l1 = _fit(old.l1_xy, old.l1_xx, sound * driven, i1_change, _L1_PRIOR * k.ampere**2)

    through = (old.i1 + m.i1) * _flowing(k, gate, old.i1, l1.gain * rise)
    charged = old.started * (through - old.i2 - m.i2) * (0.5 * k.per_farad)
    c = _fit(old.c_xy, old.c_xx, sound * charged, v_c_change, _C_PRIOR * noise**2 + k.volt**2)

    drift = _DRIFT * k.volt
    trust = 2 * drift / (drift + math.hypot(drift, 2 * noise))  # a settled Kalman filter's
    surprise = k.noise_in(m.v_c - old.filtered - c.gain * charged)
    return _Present(m.v_c - (1 - trust) * old.started * surprise, l1, c)


def _sound(k: Scales, m: Measured, old: _Memory, gate: Value, driven: Value) -> Value:
    """1 if some allowed L1 and C explain the sample, else 0. `driven` is the nominal change of i1."""
    i1_tolerance = AMPERE_STEPS * k.ampere + _DEVIATIONS * k.nominal.noise.current
    v_c_tolerance = VOLT_STEPS * k.volt + _DEVIATIONS * k.nominal.noise.voltage
    uncut = 1.0 if k.nominal.off_mode == "diodes" else abs(gate)  # 0 where the paper's reset has cut i1
    mean_i1 = (0.5 * uncut) * (old.i1 + m.i1)
    v_c_sound = charge_explained(mean_i1, old.i2, m.i2, k.per_farad, m.v_c - old.v_c, v_c_tolerance)
    return v_c_sound * explained(driven, uncut * (m.i1 - old.i1), i1_tolerance)


def _fit(xy: Value, xx: Value, x: Value, y: Value, prior: float) -> _Fit:
    xy, xx = _FORGETTING * xy + x * y, _FORGETTING * xx + x * x
    return _Fit(xy, xx, clip((xy + prior) / (xx + prior), *_GAIN_RANGE))


def _look_ahead(k: Scales, m: Measured, old: _Memory, now: _Present, nominal_rise: Value) -> Estimate:
    """Carry one phase across the delay, during which the last gate still holds."""
    rise = now.l1.gain * nominal_rise
    flows = _flowing(k, m.last, m.i1, rise)
    end = m.i1 + rise * flows  # i1 after a whole period
    if not k.nominal.three_wire:
        end = end - _lost_in_dead_time(k, m, old)
        end = end if k.nominal.off_mode == "diodes" else end * abs(m.last)
    largest = _LARGEST_I2_CHANGE * k.ampere
    i2_change = old.started * clip(m.i2 - old.i2, -largest, largest)
    i2 = m.i2 + k.ahead * i2_change
    return Estimate(
        v_c=now.v_c + now.c.gain * ((m.i1 + end) * flows - m.i2 - i2) * (0.5 * k.ahead * k.per_farad),
        v_ref=m.v_ref + (k.ahead * k.dt) * m.dv_ref,
        dv_ref=m.dv_ref - (k.ahead * k.dt * k.omega**2) * m.v_ref,
        i1=end if k.ahead == 1 else m.i1 + k.ahead * (end - m.i1),
        i2=i2,
        present=now.v_c,
        i2_change=i2_change,
        l1_gain=now.l1.gain,
        c_gain=now.c.gain,
        memory=_Memory(1.0, m.i1, m.i2, m.v_c, now.v_c, m.last, now.l1.xy, now.l1.xx, now.c.xy, now.c.xx),
    )


def _lost_in_dead_time(k: Scales, m: Measured, old: _Memory) -> Value:
    """Of i1: when a gate reverses to drive the current further, a diode holds the old rail meanwhile."""
    waited = where(-m.last * old.last, where(m.last * m.i1, m.last, 0.0), 0.0)
    return waited * (2 * k.ampere * k.nominal.dead_time / k.dt)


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
    diodes = k.nominal.off_mode == "diodes"
    dying = clip(abs(current) / (abs(rise) + _NO_RISE * k.ampere), 0.0, 1.0) * diodes
    return where(abs(gate), 1.0, dying)
