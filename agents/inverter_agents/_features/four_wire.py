"""The `universal` feature set. Policy files name it, so it may never change.

Each phase is mirrored so that its reference is positive, which halves what the network must learn.
The load is taken for a conductance beside a bridge, which is a diode rectifier that feeds a capacitor.
"""

from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._features.observer import OBSERVER_MEMORY, Estimate, Scales, observe
from inverter_agents._features.view import Measured, View, gate_of_mode, squash
from inverter_agents._programs.symbols import Value, clip, least, most, where
from inverter_gym.control import Nominal


class Features(NamedTuple):
    """The network's inputs for one phase, in order. A `wide` one tells large values apart."""

    error: Value  # v_out less its reference: `held_error` while a bridge conducts, else from the conductance
    held_error: Value  # the same if a bridge holds the load's voltage
    held_error_wide: Value
    v_c_error_wide: Value  # v_c less the reference
    stopping_error: Value  # `held_error` once full voltage has brought `current_error` to zero
    measured_error: Value  # v_out less its reference, as sampled
    current_error: Value  # the capacitor's current less what the reference's slope needs
    current_error_wide: Value
    i1: Value
    v_c: Value  # over the link's voltage
    reference_slope: Value
    last_gate: Value
    conducting: Value  # whether a bridge conducts
    bridge_current: Value  # i2 beyond what the conductance draws
    i2_change: Value  # over the last period
    conduction_ending: Value  # grows as the periods until the bridge's current dies run out
    line_voltage: Value  # v_c less v_load
    relative_slope: Value  # while a bridge conducts: the reference's slope less that of `_Memory.offset`
    conduction_nearing: Value  # while none does: grows as the reference nears `_Memory.onset`
    l2_share: Value  # L2 over L2 + L_line
    load_lag: Value  # the time constant of L2 with the conductance, in periods
    load_damping: Value  # the share of v_c that the conductance would drain in a period
    line_coupling: Value  # see `Scales`
    dead_time: Value  # in periods
    off_cuts_current: Value  # 1 if turning a leg off cuts i1, and 0 if diodes carry it


class _Memory(NamedTuple):
    """What is known of one phase's load, in SI units."""

    conductance: Value
    v_load: Value
    offset: Value  # while a bridge holds the load's voltage, v_out is a share of v_c plus this
    slope: Value  # the offset's change in a period
    conducting: Value  # from 0 to 1
    onset: Value  # the |v_load| at which a bridge last began to conduct; 0 if unknown


FEATURES, MEMORY = len(Features._fields), OBSERVER_MEMORY + len(_Memory._fields)

# Learning the conductance.
_LOW_VOLTAGE = 0.55  # of the peak squared: below 74% of the peak a charged bridge is taken to draw nothing
_DOUBT = (
    0.02  # the old conductance's weight, in the peak squared: it prevails near a zero, where i/v is noise
)
_LARGEST_CONDUCTANCE = 5  # in C / period: bounds the estimate in a short circuit
_JUMP_OF_PEAK, _JUMP_IN_VOLTS = 0.04, 3  # more than a period's sine and ripple; the second in `Scales.volt`

# In standard deviations of the current's noise, so that noise alone passes for nothing.
_FALL_MARGIN = 4  # by which i2 must fall short to lower the conductance at a high voltage
_CONDUCTS_FROM, _CONDUCTS_FULLY = (
    3.0,
    5.0,
)  # the bridge's current at which `conducting` leaves 0 and reaches 1

# Following a bridge.
_ONSET_RISE = 0.3  # of `conducting` in one period, which counts as a beginning
_ONSET_PASSED = 1.03  # times the onset: a bridge that is still idle there has gone, or has charged further
_NEVER = 1e6  # volts that no load reaches
_OFFSET_SMOOTHING, _SLOPE_GAIN = 0.55, 0.15  # shares of a surprise: kept from the offset, added to the slope

