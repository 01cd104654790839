"""The numbers without units on which a scaling policy's weights depend.

Two circuits with the same traits behave alike, whatever their power and voltage. The cable is not among them,
as nobody knows it.
"""

import math

import numpy as np

from inverter_agents._features.plain_inputs import Blueprint
from inverter_gym.control import Nominal

Spans = dict[str, list[float]]  # the least and the most of each trait

_SHARED = {
    "delay": [0.0, 2.0],
    "delay beyond one": [0.0, 1.0],
    "dead time": [0.0, 0.12],
    "voltage lag": [0.0, 0.7],
    "voltage noise": [0.0, 0.7],
    "L2": [0.0, 0.5],
    "no i2": [0.0, 1.0],
    "no v_out": [0.0, 1.0],
}
SPANS: dict[str, Spans] = {
    "duty": _SHARED
    | {
        "log radians": [-2.8, -0.35],
        "radians squared": [0.0, 0.5],
        "reference radians": [0.0, 0.1],
        "step over limit": [0.0, 0.5],
        "saturation": [0.0, 0.7],
        "one update": [0.0, 1.0],
        "idle updates": [0.0, 1.0],
        # A duty and the link show the output too. These say how far to trust that, against the sensors.
        "sensor error": [0.0, 0.016],
        "r1": [0.0, 0.02],
    },
    "switches": _SHARED
    | {
        "log radians": [-3.1, -1.0],
        "radians squared": [0.0, 0.13],
        "reference radians": [0.0, 0.04],
        "off resets": [0.0, 1.0],
    },
}


def hold(nominal: Nominal) -> float:
    """For how many s one action holds."""
    return nominal.duty_hold if nominal.action == "duty" else nominal.dt


def lost_inductance(nominal: Nominal) -> float:
    """The share of L1 that is gone at the current limit, or without one at the saturation's own current."""
    saturation = nominal.saturation
    return 1 - saturation.share_at(nominal.current_limit or saturation.current) if saturation else 0.0


def traits(spans: Spans, nominal: Nominal) -> np.ndarray:
    """A one, and then each trait's place in its span, from −0.5 to 0.5. Beyond the span it stays there."""
    circuit, held, units = nominal.circuit, hold(nominal), Blueprint.of(nominal)
    radians, updates = (
        held / math.sqrt(circuit.l1 * circuit.c),
        nominal.control_rate / nominal.carrier_frequency,
    )
    sensor = nominal.sensors.voltage
    values = {
        "delay": nominal.delay / held,
        "delay beyond one": nominal.delay / held - 1,
        "dead time": nominal.dead_time / held,
        "voltage lag": sensor.lag / held,
        "voltage noise": math.sqrt(nominal.noise.voltage / units.volts),
        "L2": circuit.l2 / circuit.l1,
        "no i2": "i2" in nominal.sensors.missing,
        "no v_out": "v_out" in nominal.sensors.missing,
        "log radians": math.log(radians),
        "radians squared": radians**2,
        "reference radians": units.omega * held,
        "step over limit": units.amperes / (nominal.current_limit or math.inf),
        "saturation": lost_inductance(nominal),
        "one update": 2 - updates,
        "idle updates": updates / 2 - 1,
        "sensor error": sensor.offset / circuit.u_dc
        + sensor.gain * nominal.reference.peak / circuit.u_dc / 2,
        "r1": circuit.r1 * held / circuit.l1,
        "off resets": nominal.off_mode == "reset",
    }
    places = [np.interp(values[name], span, [-0.5, 0.5]) for name, span in spans.items()]
    return np.array([1.0, *places], np.float32)
