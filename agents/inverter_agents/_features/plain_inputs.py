"""What a recurrent network is given: scaled measurements, with no observer and no model of the load.

The formulas take symbols, and NumPy arrays too. Training turns the linear ones into a matrix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from inverter_agents._features.view import Measured
from inverter_agents._programs.symbols import Value
from inverter_gym.control import Nominal

SENSORS = ("i2", "v_out", "v_load", "u_dc")  # those that an inverter may lack
MAX_MEMORY = 64  # values for each phase
MEMORY_BOUND = 8.0  # so that the memory cannot run away, whatever happens
LEAST_LINK = 0.1  # of the nominal one: a duty is divided by no less
BOUND_GAIN = 0.3  # of the outputs that move the duty's bounds, which need finer steps than the duty
_LINK_GAIN = 10.0  # a link is seldom a tenth off
# The bounds begin as a proportional limiter, which takes this share of the way to its target in a step.
_LIMITER_GAIN, _LIMITER_TARGET = 0.4, 0.85
_LEAST_RADIANS = 0.1  # of the filter's ringing. Units of a shorter time would make ordinary signals huge
_LONGEST_COUNT = 2**22  # float32 counts exactly to four times as many
_LARGEST_SIGNAL = 24.0  # of a switching policy, whose units are so fine that a fault is hundreds of them


@dataclass(frozen=True)
class Blueprint:
    """What a recurrent policy takes from the circuit that it is made for.

    Attributes:
        amperes, volts: what a whole rail does to i1 while one action holds, and that current to v_c.
        current_limit: the one that the network holds itself, in A, or 0.
        carrier_frequency: in Hz, or 0 if it sets the switches itself.
        sensors: those of SENSORS that it reads.
    """

    u_dc: float
    c: float
    omega: float
    amperes: float
    volts: float
    current_limit: float
    carrier_frequency: float
    wiring: str
    sensors: tuple[str, ...]

    @classmethod
    def of(cls, nominal: Nominal, sensors: Sequence[str] = SENSORS) -> "Blueprint":
        """It reads those of `sensors` that the inverter has."""
        circuit, gives_duties = nominal.circuit, nominal.action == "duty"
        shortest = _LEAST_RADIANS * math.sqrt(circuit.l1 * circuit.c)
        hold = max(nominal.duty_hold, shortest) if gives_duties else nominal.dt
        amperes = circuit.u_dc * hold / circuit.l1
        return cls(
            circuit.u_dc,
            circuit.c,
            2 * math.pi * nominal.reference.frequency,
            amperes,
            amperes * hold / circuit.c,
            (nominal.current_limit or 0.0) * gives_duties,
            nominal.carrier_frequency * gives_duties,
            nominal.wiring,
            tuple(name for name in sensors if name not in nominal.sensors.missing),
        )

    @property
    def three_wire(self) -> bool:
        return self.wiring == "three-wire"

    @property
    def gives_duties(self) -> bool:
        return self.carrier_frequency > 0

    @property
    def signal_names(self) -> list[str]:
        return list(signals(self, [Measured(*[0.0] * len(Measured._fields))] * 3))

    @property
    def input_names(self) -> list[str]:
        """The network's inputs before its memory."""
        return [*self.signal_names, *context(self, 0.0, 1.0, 1.0)]

    @property
    def heads(self) -> int:
        """The outputs before the next memory: a duty, with a limit its two bounds; or the choices' scores."""
        if self.gives_duties:
            return 3 if self.current_limit else 1
        return 8 if self.three_wire else 3

    @property
    def bound_width(self) -> float:
        """How far the bounds lie from `holding_duties`, before the network moves them."""
        return _LIMITER_GAIN * _LIMITER_TARGET * self.current_limit / self.amperes


def _less_mean(blueprint: Blueprint, values: Sequence[Value]) -> list[Value]:
    """Three wires feel no mean of the phases."""
    mean = sum(values) * (blueprint.three_wire / 3)
    return [value - mean for value in values]


