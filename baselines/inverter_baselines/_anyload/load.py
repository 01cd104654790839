"""Estimating the load of one group: a linear part, and a diode bridge beside it.

A current that the linear part does not explain is either a step of the load or a bridge that conducts.
A resistor keeps the current in proportion to the voltage, and a bridge keeps the voltage nearly still.
"""

import numpy as np

from inverter_baselines._anyload.belief import DROOP, ELASTANCE, LEVEL, SERIES
from inverter_gym._internal import Record, helper, inline, layout

MIN_CONDUCTANCE, MAX_CONDUCTANCE = 1e-5, 1e3
_SURPRISE = 4.0  # standard deviations
_LONGEST_SPELL = 2.2  # radians for which a bridge conducts without a break
_CONFIRMATIONS = 3  # samples in proportion that make a step of the load


@inline
def _variance(p: Record, belief: Record, conductance: float) -> float:
    """Of the linear load's current. An inductive one does not follow the ripple as a conductance would."""
    ripple = p.volt_step * (0.4 if p.l2_share else 1.5)
    return (
        p.current_variance + conductance**2 * (p.voltage_variance + ripple**2) + (0.003 * p.ampere_step) ** 2
    )


@inline
def _residual(p: Record, belief: Record, quadrature: float) -> tuple[float, float]:
    """The current that the linear load leaves unexplained, and its variance."""
    v, q = belief.v_load, quadrature
    spread = belief.gg * v * v + 2.0 * belief.gb * v * q + belief.bb * q * q
    return belief.i2 - belief.conductance * v - belief.susceptance * q, spread + _variance(
        p, belief, belief.conductance
    )


@inline
def _learn_linear(p: Record, belief: Record, quadrature: float) -> None:
    """One step of a Kalman filter on the conductance and the susceptance."""
    residual, variance = _residual(p, belief, quadrature)
    by_g, by_b = (
        belief.gg * belief.v_load + belief.gb * quadrature,
        belief.gb * belief.v_load + belief.bb * quadrature,
    )
    belief.conductance = min(
        max(belief.conductance + by_g * residual / variance, MIN_CONDUCTANCE), MAX_CONDUCTANCE
    )
    belief.susceptance += by_b * residual / variance
    wander = (2e-4 * (belief.conductance + abs(belief.susceptance))) ** 2
    belief.gg += wander - by_g * by_g / variance
    belief.gb -= by_g * by_b / variance
    belief.bb += wander - by_b * by_b / variance
    belief.acting_conductance = belief.conductance


@inline
def _restart_resistive(p: Record, belief: Record) -> None:
    """Near a zero crossing one sample says little, and the old value keeps its place."""
    v, floor = belief.v_load, 4.0 * p.voltage_variance + 1e-9
    fitted = (belief.i2 * v + floor * belief.conductance) / (v * v + floor)
    belief.conductance = belief.acting_conductance = min(max(fitted, MIN_CONDUCTANCE), MAX_CONDUCTANCE)
    belief.gg = min(
        4.0 * _variance(p, belief, belief.conductance) / (v * v + floor),
        belief.conductance**2 + 1e-4 / p.r_load**2,
    )
    belief.susceptance = belief.gb = belief.bb = 0.0


@inline
def _restart_linear(p: Record, belief: Record, quadrature: float, peak: float, gradual: bool) -> None:
    """A sudden misfit is a new resistance. One that creeps in, or that none fits, is an inductance."""
    if gradual or belief.i2 * belief.v_load < 0.0:
        residual, _ = _residual(p, belief, quadrature)
        belief.gg = belief.bb = min(100.0 * residual**2, belief.i2_peak**2) / peak**2
        belief.gb = 0.0
        _learn_linear(p, belief, quadrature)
    else:
        _restart_resistive(p, belief)


@inline
def _start_bridge(p: Record, head: Record, level: float) -> None:
    if not head.has_bridge:
        head.bridge[ELASTANCE], head.bridge[DROOP], head.bridge[SERIES] = 0.1 / p.c, 0.0, 0.0
    for i in range(4):
        for j in range(4):
            head.covariance[i, j] = 0.0
    impedance = np.sqrt(p.l1 / p.c)
    head.has_bridge, head.bridge[LEVEL] = 1.0, level
    head.covariance[LEVEL, LEVEL] = 4.0 * p.voltage_variance + p.volt_step**2
    head.covariance[ELASTANCE, ELASTANCE], head.covariance[SERIES, SERIES] = (
        (0.2 / p.c) ** 2,
        (0.05 * impedance) ** 2,
    )
    head.covariance[DROOP, DROOP] = (0.05 * p.omega * level) ** 2


@inline
def _advance_bridge(p: Record, head: Record, current: float) -> None:
    x, cov, charge = head.bridge, head.covariance, p.dt * current
    x[LEVEL] += charge * x[ELASTANCE] - p.dt * x[DROOP]
    for j in range(4):
        cov[LEVEL, j] += charge * cov[ELASTANCE, j] - p.dt * cov[DROOP, j]
    for i in range(4):
        cov[i, LEVEL] += charge * cov[i, ELASTANCE] - p.dt * cov[i, DROOP]
    cov[LEVEL, LEVEL] += (3e-4 * x[LEVEL]) ** 2 + (0.05 * charge * x[ELASTANCE]) ** 2
    cov[DROOP, DROOP] += (2e-4 * p.omega * x[LEVEL]) ** 2


@inline
def _bridge_misfit(p: Record, head: Record, level: float, current: float) -> tuple[float, float]:
    cov = head.covariance
    variance = cov[LEVEL, LEVEL] + 2.0 * current * cov[LEVEL, SERIES] + current**2 * cov[SERIES, SERIES]
    return level - head.bridge[LEVEL] - current * head.bridge[SERIES], variance + p.voltage_variance + (
        0.05 * p.volt_step
    ) ** 2


