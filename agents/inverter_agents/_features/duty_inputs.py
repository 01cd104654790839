"""What a duty policy's network is given: scaled measurements, with no observer and no model of the load.

The formulas take symbols, and NumPy arrays too. Training turns the linear ones into a matrix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from inverter_agents._features.view import Measured
from inverter_agents._programs.symbols import Value
from inverter_gym.control import Nominal

SENSORS = ("i2", "v_out", "v_load", "u_dc")  # those that an inverter may lack
CONTEXT = 3  # inputs that no duty can change: the carrier's position twice, and the link
MAX_MEMORY = 64  # values for each phase
MEMORY_BOUND = 8.0  # so that the memory cannot run away, whatever happens
LEAST_LINK = 0.1  # of the nominal one: a duty is divided by no less
BOUND_GAIN = 0.3  # of the outputs that move the duty's bounds, which need finer steps than the duty
_LINK_GAIN = 10.0  # a link is seldom a tenth off
# The bounds begin as a proportional limiter, which takes this share of the way to its target in a step.
_LIMITER_GAIN, _LIMITER_TARGET = 0.4, 0.85
_LEAST_RADIANS = 0.1  # of the filter's ringing. Units of a shorter time would make ordinary signals huge
_LONGEST_COUNT = 2**22  # float32 counts exactly to four times as many


@dataclass(frozen=True)
class Blueprint:
    """What a duty policy takes from the circuit that it is trained on.

    Attributes:
        amperes, volts: what a whole rail does to i1 while one duty holds, and that current to v_c.
        current_limit: in A, or 0.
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
    def of(cls, nominal: Nominal) -> "Blueprint":
        circuit = nominal.circuit
        hold = max(nominal.duty_hold, _LEAST_RADIANS * math.sqrt(circuit.l1 * circuit.c))
        amperes = circuit.u_dc * hold / circuit.l1
        return cls(
            circuit.u_dc,
            circuit.c,
            2 * math.pi * nominal.reference.frequency,
            amperes,
            amperes * hold / circuit.c,
            nominal.current_limit or 0.0,
            nominal.carrier_frequency,
            nominal.wiring,
            tuple(name for name in SENSORS if name not in nominal.sensors.missing),
        )

    @property
    def three_wire(self) -> bool:
        return self.wiring == "three-wire"

    @property
    def signal_count(self) -> int:
        return len(signals(self, [Measured(*[0.0] * len(Measured._fields))] * 3)[0])

    @property
    def heads(self) -> int:
        """The outputs before the next memory: the duty, and with a limit its lower and upper bound."""
        return 3 if self.current_limit else 1

    @property
    def bound_width(self) -> float:
        """How far the bounds lie from `holding_duties`, before the network moves them."""
        return _LIMITER_GAIN * _LIMITER_TARGET * self.current_limit / self.amperes


def _less_mean(blueprint: Blueprint, values: Sequence[Value]) -> list[Value]:
    """Three wires feel no mean of the phases."""
    mean = sum(values) * (blueprint.three_wire / 3)
    return [value - mean for value in values]


def signals(blueprint: Blueprint, measured: Sequence[Measured]) -> list[list[Value]]:
    """For each phase, the inputs that are linear in the measurements. They change sign with the reference."""
    u_dc, volts, amperes = blueprint.u_dc, blueprint.volts, blueprint.amperes
    has_i2 = "i2" in blueprint.sensors
    columns = [
        [(each.v_c - each.v_ref) / volts for each in measured],
        [(each.i1 - each.i2 * has_i2 - blueprint.c * each.dv_ref) / amperes for each in measured],
        [each.last - each.v_ref / u_dc for each in measured],
    ]
    if has_i2:
        columns.append([each.i2 / amperes for each in measured])
    for name in ("v_out", "v_load"):
        if name in blueprint.sensors:
            columns.append([(getattr(each, name) - each.v_ref) / volts for each in measured])
    columns = [_less_mean(blueprint, column) for column in columns]
    if blueprint.three_wire:  # the phases are coupled, so each sees the same on the other axis too
        columns += [[(c - b) / 3**0.5, (a - c) / 3**0.5, (b - a) / 3**0.5] for a, b, c in columns]
        columns.append([sum(each.last for each in measured) / 3] * 3)
    columns.append([each.v_ref / u_dc for each in measured])
    columns.append([each.dv_ref / (blueprint.omega * u_dc) for each in measured])
    return [list(phase) for phase in zip(*columns, strict=True)]


def holding_duties(blueprint: Blueprint, measured: Sequence[Measured]) -> list[Value]:
    """For each phase, the duty that takes i1 toward zero, allowing for the last one. It is linear too."""
    lasts, duties = _less_mean(blueprint, [each.last for each in measured]), []
    for each, last in zip(measured, lasts, strict=True):
        balance = each.v_c / blueprint.u_dc
        duties.append(balance - _LIMITER_GAIN * (each.i1 / blueprint.amperes + last - balance))
    return duties


def carrier_ratio(nominal: Nominal) -> Fraction:
    """The carrier's periods in a control period."""
    return Fraction(nominal.carrier_frequency / nominal.control_rate).limit_denominator(_LONGEST_COUNT)


def context(position: Value, link: Value, side: Value) -> list[Value]:
    """From the share of its period that the carrier has run, and the link over its nominal value.

    The first two are triangles in quadrature. All inputs are later multiplied by `side`, the sign of v_ref,
    which must not turn the link's.
    """
    quarters = 4.0 * position
    in_quadrature = abs(quarters - 3.0) - abs(quarters - 1.0) + quarters - 2.0
    return [abs(quarters - 2.0) - 1.0, in_quadrature, _LINK_GAIN * (link - 1.0) * side]
