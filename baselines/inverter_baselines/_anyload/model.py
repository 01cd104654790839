"""One step of one group under the believed load. A node holds each phase's state, then the bridge's level."""

from typing import Any

import numpy as np

from inverter_baselines._anyload.belief import DROOP, ELASTANCE, SERIES
from inverter_baselines._anyload.filter import leg_voltage
from inverter_baselines._search.model import BLOCKED, DYNAMICS, discretise
from inverter_gym._internal import Record, helper, inline, pointer

Pointer = Any

I1, I2, V_C, V_LOAD, POLARITY, GATE, PHASE_SIZE = range(7)
NODE_LEVEL, NODE_COST, NODE_SIZE = range(3 * PHASE_SIZE, 3 * PHASE_SIZE + 3)

# A phase's model: the maps while the bridge blocks and while it conducts, then these.
_CONDUCTANCE, _OHMS, _RELAXED, _CHARGING, _REACTIVE, _RAMP, _EMF, _SHARE, _U_DC = range(
    2 * DYNAMICS, 2 * DYNAMICS + 9
)
_FILL, _SAG, _SERIES, _SPAN, MODEL_SIZE = range(_U_DC + 1, _U_DC + 6)


@helper
def prepare(
    p: Record, belief: Record, head: Record, v_ref: float, quadrature: float, span: float, model: np.ndarray
) -> None:
    """Write a phase's model for `span` s. The reactive current is a ramp from its present value."""
    inv_l, conductance = 1.0 / p.l_out, belief.acting_conductance
    if 0.0 < p.l2_share < 1.0:
        inv_l *= (1.0 - belief.l2_share) / (1.0 - p.l2_share)
    line = p.r_out + p.r_c
    discretise(belief.inv_l1, inv_l, line + 1.0 / conductance, belief.inv_c, span, model)
    if head.has_bridge:
        discretise(belief.inv_l1, inv_l, line + head.bridge[SERIES], belief.inv_c, span, model[DYNAMICS:])
    reactive = belief.susceptance * quadrature
    misfit = belief.i2 - conductance * belief.v_load - reactive
    if belief.polarity == 0.0 and misfit**2 > 16.0 * p.current_variance:  # the search starts from what flows
        reactive += misfit
    slope = -belief.susceptance * p.omega * v_ref
    model[_CONDUCTANCE], model[_OHMS] = conductance, 1.0 / conductance
    model[_RELAXED], model[_CHARGING] = 1.0 - np.exp(-0.5 * span * inv_l / conductance), span * belief.inv_c
    model[_REACTIVE], model[_RAMP], model[_EMF] = reactive, slope, slope / inv_l
    model[_SHARE], model[_U_DC], model[_SPAN] = belief.l2_share, belief.u_dc, span
    model[_FILL], model[_SAG], model[_SERIES] = (
        span * head.bridge[ELASTANCE],
        span * head.bridge[DROOP],
        head.bridge[SERIES],
    )


@inline
def _phase(
    p: Record,
    m: Pointer,
    x: Pointer,
    gate: float,
    u: float,
    clamp: float,
    time: float,
    out: Pointer,
    coupled: bool,
) -> float:
    """Advance a phase whose leg gives `u` V and whose bridge holds `clamp` V. Returns what that draws."""
    polarity, reactive = x[POLARITY], m[_REACTIVE] + m[_RAMP] * (time + 0.5 * m[_SPAN])
    if polarity == 0.0:
        a, emf, drawn, i2 = m, m[_EMF], reactive, m[_CONDUCTANCE] * x[V_LOAD]
    else:
        a, emf, drawn, i2 = (
            pointer(m, DYNAMICS),
            clamp - m[_SERIES] * (m[_CONDUCTANCE] * clamp + reactive),
            0.0,
            x[I2],
        )
    i1, v_c, u = x[I1] - drawn, x[V_C] - emf, u - emf - (p.r1 * x[I1] + p.r_c * (x[I1] - x[I2]))
    end = a[0] * i1 + a[1] * i2 + a[2] * v_c + a[3] * u + drawn
    if not coupled and gate == 0.0 and (not p.diodes or end * x[I1] <= 0.0):
        mean = (0.5 * x[I1] * x[I1] / (x[I1] - end) if p.diodes and x[I1] != 0.0 else 0.0) - drawn
        end, i2, v_c = (
            0.0,
            a[BLOCKED] * i2 + a[BLOCKED + 1] * v_c + a[4] * mean,
            a[BLOCKED + 2] * i2 + a[BLOCKED + 3] * v_c + a[8] * mean,
        )
    else:
        i2, v_c = (
            a[4] * i1 + a[5] * i2 + a[6] * v_c + a[7] * u,
            a[8] * i1 + a[9] * i2 + a[10] * v_c + a[11] * u,
        )
    v_c, v_load, bridged = v_c + emf, m[_OHMS] * i2, 0.0
    if polarity != 0.0:
        bridged = polarity * (i2 - m[_CONDUCTANCE] * clamp - reactive)
        v_load = clamp + polarity * m[_SERIES] * bridged
        if bridged < 0.0:  # it turned off on the way, and never drew that charge back
            v_c += 0.25 * polarity * bridged * m[_CHARGING]
            v_load, polarity, bridged = clamp + m[_RELAXED] * (v_c - clamp), 0.0, 0.0
    if polarity == 0.0:
        i2 = m[_CONDUCTANCE] * v_load + reactive
    out[I1], out[I2], out[V_C], out[V_LOAD], out[POLARITY], out[GATE] = end, i2, v_c, v_load, polarity, gate
    return bridged


