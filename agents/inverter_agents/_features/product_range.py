"""The products that a scaling policy is trained across, and what it says of one that lies outside them."""

import math
from typing import NamedTuple

from inverter_agents._features.traits import Spans, hold, lost_inductance
from inverter_gym.control import Nominal

# Without units; `_quantities` says what each is a multiple of. Frequencies are in radians for each update.
_SHARED = {
    "frequency over resonance": [0.02, 0.25],
    "peak": [0.4, 0.92],
    "delay": [0.0, 2.0],
    "L2": [0.0, 0.5],
    "cable": [0.0, 0.2],
    "r1": [0.0, 0.05],
    "r_c": [0.0, 0.1],
    "tolerance": [0.0, 0.15],
    "saturation": [0.0, 0.7],
    "current lag": [0.0, 0.2],
    "voltage offset": [0.0, 0.008],
    "gain": [0.0, 0.015],
    "voltage noise": [0.0, 0.0045],
    "current noise": [0.0, 0.03],
    "step over limit": [0.0, 0.5],
}
RANGES: dict[str, Spans] = {
    "duty": _SHARED
    | {
        "resonance": [0.06, 0.7],
        "frequency": [0.004, 0.1],
        "dead time": [0.0, 0.07],
        "voltage lag": [0.0, 0.5],
    },
    "switches": _SHARED
    | {
        "resonance": [0.045, 0.36],
        "frequency": [0.0015, 0.04],
        "dead time": [0.0, 0.12],
        "voltage lag": [0.0, 0.7],
    },
}
_LINK, _SENSED_LINK = 0.05, 0.12  # how far it may be off; the second for duties, if it has a sensor
_UPDATES = (1, 2, 4)  # control periods in a period of the carrier
_ROUNDING = 1e-6


class _Quantity(NamedTuple):
    """`value` and `scale` are in `unit`. A range bounds their ratio."""

    words: str
    value: float
    scale: float
    unit: str


def reach(nominal: Nominal) -> float:
    """The highest peak that the link can give, in V."""
    return nominal.circuit.u_dc * (2 / math.sqrt(3) if nominal.three_wire else 1.0)


def _quantities(nominal: Nominal) -> dict[str, _Quantity]:
    circuit, sensors, held = nominal.circuit, nominal.sensors, hold(nominal)
    hertz, microseconds, step = 1 / (2 * math.pi * held), 1e6 * held, circuit.u_dc * held / circuit.l1
    frequency, resonance = nominal.reference.frequency, 1 / circuit.ringing_period
    tolerance, gain = (
        max(nominal.spread.l1, nominal.spread.c),
        max(sensors.voltage.gain, sensors.current.gain),
    )
    return {
        "resonance": _Quantity("the resonance of L1 with C", resonance, hertz, "Hz"),
        "frequency": _Quantity("the output frequency", frequency, hertz, "Hz"),
        "frequency over resonance": _Quantity(
            "the output frequency over the filter's resonance", 100 * frequency / resonance, 100, "%"
        ),
        "peak": _Quantity("the output's peak", nominal.reference.highest_peak, reach(nominal), "V"),
        "delay": _Quantity("the delay", 1e6 * nominal.delay, 1e6 * nominal.dt, "µs"),
        "dead time": _Quantity("the dead time", 1e6 * nominal.dead_time, microseconds, "µs"),
        "L2": _Quantity("L2", 1e3 * circuit.l2, 1e3 * circuit.l1, "mH"),
        "cable": _Quantity("the cable's inductance", 1e6 * circuit.l_line, 1e6 * circuit.l1, "µH"),
        "r1": _Quantity("L1's resistance", circuit.r1, circuit.impedance, "Ω"),
        "r_c": _Quantity("the resistance in series with C", circuit.r_c, circuit.impedance, "Ω"),
        "tolerance": _Quantity("the tolerance of L1 or C", 100 * tolerance, 100, "%"),
        "saturation": _Quantity(
            "the part of L1 lost to saturation", 100 * lost_inductance(nominal), 100, "%"
        ),
        "voltage lag": _Quantity("the voltage sensors' lag", 1e6 * sensors.voltage.lag, microseconds, "µs"),
        "current lag": _Quantity("the current sensors' lag", 1e6 * sensors.current.lag, microseconds, "µs"),
        "voltage offset": _Quantity("the voltage sensors' offset", sensors.voltage.offset, circuit.u_dc, "V"),
        "gain": _Quantity("the sensors' gain error", 100 * gain, 100, "%"),
        "voltage noise": _Quantity("the voltage sensors' noise", nominal.noise.voltage, circuit.u_dc, "V"),
        "current noise": _Quantity("the current sensors' noise", nominal.noise.current, step, "A"),
        "step over limit": _Quantity(
            "the most that one update adds to i1", step, nominal.current_limit or math.inf, "A"
        ),
    }


def _short(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"


def outside(ranges: Spans, nominal: Nominal) -> list[str]:
    """Each way in which a product lies outside these ranges, in its own units."""
    found, quantities = [], _quantities(nominal)
    for name, (low, high) in ranges.items():
        words, value, scale, unit = quantities[name]
        if not low * (1 - _ROUNDING) <= value / scale <= high * (1 + _ROUNDING):
            allowed = f"{_short(low * scale)} to" if low else "up to"
            found.append(f"{words} is {_short(value)} {unit}, not {allowed} {_short(high * scale)} {unit}")
    return found + _never_met(nominal)


def _never_met(nominal: Nominal) -> list[str]:
    updates, missing = nominal.control_rate / nominal.carrier_frequency, nominal.sensors.missing
    gives_duties = nominal.action == "duty"
    link = _SENSED_LINK if gives_duties and "u_dc" not in missing else _LINK
    cases = {
        f"the control rate is {updates:.3g} times the carrier's frequency, not 1, 2 or 4 times": (
            gives_duties and not any(math.isclose(updates, usual) for usual in _UPDATES)
        ),
        f"the link varies by {nominal.spread.u_dc:.0%}, not up to {link:.0%}": nominal.spread.u_dc > link,
        "the delay is not known exactly": nominal.spread.delay > 0,
        "there is an L2 but no sensor of v_out": nominal.circuit.l2 > 0 and "v_out" in missing,
    }
    return [words for words, applies in cases.items() if applies]
