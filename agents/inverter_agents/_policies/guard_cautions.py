"""Where a current guard cannot both hold its limit and leave the output alone."""

import numpy as np

from inverter_agents._programs.guard import predictable
from inverter_agents._programs.headroom import flux, hold, in_step, may_stay_wary, unseen_rise
from inverter_gym.control import Nominal

# A limit is commonly twice the load's current. A larger step than this then leaves no room for that current.
_COARSEST_STEP = 0.5  # of the limit
_TOLERATED = 1.05  # times the limit


def guard_cautions(nominal: Nominal, limit: float, anticipate: bool = False) -> list[str]:
    found = [
        _coarse_step(nominal, limit),
        _drifting_carrier(nominal),
        _clipped_voltage(nominal),
        _collapse(nominal, limit),
    ]
    if anticipate or not predictable(nominal):
        found.append(_unseen_short(nominal, limit, anticipate))
    return [caution for caution in found if caution]


def choice_guard_cautions(nominal: Nominal) -> list[str]:
    """For the guard of a grid policy, which predicts i1 once for each choice."""
    if predictable(nominal):
        return []
    return [
        "this policy's current guard does not allow for saturation, imperfect or missing sensors, or a "
        "spread of the delay or the line, and may fail to hold the limit"
    ]


def _rounded(amperes: float) -> str:
    return f"{float(f'{amperes:.2g}'):g} A"


def _below_limit(nominal: Nominal, limit: float, rise: float) -> float:
    """The current from which a `rise` of the flux reaches the limit; negative if it does so from zero."""
    start, currents = flux(nominal, limit) - rise, np.linspace(0.0, limit, 50)
    return float(np.interp(start, [flux(nominal, each) for each in currents], currents)) + min(start, 0.0)


def _coarse_step(nominal: Nominal, limit: float) -> str:
    """A guard can refuse a switch state only whole. It can trim a duty, but not the pulse at a duty of 0."""
    duty = nominal.action == "duty"
    rise = nominal.circuit.u_dc * hold(nominal) / nominal.circuit.l1 / (2 if duty else 1)
    if rise <= _COARSEST_STEP * flux(nominal, limit):
        return ""
    step = _rounded(limit - _below_limit(nominal, limit, rise))
    if duty:
        return (
            f"one pulse of the carrier moves i1 by about {step}, against a limit of {limit:g} A, so the "
            "current guard may flatten the output or fail to hold the limit; "
            "raise carrier_frequency or the limit"
        )
    return (
        f"one period moves i1 by about {step}, against a limit of {limit:g} A, so the current guard "
        "refuses pulses that the load needs and may flatten the output; "
        "raise control_rate or the limit, or use PWM"
    )


def _unseen_short(nominal: Nominal, limit: float, anticipate: bool) -> str:
    rise = unseen_rise(nominal)
    if rise <= flux(nominal, _TOLERATED * limit) - flux(nominal, limit):
        return ""
    safe = _rounded(max(_below_limit(nominal, limit, rise), 0.0))
    if anticipate:
        return (
            f"to leave room for a short circuit, the current guard allows only about {safe} at the "
            "voltage's peak, and flattens the output under a heavier load"
        )
    return (
        f"a short circuit at the voltage's peak takes i1 from about {safe} to the limit of {limit:g} A "
        "before any guard's answer can act, so under a heavier load i1 passes the limit for a few periods; "
        "guarded:anticipate=true prevents that, but flattens the output and cannot be exported"
    )


def _collapse(nominal: Nominal, limit: float) -> str:
    if nominal.action != "duty":
        return ""
    if nominal.delay > nominal.duty_hold * (1 + 1e-9):
        cause = "the delay is longer than one duty holds"
    elif may_stay_wary(nominal, limit):
        unsensed = " without a sensor of i2" * ("i2" in nominal.sensors.missing)
        cause = f"a limit of {limit:g} A leaves little room for a short circuit{unsensed}"
    else:
        return ""
    return (
        f"{cause}, so the current guard may take its own acts for a fault and collapse the output, "
        "even on a resistor; evaluate it from rest, and look at its guard_share"
    )


def _drifting_carrier(nominal: Nominal) -> str:
    if in_step(nominal):
        return ""
    return (
        "the carrier drifts against the control instants, so the current guard cannot tell when a duty acts, "
        "and may flatten the output or fail to hold the limit; "
        "make control_rate a multiple of twice carrier_frequency"
    )


def _clipped_voltage(nominal: Nominal) -> str:
    full_scale = nominal.sensors.voltage.range
    if full_scale is None or full_scale >= nominal.reference.peak:
        return ""
    return f"the voltage sensors clip at {full_scale:g} V, below the peak, so the current guard may fail"