@inline
def _learn_bridge(p: Record, head: Record, level: float, current: float, gains: np.ndarray) -> None:
    x, cov, (misfit, variance) = head.bridge, head.covariance, _bridge_misfit(p, head, level, current)
    for i in range(4):
        gains[i] = cov[i, LEVEL] + current * cov[i, SERIES]
    for i in range(4):
        x[i] = max(x[i] + gains[i] * misfit / variance, 0.0)
        for j in range(4):
            cov[i, j] -= gains[i] * gains[j] / variance


@helper
def identify(
    p: Record, units: np.ndarray, blocks: np.ndarray, group: np.ndarray, scratch: np.ndarray
) -> None:
    """`group` holds one belief or three, and `blocks` their measurements."""
    glitched = False
    for k in range(len(group)):
        belief = group[k]
        glitched |= belief.glitched != 0.0
        if not belief.started:
            belief.started, belief.gg = 1.0, 1.0 / p.r_load**2
            belief.conductance = belief.acting_conductance = 1.0 / p.r_load
    if glitched:
        return

    head, to_volts = group[0], units[layout.DV_REF] / p.omega
    highest, lowest, current, peak = -np.inf, np.inf, 0.0, p.volt_step
    worst, outward, proportional = 0.0, True, head.run > 0.0
    for k in range(len(group)):
        belief, quadrature = group[k], blocks[k, layout.DV_REF] * to_volts
        belief.i2_peak = max(abs(belief.i2), (1.0 - 0.1 * p.omega * p.dt) * belief.i2_peak)
        residual, variance = _residual(p, belief, quadrature)
        highest, lowest, worst = (
            max(highest, belief.v_load),
            min(lowest, belief.v_load),
            max(worst, residual**2 / variance),
        )
        peak = max(peak, np.hypot(blocks[k, layout.V_REF] * units[layout.V_REF], quadrature))
        belief.polarity = np.sign(residual) * (residual**2 > 9.0 * variance)
        outward &= belief.polarity * belief.v_load >= 0.0
        current += abs(residual * belief.polarity) / min(len(group), 2)
        if head.run > 0.0:
            fitted = belief.run_vi / belief.run_vv
            misfit = belief.i2 - belief.susceptance * quadrature - fitted * belief.v_load
            proportional &= misfit**2 < 9.0 * _variance(p, belief, fitted) * (
                1.0 + belief.v_load**2 / belief.run_vv
            )
    # On three wires a bridge holds the greatest difference between the lines, of which this is half.
    level = abs(highest) if len(group) == 1 else 0.5 * (highest - lowest)

    if head.has_bridge:
        _advance_bridge(p, head, current)
    misfit, variance = _bridge_misfit(p, head, level, current)
    at_level = head.has_bridge != 0.0 and misfit**2 < _SURPRISE**2 * variance + (0.01 * level) ** 2
    surprised, could_be_bridge = worst > _SURPRISE**2, outward and level > 0.5 * peak
    conducting = current > 0.0 and could_be_bridge and at_level
    if (
        surprised
        and could_be_bridge
        and not conducting
        and head.run > 0.0
        and not proportional
        and head.doubts < 2.0
    ):
        _start_bridge(p, head, level)
        conducting, head.doubts = True, head.doubts + 1.0
    head.spell = (head.spell + 1.0) * conducting
    if head.spell * p.omega * p.dt > _LONGEST_SPELL * len(group):  # an inductor's current, after all
        conducting, head.has_bridge, head.doubts = False, 0.0, 4.0
    if conducting:
        _learn_bridge(p, head, level, current, scratch)
        head.absences = 0.0
    elif head.has_bridge and current == 0.0 and misfit > 3.0 * np.sqrt(p.voltage_variance) + 0.002 * level:
        # It would be conducting by now, so it holds more than was thought, or has gone.
        head.bridge[LEVEL], head.bridge[DROOP], head.absences = (
            1.01 * level,
            0.8 * head.bridge[DROOP],
            head.absences + 1.0,
        )
        head.has_bridge = head.absences < 4.0
    if level < 0.5 * peak or current == 0.0 == head.run:
        head.doubts *= 0.9 * (level > 0.5 * peak)

    head.run = (head.run + 1.0 if proportional else 1.0) if surprised and not conducting else 0.0
    decided = head.run >= _CONFIRMATIONS or not could_be_bridge or head.doubts >= 2.0
    for k in range(len(group)):
        belief, quadrature = group[k], blocks[k, layout.DV_REF] * to_volts
        belief.polarity *= conducting
        belief.acting_conductance = belief.conductance
        if head.run and decided:
            _restart_linear(p, belief, quadrature, peak, worst < 4.0 * _SURPRISE**2)
        elif head.run:
            kept, v = head.run > 1.0, belief.v_load
            belief.run_vv = kept * belief.run_vv + v * v + p.voltage_variance + 1e-9
            belief.run_vi = kept * belief.run_vi + v * (belief.i2 - belief.susceptance * quadrature)
            belief.acting_conductance = min(
                max(belief.run_vi / belief.run_vv, MIN_CONDUCTANCE), MAX_CONDUCTANCE
            )
        elif not conducting and not at_level:
            _learn_linear(p, belief, quadrature)
        # Two large currents that cancel would fit for a while, and mislead the search.
        leading = 0.5 * belief.conductance * (len(group) > 1) + 3.0 * np.sqrt(p.current_variance) / peak
        if (
            belief.susceptance > leading
            or max(-belief.susceptance * peak, 0.5 * belief.conductance * abs(belief.v_load))
            > 2.0 * belief.i2_peak + p.ampere_step
        ):
            _restart_resistive(p, belief)
    head.run *= not decided
