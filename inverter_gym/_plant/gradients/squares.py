"""The integral of (v_out − v_ref)², or on a grid of (i2 − i_ref)², over a stretch, and its derivatives.

It is summed over panels of nine even nodes. A node is the row over z that gives v_out there from the state at
the stretch's start, so the derivatives are sums of nodes. One panel usually serves. Where the output starts
with a quick decay, the first is halved until that is resolved, and the others double from there.
"""

from typing import Any

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.gradients import maps
from inverter_gym._plant.gradients.layout import NODES, Tangents, nothing
from inverter_gym._plant.layout import UNIT
from inverter_gym._plant.network.layout import (
    CHUNK,
    OUTPUT_I2,
    OUTPUT_V_OUT,
    OUTPUTS,
    Part,
    Pointer,
    live_matrix,
    load_chunk,
)
from inverter_gym._support.addresses import reader
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pointer, store, total

Peak = tuple[float, float]  # the reference's at the period's start in V, and its growth in V/s

_PANEL_LEVELS = 3  # a panel is 2³ spacings long
_WEIGHTS = np.array([989, 5888, -928, 10496, -4540, 10496, -928, 5888, 989]) * (4 / 14175)  # Newton-Cotes
_DIFFERENCE = np.array([1.0, -8, 28, -56, 70, -56, 28, -8, 1])  # the eighth, which shows what the rule misses
_ROUGHNESS = 2e-6  # that difference over the largest error, which leaves under a millionth of the integral
_unit_at = reader(UNIT)


