"""Estimating the filter: v_c beneath the noise, and the true L1, C and L2."""

import numpy as np

from inverter_baselines._search.fits import fit_gain
from inverter_baselines._search.glitches import explained, voltages_agree
from inverter_gym._internal import Record, helper, inline, layout

_DRIFT = 0.03  # the capacitor model's error in one step, as a share of what a step at full voltage does


@inline
def leg_voltage(p: Record, gate: float, previous: float, i1: float, span: float) -> float:
    """Over the rail, on average. A dead time costs volt-seconds, and with both switches off a diode rules."""
    if gate == 0.0:
        return -np.sign(i1)
    return gate * (1.0 - 2.0 * min(p.dead_time / span, 1.0) * (gate * previous < 0.0 and gate * i1 > 0.0))


@inline
def _past_period(p: Record, beliefs: np.ndarray, k: int) -> tuple[float, float, bool]:
    """Phase k's i1 after the last period, the charge that it carried, and whether its leg was driven."""
    belief = beliefs[k]
    i1, charge, driven = belief.i1, 0.0, True
    for age, span in ((p.delay_steps + 1, p.delay_rest), (p.delay_steps, p.dt - p.delay_rest)):
        if span == 0.0:
            continue
        before = age + (span > 0.5 * p.dt)
        volts = leg_voltage(p, belief.gates[age], belief.gates[before], i1, span) * belief.u_dc
        volts -= belief.v_c + p.r1 * i1 + (p.r_c + 0.5 * span * belief.inv_c) * (i1 - belief.i2)
        for other in range(3 * p.three_wire):
            each = beliefs[other]
            volts -= (
                leg_voltage(p, each.gates[age], each.gates[before], each.i1, span) * each.u_dc - each.v_c
            ) / 3
            driven &= each.gates[age] != 0.0
        end, flowing = i1 + span * belief.inv_l1 * volts, 1.0
        if belief.gates[age] == 0.0:
            driven = False
            if not p.diodes or end * i1 <= 0.0:
                end, flowing = 0.0, i1 / (i1 - end) if p.diodes and i1 != 0.0 else 0.0
        i1, charge = end, charge + 0.5 * span * flowing * (i1 + end)
    return i1, charge, driven


@inline
def _fit_share(p: Record, belief: Record, v_out: float) -> None:
    """L2 and the line divide the voltage across them, which shows while that is well above the noise."""
    node = belief.v_c + p.r_c * (belief.i1 - belief.i2)
    across = p.l2_share * (node - belief.v_load - p.r_out * belief.i2)
    drop = node - v_out - p.r2 * belief.i2
    prior = 400.0 * p.voltage_variance + p.volt_step**2
    # A steady load may give no more samples, so a wrong one would stay for good. The first count the most,
    # and must fit the closest: within 1.5 standard deviations, and later 4.5.
    deviations = 1.5 + 3.0 * belief.share_xx / (belief.share_xx + prior)
    tolerance = deviations * np.sqrt(p.voltage_variance) + 0.1 * p.volt_step
    sound = explained(across, drop, tolerance, p.least_share_gain, p.most_share_gain)
    if sound and across**2 > 100.0 * p.voltage_variance:
        belief.share_xy, belief.share_xx, gain = fit_gain(
            belief.share_xy, belief.share_xx, across, drop, prior
        )
        belief.l2_share = min(gain * p.l2_share, 0.5 + 0.5 * p.l2_share)


@helper
def track(p: Record, units: np.ndarray, blocks: np.ndarray, beliefs: np.ndarray, scratch: np.ndarray) -> None:
    """Take in one inverter's measurements, shape (3, 12)."""
    for k in range(3):
        for age in range(p.delay_steps + 2, 0, -1):
            beliefs[k].gates[age] = beliefs[k].gates[age - 1]
        beliefs[k].gates[0] = blocks[k, layout.LAST_ACTION]
    for k in range(3):
        scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2] = _past_period(p, beliefs, k)
    star = 0.0
    for k in range(3 * p.three_wire):
        star += blocks[k, layout.V_C] * units[layout.V_C] / 3

    for k in range(3):
        seen, belief = blocks[k], beliefs[k]
        i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2]
        v_c, u_dc = seen[layout.V_C] * units[layout.V_C], seen[layout.U_DC] * units[layout.U_DC]
        v_out, v_load = seen[layout.V_OUT] * units[layout.V_OUT], seen[layout.V_LOAD] * units[layout.V_LOAD]
        foreseen = False  # whether v_c is where the currents should have taken it
        belief.glitched = not voltages_agree(p, seen, units, star)
        if not belief.started:
            belief.v_c, belief.v_c_variance = v_c, p.voltage_variance
            belief.inv_l1, belief.inv_c, belief.l2_share = 1.0 / p.l1, 1.0 / p.c, p.l2_share
        else:
            expected_i1, charge, driven = scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2]
            nominal = (expected_i1 - belief.i1) / (belief.inv_l1 * p.l1)
            charge += 0.5 * p.dt * (i1 - expected_i1 - belief.i2 - i2)
            sound = explained(charge / p.c, v_c - belief.seen_v_c, p.v_c_tolerance)
            if not sound and abs(i2) > abs(belief.i2):  # a load that drops may cut i2 at once
                belief.glitched = True
            sound &= not driven or explained(nominal, i1 - belief.i1, p.i1_tolerance)
            if sound and driven:
                prior = 200.0 * p.current_variance + 1e-3 * p.ampere_step**2
                belief.l1_xy, belief.l1_xx, gain = fit_gain(
                    belief.l1_xy, belief.l1_xx, nominal, i1 - belief.i1, prior
                )
                belief.inv_l1 = gain / p.l1
            # A load that steps spoils the trapezoid through i2, and so does a bridge that turns off.
            doubt = (0.15 * p.dt * belief.inv_c * (i2 - belief.i2)) ** 2
            if sound and doubt < 0.1 * p.volt_step**2:
                prior = 200.0 * p.voltage_variance + p.volt_step**2
                belief.c_xy, belief.c_xx, gain = fit_gain(
                    belief.c_xy, belief.c_xx, charge / p.c, v_c - belief.seen_v_c, prior
                )
                belief.inv_c = gain / p.c
            expected = belief.v_c + charge * belief.inv_c
            # Until C is known, a large charge is itself a doubt.
            doubt += (
                (charge / p.c) ** 2 * p.voltage_variance / (belief.c_xx + 100.0 * p.voltage_variance + 1e-9)
            )
            variance = belief.v_c_variance + (_DRIFT * p.volt_step) ** 2 + doubt
            foreseen = (v_c - expected) ** 2 <= 25.0 * (variance + p.voltage_variance)
            if not foreseen:
                variance += (v_c - expected) ** 2
            trust = variance / (variance + p.voltage_variance)
            belief.v_c, belief.v_c_variance = expected + trust * (v_c - expected), (1.0 - trust) * variance
        belief.i1, belief.i2, belief.seen_v_c, belief.u_dc, belief.v_load = i1, i2, v_c, u_dc, v_load
        if foreseen and 0.0 < p.l2_share < 1.0:
            _fit_share(p, belief, v_out)