def signals(blueprint: Blueprint, measured: Sequence[Measured]) -> dict[str, list[Value]]:
    """The inputs that are linear in the measurements, for each phase. They change sign with the reference."""
    u_dc, volts, amperes = blueprint.u_dc, blueprint.volts, blueprint.amperes
    has_i2 = "i2" in blueprint.sensors
    columns = {
        "v_c error": [(each.v_c - each.v_ref) / volts for each in measured],
        "i_c error": [
            (each.i1 - each.i2 * has_i2 - blueprint.c * each.dv_ref) / amperes for each in measured
        ],
        "last action": [each.last - each.v_ref / u_dc for each in measured],
    }
    if not blueprint.gives_duties:  # its sign says which diode conducts
        columns["i1"] = [each.i1 / amperes for each in measured]
    if has_i2:
        columns["i2"] = [each.i2 / amperes for each in measured]
    for name in ("v_out", "v_load"):
        if name in blueprint.sensors:
            columns[f"{name} error"] = [(getattr(each, name) - each.v_ref) / volts for each in measured]
    columns = {name: _less_mean(blueprint, column) for name, column in columns.items()}
    if blueprint.three_wire:  # the phases are coupled, so each sees the same on the other axis too
        columns |= {
            f"{name}, across": [(c - b) / 3**0.5, (a - c) / 3**0.5, (b - a) / 3**0.5]
            for name, (a, b, c) in columns.items()
        }
        columns["mean action"] = [sum(each.last for each in measured) / 3] * 3
    columns["reference"] = [each.v_ref / u_dc for each in measured]
    columns["slope"] = [each.dv_ref / (blueprint.omega * u_dc) for each in measured]
    return columns


def bounded(signal: Value) -> Value:
    """Nearly the signal itself, in ordinary operation."""
    return signal / (1.0 + abs(signal) * (1 / _LARGEST_SIGNAL))


def context(blueprint: Blueprint, position: Value, link: Value, side: Value) -> dict[str, Value]:
    """The inputs that no action can change.

    They come from the share of its period that the carrier has run, and the link over its nominal value.
    All inputs are later multiplied by `side`, the sign of v_ref, which must not turn the link's.
    """
    carrier = dict(zip(("carrier", "carrier, in quadrature"), triangles(position), strict=True))
    return (carrier if blueprint.gives_duties else {}) | {"link": _LINK_GAIN * (link - 1.0) * side}


def triangles(position: Value) -> list[Value]:
    """In phase with the cosine and the sine of this share of a turn."""
    quarters = 4.0 * position
    return [abs(quarters - 2.0) - 1.0, abs(quarters - 3.0) - abs(quarters - 1.0) + quarters - 2.0]


def carrier_ratio(nominal: Nominal) -> Fraction:
    """The carrier's periods in a control period."""
    return Fraction(nominal.carrier_frequency / nominal.control_rate).limit_denominator(_LONGEST_COUNT)


def holding_duties(blueprint: Blueprint, measured: Sequence[Measured]) -> list[Value]:
    """For each phase, the duty that takes i1 toward zero, allowing for the last one. It is linear too."""
    lasts, duties = _less_mean(blueprint, [each.last for each in measured]), []
    for each, last in zip(measured, lasts, strict=True):
        balance = each.v_c / blueprint.u_dc
        duties.append(balance - _LIMITER_GAIN * (each.i1 / blueprint.amperes + last - balance))
    return duties


def score_sources(three_wire: bool) -> np.ndarray:
    """Which of a phase's outputs scores a choice: (phase, side, choice), with the positive side first.

    On four wires a choice is the phase's own mode. On three it is a voltage vector, 4a + 2b + c, whose score
    is the sum of all three phases' opinions. Each of those counts the legs from its own.
    """
    if not three_wire:
        return np.array([[[0, 1, 2], [1, 0, 2]]] * 3)
    vectors = np.array(list(np.ndindex(2, 2, 2)))
    upright = np.array([np.roll(vectors, -phase, axis=1) @ [4, 2, 1] for phase in range(3)])
    return np.stack([upright, 7 - upright], axis=1)