@inline
def _midpoint(x: Pointer, level: float) -> float:
    """Of a six-pulse bridge's capacitor."""
    total, count, highest, lowest = 0.0, 0.0, -np.inf, np.inf
    for at in range(0, 3 * PHASE_SIZE, PHASE_SIZE):
        total, count = (
            total + abs(x[at + POLARITY]) * (x[at + V_C] - x[at + POLARITY] * level),
            count + abs(x[at + POLARITY]),
        )
        highest, lowest = max(highest, x[at + V_LOAD]), min(lowest, x[at + V_LOAD])
    return total / count if count > 1.0 else 0.5 * (highest + lowest)


@inline
def _turn_on(x: Pointer, midpoint: float, level: float) -> None:
    if x[POLARITY] == 0.0 and abs(x[V_LOAD] - midpoint) > level:
        x[POLARITY] = np.sign(x[V_LOAD] - midpoint)
        x[V_LOAD] = midpoint + x[POLARITY] * level


@inline
def advance(
    p: Record, models: Pointer, x: Pointer, gates: Any, time: float, out: Pointer, coupled: bool
) -> None:
    """Write the node that follows `x` under three `gates`, of which one phase uses the first."""
    level, span = x[NODE_LEVEL], models[_SPAN]
    if not coupled:
        u = leg_voltage(p, gates[0], x[GATE], x[I1], span) * models[_U_DC]
        bridged = _phase(p, models, x, gates[0], u, x[POLARITY] * level, time, out, False)
        out[NODE_LEVEL] = level + models[_FILL] * bridged - models[_SAG]
        _turn_on(out, 0.0, out[NODE_LEVEL])
        return
    legs = (
        leg_voltage(p, gates[0], x[GATE], x[I1], span) * models[_U_DC],
        leg_voltage(p, gates[1], x[PHASE_SIZE + GATE], x[PHASE_SIZE + I1], span) * models[_U_DC],
        leg_voltage(p, gates[2], x[2 * PHASE_SIZE + GATE], x[2 * PHASE_SIZE + I1], span) * models[_U_DC],
    )
    star = (legs[0] + legs[1] + legs[2] - x[V_C] - x[PHASE_SIZE + V_C] - x[2 * PHASE_SIZE + V_C]) * (1 / 3)
    midpoint, bridged = _midpoint(x, level) if level < np.inf else 0.0, 0.0
    for k in range(3):
        own, clamp = pointer(x, k * PHASE_SIZE), midpoint + x[k * PHASE_SIZE + POLARITY] * level
        bridged += _phase(
            p,
            pointer(models, k * MODEL_SIZE),
            own,
            gates[k],
            legs[k] - star,
            clamp,
            time,
            pointer(out, k * PHASE_SIZE),
            True,
        )
    out[NODE_LEVEL] = level + 0.5 * models[_FILL] * bridged - models[_SAG]
    if level < np.inf:
        midpoint = _midpoint(out, level)
        for k in range(3):
            _turn_on(pointer(out, k * PHASE_SIZE), midpoint, out[NODE_LEVEL])


@inline
def output(p: Record, m: Pointer, x: Pointer) -> float:
    """v_out, on the divider between the filter's node and the load."""
    node = x[V_C] + p.r_c * (x[I1] - x[I2])
    return node - p.r2 * x[I2] - m[_SHARE] * (node - x[V_LOAD] - p.r_out * x[I2])
