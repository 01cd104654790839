"""A duty policy as one program. A test holds it equal to its twin in torch, `_training/recurrent.py`."""

from fractions import Fraction

import numpy as np

from inverter_agents._features import duty_inputs
from inverter_agents._features.duty_inputs import Blueprint
from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.view import Measured
from inverter_agents._programs.symbols import Program, Value, clip, flat, least, most, where


def giving_duties(blueprint: Blueprint, shortcut: np.ndarray, carrier: Fraction) -> Program:
    """From "measured", "memory" and the carrier's "count" to "duties", and the next of the other two.

    One network serves each phase, with the linear `shortcut` beside it. It works as if the phase's reference
    were positive, since the circuit answers opposite duties in the opposite way.
    """
    program, heads = Program(), blueprint.heads
    measured = [Measured(*row) for row in program.input("measured", 3, MEASUREMENTS)]
    memory, ((count,),) = program.input("memory", 3, len(shortcut) - heads), program.input("count", 1, 1)
    sides = [where(each.v_ref, 1.0, -1.0) for each in measured]
    link = (
        most(measured[0].u_dc / blueprint.u_dc, duty_inputs.LEAST_LINK)
        if "u_dc" in blueprint.sensors
        else 1.0
    )
    position = count / carrier.denominator
    inputs = [
        [side * value for value in (*signals, *duty_inputs.context(position, link, side), *own)]
        for side, signals, own in zip(sides, duty_inputs.signals(blueprint, measured), memory, strict=True)
    ]
    outputs = [
        [score + _weighted(weights, own) for score, weights in zip(scores, shortcut, strict=True)]
        for scores, own in zip(program.network(inputs, len(shortcut)), inputs, strict=True)
    ]

    duties = []
    for each, side, own, holding in zip(
        measured, sides, outputs, duty_inputs.holding_duties(blueprint, measured), strict=True
    ):
        duty = abs(each.v_ref) / blueprint.u_dc + own[0]
        if blueprint.current_limit:
            low, high = (side * holding + duty_inputs.BOUND_GAIN * shift for shift in own[1:heads])
            duty = clip(duty, low - blueprint.bound_width, high + blueprint.bound_width)
        duties.append(side * duty / link)
    a, b, c = duties
    centre = 0.5 * (most(most(a, b), c) + least(least(a, b), c)) if blueprint.three_wire else 0.0
    kept = [
        [side * clip(value, -duty_inputs.MEMORY_BOUND, duty_inputs.MEMORY_BOUND) for value in own[heads:]]
        for side, own in zip(sides, outputs, strict=True)
    ]
    counted = count + carrier.numerator
    wrapped = where(counted - (carrier.denominator - 0.5), counted - carrier.denominator, counted)
    return program.finish(
        duties=[clip(duty - centre, -1.0, 1.0) for duty in duties], memory=flat(kept), count=[wrapped]
    )


def _weighted(weights: np.ndarray, values: list[Value]) -> Value:
    return sum(value * float(weight) for value, weight in zip(values, weights, strict=True))
