"""The controller's constants, as they follow from the nominal circuit."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inverter_baselines._continuous import layout as at
from inverter_gym.control import Nominal

_UNIFORM = 1 / math.sqrt(3)  # a uniform draw's deviation over its half-width
_NUDGE = 1e-6  # of a quantity's scale
_LEAST_RADIANS = 0.1  # of the filter's ringing. Units of a shorter time would make ordinary signals huge
# Deviations beyond what the nominal configuration admits to: of a part, and of the line's logarithm.
_PART_DEVIATION, _LINE_DEVIATION = 0.08, 0.15
_UNSEEN_LINK_DEVIATION = 0.05
_CREEP = 1e-4  # a constant's deviation in a step, over its scale or its range
_IEC_CYCLES = 7.5  # R C of IEC 62040-3's rectifier
_SHARED = (at.DELAY, at.BRIDGE_VOLTS, at.RAIL_RATIO, at.BRIDGE_OHMS, at.BRIDGE_ELASTANCE, at.BRIDGE_LEAK)


@dataclass(frozen=True)
class Tuning:
    """Currents are in what a rail does to i1 in one control period, and voltages in what that does to v_c.

    Conductances are over the filter's, 1 / √(L1 / C).
    """

    # Deviations of what the model gets wrong in a step.
    i1_drift: float = 0.01
    v_c_drift: float = 0.004
    bridge_current_drift: float = 0.01
    bridge_volts_drift: float = 0.001
    rest_drift: float = 0.002
    quadrature_drift: float = 0.01
    siemens_drift: float = 1e-4
    line_drift: float = 1e-3  # of its logarithm
    bridge_drift: float = 1e-3  # of each of its constants
    doubt_share: float = 0.25  # of what a dead time can do to i1, where the current's sign is unsure
    # Deviations of a reading beyond its sensor's noise.
    current_misfit: float = 0.006
    voltage_misfit: float = 0.006
    least_noise: float = 2e-3  # of the rail and of its current. Less makes the model seem exact

    # The readings' squared misfit that starts new beliefs, and twice that on three wires.
    surprise: float = 12.0
    # How unlikely each of `layout.CHANGES` is, as twice the negative logarithm.
    load_step: float = 10.0
    overload: float = 16.0
    short_circuit: float = 16.0
    load_gone: float = 14.0
    early_bridge: float = 2.0
    new_bridge: float = 10.0
    bridge_gone: float = 14.0
    choked_bridge: float = 24.0
    all_new: float = 16.0
    lost_step: float = 30.0
    wrong_sample: float = 300.0
    skip_margin: float = 10.0  # how far the belief in a wrong sample lies behind the best, at most

    # Deviations of a load's step. Its currents are of what the rail drives through the filter's impedance.
    step_siemens: float = 0.2
    step_amperes: float = 0.02
    step_quadrature: float = 0.15
    step_growth: float = 0.2  # of each part of the earlier load, besides
    cancelled_amperes: float = 0.02  # that two parts of the load may pass to each other
    # A new bridge: its resistance over the filter's impedance, and its capacitance over the filter's.
    bridge_ohms: float = 0.1
    bridge_capacitance: float = 60.0
    # The deviations of its constants over their first values, and of its voltage over the rail.
    ohms_deviation: float = 2.0
    elastance_deviation: float = 2.0
    leak_deviation: float = 3.0
    new_bridge_volts: float = 0.02
    early_bridge_volts: float = 0.004  # when a known one turns on too soon
    bridge_frees: float = 0.1  # the share of the conductance that may have been this bridge

    # How many new bridges in a cycle make it wary, and what then stands for a bridge's drifts, its least
    # resistance and `slope_weight`.
    most_confusion: float = 12.0
    wary_volts: float = 0.5
    wary_amperes: float = 0.2
    wary_ohms: float = 0.2
    wary_slope_weight: float = 1.0

    # The plan's weights, beside that of a turn's mean squared error. The units are those of one turn.
    slope_weight: float = 0.1
    end_weight: float = 1.0
    end_time: float = 0.6  # how far past the plan's end it looks, over √(L1 C)
    change_weight: float = 0.05
    centring_weight: float = 0.001

    limit_share: float = 0.97
    # The margin below that is what an unforeseen v_c does to i1 in so many turns, and fades over so many.
    margin_turns: float = 6.0
    margin_fading: float = 20.0


class _Units(NamedTuple):
    """Those of `Tuning`, in A, V and S."""

    amperes: float
    volts: float
    full_amperes: float  # what the rail drives through the filter's impedance
    port_amperes: float  # the same in a load, which on three wires is in delta
    siemens: float
    absent_volts: float  # behind a bridge that is not there

    @classmethod
    def of(cls, nominal: Nominal) -> "_Units":
        circuit = nominal.circuit
        period = max(nominal.dt, _LEAST_RADIANS * math.sqrt(circuit.l1 * circuit.c))
        amperes, full_amperes = circuit.u_dc * period / circuit.l1, circuit.u_dc / circuit.impedance
        share = 1 / math.sqrt(3) if nominal.three_wire else 1.0
        return cls(
            amperes=amperes,
            volts=amperes * period / circuit.c,
            full_amperes=full_amperes,
            port_amperes=share * full_amperes,
            siemens=share**2 / circuit.impedance,
            absent_volts=16 * circuit.u_dc,
        )


class _Quantity(NamedTuple):
    """What the observer first believes of it. `drift` is the deviation that each step adds."""

    scale: float
    first: float
    deviation: float
    drift: float
    low: float
    high: float


def _states(units: _Units, tuning: Tuning) -> dict[int, _Quantity]:
    amperes, volts, absent = units.amperes, units.volts, units.absent_volts
    most = 1e3 * units.full_amperes

    def current(deviation: float, drift: float, low: float = -most) -> _Quantity:
        return _Quantity(amperes, 0.0, deviation, drift * amperes, low, most)

    return {
        at.I1: current(amperes, tuning.i1_drift),
        at.V_C: _Quantity(volts, 0.0, volts, tuning.v_c_drift * volts, -absent, absent),
        at.RESISTOR_CURRENT: current(0.0, 0.0),
        at.BRIDGE_CURRENT: current(0.0, tuning.bridge_current_drift, low=0.0),
        at.REST_CURRENT: current(tuning.step_amperes * units.full_amperes, tuning.rest_drift),
        at.REST_QUADRATURE: current(tuning.step_quadrature * units.full_amperes, tuning.quadrature_drift),
        at.BRIDGE_VOLTS: _Quantity(volts, absent, 0.0, tuning.bridge_volts_drift * volts, 0.0, absent),
    }


def _load(nominal: Nominal, units: _Units, tuning: Tuning) -> dict[int, _Quantity]:
    circuit, siemens = nominal.circuit, units.siemens
    line = math.log(max(circuit.l_line, 1e-3 * circuit.l1))
    line_deviation = math.hypot(_UNIFORM * nominal.spread.l_line, _LINE_DEVIATION)
    most_line = math.log(2 * (circuit.l_line + circuit.l1))  # with a bridge's choke

    def of_bridge(first: float, times: float) -> _Quantity:
        return _Quantity(first, first, times * first, tuning.bridge_drift * first, 0.0, 100 * first)

    return {
        at.SIEMENS: _Quantity(
            siemens, 0.0, tuning.step_siemens * siemens, tuning.siemens_drift * siemens, 0.0, 1e3 * siemens
        ),
        at.LINE_HENRIES: _Quantity(1.0, line, line_deviation, tuning.line_drift, line - 3, most_line),
        at.BRIDGE_OHMS: of_bridge(tuning.bridge_ohms * circuit.impedance, tuning.ohms_deviation),
        at.BRIDGE_ELASTANCE: of_bridge(
            1 / (tuning.bridge_capacitance * circuit.c), tuning.elastance_deviation
        ),
        at.BRIDGE_LEAK: of_bridge(nominal.reference.frequency / _IEC_CYCLES, tuning.leak_deviation),
    }


def _hardware(nominal: Nominal, units: _Units) -> dict[int, _Quantity]:
    sensors, spread, delay = nominal.sensors, nominal.spread, nominal.delay

    def part(width: float) -> _Quantity:
        return _Quantity(1.0, 1.0, math.hypot(_UNIFORM * width, _PART_DEVIATION), _CREEP, 0.2, 5.0)

    def drawn(scale: float, middle: float, width: float, room: float = 1.5) -> _Quantity:
        low, high = middle - room * width, middle + room * width
        return _Quantity(scale, middle, _UNIFORM * width, _CREEP * width, low, high)

    if "u_dc" in sensors.missing:
        link_deviation, link_drift = _UNSEEN_LINK_DEVIATION, 10 * _CREEP
    else:
        link_width = math.hypot(sensors.voltage.gain, sensors.voltage.offset / nominal.circuit.u_dc)
        link_deviation, link_drift = _UNIFORM * link_width, _CREEP / 100
    table = {
        at.INVERSE_L1_RATIO: part(spread.l1),
        at.INVERSE_C_RATIO: part(spread.c),
        at.L2_RATIO: part(spread.l2),
        at.RAIL_RATIO: _Quantity(1.0, 1.0, link_deviation, link_drift, 0.05, 2.0),
        at.DELAY: drawn(nominal.dt, delay, spread.delay * delay, room=1.0),
    }
    for index, (kind, scale) in enumerate(
        [(sensors.current, units.amperes)] * 2 + [(sensors.voltage, units.volts)] * 2
    ):
        table[at.GAINS + index] = drawn(1.0, 1.0, kind.gain)
        table[at.OFFSETS + index] = drawn(scale, 0.0, kind.offset)
    return table


def _readings(nominal: Nominal, units: _Units, tuning: Tuning) -> dict[str, Any]:
    sensors = nominal.sensors
    kinds = {"i1": sensors.current, "i2": sensors.current, "v_c": sensors.voltage, "v_out": sensors.voltage}
    current_noise = max(nominal.noise.current, tuning.least_noise * units.full_amperes)
    voltage_noise = max(nominal.noise.voltage, tuning.least_noise * nominal.circuit.u_dc)
    current_noise = math.hypot(current_noise, tuning.current_misfit * units.amperes)
    voltage_noise = math.hypot(voltage_noise, tuning.voltage_misfit * units.volts)
    unclipped = 1 - 1e-6  # of the range, as observations are rounded to 32 bits
    return {
        "lag": [kind.lag for kind in kinds.values()],
        "noise_variance": np.square([current_noise, current_noise, voltage_noise, voltage_noise]),
        "range": [
            0.0 if name in sensors.missing else unclipped * (kind.range or math.inf)
            for name, kind in kinds.items()
        ],
        "has_link": "u_dc" not in sensors.missing,
    }


def observer_constants(nominal: Nominal, tuning: Tuning) -> dict[str, Any]:
    circuit, units = nominal.circuit, _Units.of(nominal)
    table = _states(units, tuning) | _load(nominal, units, tuning) | _hardware(nominal, units)
    scales, first, deviation, drift, low, high = np.transpose([table[each] for each in range(at.ESTIMATED)])
    wary_drift = drift.copy()
    wary_drift[at.BRIDGE_CURRENT] = tuning.wary_amperes * units.amperes
    wary_drift[at.BRIDGE_VOLTS] = tuning.wary_volts * units.volts
    return _readings(nominal, units, tuning) | {
        "first": first,
        "first_variance": deviation**2,
        "drift": drift**2,
        "wary_drift": wary_drift**2,
        "low": low,
        "high": high,
        "nudge": _NUDGE * scales,
        "shared": np.isin(range(at.ESTIMATED), _SHARED),
        "absent_volts": units.absent_volts,
        "doubt_share": tuning.doubt_share,
        "surprise": tuning.surprise * (2 if nominal.three_wire else 1),
        "change_costs": [getattr(tuning, name) for name in at.CHANGES],
        "skip_margin": tuning.skip_margin,
        "step_siemens": tuning.step_siemens * units.siemens,
        "step_amperes": tuning.step_amperes * units.port_amperes,
        "step_quadrature": tuning.step_quadrature * units.port_amperes,
        "step_growth": tuning.step_growth,
        "cancelled_amperes": tuning.cancelled_amperes * units.full_amperes,
        "fault_siemens": 2 * units.siemens,  # an overload's
        "new_bridge_volts": tuning.new_bridge_volts * circuit.u_dc,
        "early_bridge_volts": tuning.early_bridge_volts * circuit.u_dc,
        "bridge_frees": tuning.bridge_frees,
        "choked_line": math.log(circuit.l_line + 0.5 * circuit.l1),
        "margin_siemens": tuning.margin_turns * nominal.duty_hold / circuit.l1,
        "margin_kept": math.exp(-nominal.dt / (tuning.margin_fading * nominal.duty_hold)),
        "most_confusion": tuning.most_confusion,
        "cycle_steps": nominal.control_rate / nominal.reference.frequency,
        "wary_ohms": tuning.wary_ohms * circuit.impedance,
    }


def plan_weights(nominal: Nominal, tuning: Tuning, smoothing: float) -> dict[str, float]:
    circuit, hold = nominal.circuit, nominal.duty_hold
    ringing = math.sqrt(circuit.l1 * circuit.c)
    volts = circuit.u_dc * (hold / ringing) ** 2
    return {
        "slope_weight": tuning.slope_weight * hold**2,
        "wary_slope_weight": tuning.wary_slope_weight * hold**2,
        "end_weight": tuning.end_weight,
        "end_time": tuning.end_time * ringing,
        "change_weight": smoothing * tuning.change_weight * volts**2,
        "centring_weight": tuning.centring_weight * volts**2,
        # An ampere too many outweighs an error as large as the rail, and so does a hundredth of a duty.
        "limit_weight": 3e3 * circuit.impedance**2,
        "duty_weight": 1e4 * circuit.u_dc**2,
    }