@inline
def begin_period(part: Part, t: Tangents) -> None:
    unit = _unit_at(t.units, t.first // 3)
    t.clock.omega = np.arctan2(unit.turn_sin, unit.turn_cos) / part.p.dt


@inline
def last_error(t: Tangents, k: int) -> float:
    """At the end of the latest panel, and so of the stretch."""
    return t.errors[k * NODES + NODES - 1]


@inline
def integrate(part: Part, t: Tangents, span: float) -> Pointer:
    """Add to `t.squares`, and write `t.by_start` and `t.by_time`. Returns the map of the whole span.

    No panel may hold the kink at which a soft start ends. So the time before that is summed with the growing
    peak and subtracted with the final one, which then serves the whole span.
    """
    for k in range(part.legs):
        t.by_time[k] = 0.0
    for at in range(0, part.legs * padded(part.columns), CHUNK):
        store(t.by_start, at, nothing())
    p, unit, top = part.p, _unit_at(t.units, t.first // 3), 0
    ramp_left = p.ramp - unit.step * p.dt
    final_peak, growing = unit.peak + unit.growth * ramp_left, ramp_left - t.clock.now
    sums = (
        (growing, 1.0, (unit.peak, unit.growth)),
        (growing, -1.0, (final_peak, 0.0)),
        (span, 1.0, (unit.peak, unit.growth) if growing >= span else (final_peak, 0.0)),
    )
    for index in range(0 if 0.0 < growing < span else 2, 3):
        length, sign, peak = sums[index]
        top = maps.build(part, t, length, _PANEL_LEVELS)
        _add_panels(part, t, length, top, sign, peak)
    return maps.rung(part, t, top)


@inline
def _add_panels(part: Part, t: Tangents, span: float, top: int, sign: float, peak: Peak) -> None:
    _write_first_nodes(part, t)
    level, spacing, done = top - _PANEL_LEVELS, span / (NODES - 1), 0.0
    while done < span:
        _sample_panel(part, t, maps.rung(part, t, level), t.clock.now + done, spacing, peak)
        if done == 0.0 and level > 0 and _is_rough(part, t):
            level, spacing = level - 1, 0.5 * spacing
            continue
        _add_panel(part, t, sign * spacing)
        if done > 0.0:
            level, spacing = level + 1, 2.0 * spacing
        done = spacing * (NODES - 1)


@inline
def _node(part: Part, t: Tangents, k: int, index: int) -> Pointer:
    return pointer(t.nodes, (k * NODES + index) * padded(part.columns))


@inline
def _write_first_nodes(part: Part, t: Tangents) -> None:
    """On three wires the outputs are less their mean."""
    tracked = part.rows + (OUTPUT_I2 if part.waves else OUTPUT_V_OUT)
    for column in range(part.columns):
        outputs, mean = pointer(live_matrix(part), column * part.stride + tracked), 0.0
        if part.legs == 3 and part.three_wire:
            mean = (outputs[0] + outputs[OUTPUTS] + outputs[2 * OUTPUTS]) * (1 / 3)
        for k in range(part.legs):
            _node(part, t, k, 0)[column] = outputs[k * OUTPUTS] - mean


@inline
def _turn(angle: float) -> Any:
    return complex(np.cos(angle), np.sin(angle))


@inline
def _sample_panel(
    part: Part, t: Tangents, transition: Pointer, begins: float, spacing: float, peak: Peak
) -> None:
    """From the first nodes, write the others, and the errors and the reference's slopes at all."""
    p, unit, omega = part.p, _unit_at(t.units, t.first // 3), t.clock.omega
    turned, turn, (first_peak, growth) = _turn(omega * begins), _turn(omega * spacing), peak
    for index in range(NODES):
        volts = first_peak + growth * (begins + index * spacing)
        for k in range(part.legs):
            node, v_out = _node(part, t, k, index), nothing()
            for at in range(0, part.columns, CHUNK):
                values = load_chunk(node, at)
                v_out = v_out + values * load_chunk(t.start, at)
                if index < NODES - 1:
                    store(
                        _node(part, t, k, index + 1), at, values + maps.times_map(part, node, transition, at)
                    )
            direction = turned * episode.direction(p, unit, t.first % 3 + k)
            t.errors[k * NODES + index] = total(v_out) - volts * direction.imag
            t.ref_slopes[k * NODES + index] = volts * omega * direction.real + growth * direction.imag
            if part.waves:
                basis, at = volts * turned * complex(p.phase_cos[k], p.phase_sin[k]), 2 * (k * NODES + index)
                t.ref_by_phasor[at], t.ref_by_phasor[at + 1] = basis.imag, basis.real
        turned *= turn


@inline
def _is_rough(part: Part, t: Tangents) -> bool:
    for k in range(part.legs):
        difference = largest = 0.0
        for index in range(NODES):
            error = t.errors[k * NODES + index]
            difference, largest = difference + _DIFFERENCE[index] * error, max(largest, abs(error))
        if abs(difference) > _ROUGHNESS * largest:
            return True
    return False


@inline
def _add_panel(part: Part, t: Tangents, spacing: float) -> None:
    """Its last nodes then become the next one's first."""
    for k in range(part.legs):
        errors, squares, by_time = pointer(t.errors, k * NODES), 0.0, 0.0
        for index in range(NODES):
            weighted = _WEIGHTS[index] * errors[index]
            squares += weighted * errors[index]
            by_time -= weighted * t.ref_slopes[k * NODES + index]
            for axis in range(2 if part.waves else 0):
                by_axis = t.ref_by_phasor[2 * (k * NODES + index) + axis]
                t.by_phasor[2 * k + axis] -= 2.0 * spacing * weighted * by_axis
        t.squares[k] += spacing * squares
        t.by_time[k] += 2.0 * spacing * by_time
        for at in range(0, part.columns, CHUNK):
            by_start, summed = pointer(t.by_start, k * padded(part.columns) + at), nothing()
            for index in range(NODES):
                summed = summed + (_WEIGHTS[index] * errors[index]) * load_chunk(_node(part, t, k, index), at)
            store(by_start, 0, load_chunk(by_start, 0) + (2.0 * spacing) * summed)
            store(_node(part, t, k, 0), at, load_chunk(_node(part, t, k, NODES - 1), at))