# Divisors that must stay above 0, in the features' units.
_BRAKING_RANGE = (0.3, 4.0)  # twice the voltage left to brake with, which vanishes as v_c nears the link's
_SLOWEST_FALL = 0.002  # of the bridge's current in a period


def view(nominal: Nominal, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> View:
    k = Scales(nominal)
    estimates = observe(k, measured, [own[:OBSERVER_MEMORY] for own in memory])
    flips = [where(x.v_ref, 1.0, -1.0) for x in estimates]
    features, following = [], []
    for m, x, own, flip in zip(measured, estimates, memory, flips, strict=True):
        units = _units(k, m, x, flip)
        load = _follow_load(k, m, x, _Memory(*own[OBSERVER_MEMORY:]), flip)
        features.append(list(_features(k, m, x, load, units)))
        following.append([*x.memory, *load])

    def gates(choices: Sequence[Value]) -> list[Value]:
        return [flip * gate_of_mode(choice) for flip, choice in zip(flips, choices, strict=True)]

    return View(features, following, gates)


class _Units(NamedTuple):
    """Factors that mirror a value, and put it in what a period does with the fitted parts and actual link."""

    flip: Value
    link: Value
    per_ampere: Value
    per_volt: Value


def _units(k: Scales, m: Measured, x: Estimate, flip: Value) -> _Units:
    link = k.link(m.u_dc)
    per_ampere = flip / (link * x.l1_gain * k.ampere)
    return _Units(flip, link, per_ampere, per_ampere / (x.c_gain * k.per_farad))


def _follow_load(k: Scales, m: Measured, x: Estimate, old: _Memory, flip: Value) -> _Memory:
    conductance, linear = _conductance(k, m, old)
    ramp, extra = _CONDUCTS_FULLY - _CONDUCTS_FROM, m.i2 - conductance * m.v_load
    evidence = extra * flip * (1 / ramp / k.ampere_noise) - _CONDUCTS_FROM / ramp
    conducting = where(linear, 0.0, clip(evidence, 0.0, 1.0))
    onset = _onset(abs(m.v_load), conducting, old)
    offset, slope = _offset_and_slope(k, m, x, old)
    return _Memory(conductance, m.v_load, offset, slope, conducting, onset)


def _conductance(k: Scales, m: Measured, old: _Memory) -> tuple[Value, Value]:
    """The load's conductance, and a value that is above 0 when no bridge can be conducting.

    A bridge draws nothing while the voltage is low, or just after it has jumped, so the conductance is
    learned then. It may fall at any time.
    """
    peak_squared = m.v_ref * m.v_ref + m.dv_ref * m.dv_ref * k.omega**-2 + k.volt**2
    doubt, squared = _DOUBT * peak_squared, m.v_load * m.v_load
    apparent = (m.v_load * m.i2 + doubt * old.conductance) / (squared + doubt)
    apparent = clip(apparent, 0.0, _LARGEST_CONDUCTANCE * k.circuit.c / k.dt)
    jumped = abs(m.v_load - old.v_load) - (_JUMP_OF_PEAK * k.nominal.reference.peak + _JUMP_IN_VOLTS * k.volt)
    linear = most(_LOW_VOLTAGE * peak_squared - squared, jumped)
    ceiling = apparent + _FALL_MARGIN * k.ampere_noise / most(abs(m.v_load), k.volt)
    return where(linear, apparent, least(old.conductance, ceiling)), linear


def _onset(level: Value, conducting: Value, old: _Memory) -> Value:
    """Where a bridge last began to conduct, unless the voltage has since passed that level without it."""
    began = conducting - old.conducting - _ONSET_RISE
    passed = level - _ONSET_PASSED * old.onset - _NEVER * conducting
    return where(began, level, where(passed, 0.0, old.onset))


def _offset_and_slope(k: Scales, m: Measured, x: Estimate, old: _Memory) -> tuple[Value, Value]:
    """An alpha-beta filter. The offset moves slowly, since it follows the bridge's capacitor."""
    seen = m.v_out - (1 - k.l2_share) * x.present
    surprise = k.noise_in(seen - old.offset - old.slope)
    return seen - _OFFSET_SMOOTHING * surprise, old.slope + _SLOPE_GAIN * surprise


def _braking(current: Value, voltage: Value) -> Value:
    """How far v_c moves while full voltage against the capacitor's `current` brings that to zero."""
    return current * abs(current) / clip(2.0 + where(current, 2.0, -2.0) * voltage, *_BRAKING_RANGE)


def _features(k: Scales, m: Measured, x: Estimate, load: _Memory, units: _Units) -> Features:
    circuit, share, conducting = k.circuit, k.l2_share, load.conducting
    flip, link, per_ampere, per_volt = units
    held_error = ((1 - share) * x.v_c + load.offset + k.ahead * load.slope - x.v_ref) * per_volt
    free_error = (x.v_c - x.v_ref - circuit.l2 * load.conductance * x.dv_ref) * per_volt
    error = free_error + conducting * (held_error - free_error)
    current = (x.i1 - x.i2 - x.dv_ref * circuit.c / x.c_gain) * per_ampere
    drawn = (m.i2 - load.conductance * m.v_load + k.ahead * x.i2_change) * per_ampere
    growth = x.i2_change * per_ampere
    voltage = x.v_c * flip / (link * circuit.u_dc)
    braking = _braking(current, voltage)
    # The bare numbers only scale, shift and limit each feature, so that in operation it spans a few units.
    return Features(
        error=clip(2.0 * error, -5.0, 5.0),
        held_error=clip(held_error, -4.0, 4.0),
        held_error_wide=3.0 * squash(0.1 * held_error),
        v_c_error_wide=clip(0.02 * (x.v_c - x.v_ref) * per_volt, -4.0, 4.0),
        stopping_error=3.0 * squash(0.2 * (held_error + (1.0 - share * conducting) * braking)),
        measured_error=2.0 * squash(0.5 * (m.v_out - m.v_ref) * per_volt),
        current_error=clip(2.0 * current, -5.0, 5.0),
        current_error_wide=clip(0.3 * current, -4.0, 4.0),
        i1=clip(x.i1 * per_ampere, -2.0, 2.0),
        v_c=4.0 * voltage - 1.0,
        reference_slope=clip(x.dv_ref * per_volt * k.dt, -4.0, 4.0),
        last_gate=m.last * flip,
        conducting=2.0 * conducting,
        bridge_current=clip(0.6 * drawn, -1.0, 4.0),
        i2_change=clip(4.0 * growth, -3.0, 3.0),
        conduction_ending=(
            conducting * clip(3.0 - 0.3 * drawn / (most(-growth, 0.0) + _SLOWEST_FALL), 0.0, 3.0)
        ),
        line_voltage=clip(0.15 * (x.v_c - m.v_load) * per_volt, -4.0, 4.0),
        relative_slope=conducting * clip((x.dv_ref * k.dt - load.slope) * per_volt, -4.0, 4.0),
        conduction_nearing=(
            (1.0 - conducting)
            * clip(2.0 + 0.15 * (x.v_ref - flip * load.onset) * per_volt, 0.0, 3.0)
            * where(load.onset, 1.0, 0.0)
        ),
        l2_share=3.0 * share,
        load_lag=clip(load.conductance * (0.7 * circuit.l2 / k.dt), 0.0, 4.0),
        load_damping=clip(load.conductance * (10 * k.dt / circuit.c), 0.0, 3.0),
        line_coupling=2.0 * k.line_coupling,
        dead_time=min(25.0 * k.nominal.dead_time / k.dt, 3.0) - 1.0,
        off_cuts_current=float(k.nominal.off_mode != "diodes"),
    )
