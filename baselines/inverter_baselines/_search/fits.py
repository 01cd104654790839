"""Fitting the filter's parts as a controller runs, and telling the samples that must stay out of a fit.

A fit compares a measured change with the one that the nominal part would give. Its gain is their ratio.
"""

from inverter_gym._internal import inline
from inverter_gym.control import Nominal

_MEMORY = 0.999
_LEAST_GAIN, _MOST_GAIN = 0.5, 2.0
# How far a sound sample may miss every allowed gain: in what one step at full voltage does to i1 and to v_c,
# and in standard deviations of the sensor. A load that steps between two samples needs most of the second.
_AMPERE_STEPS, _VOLT_STEPS, _DEVIATIONS = 2.5, 4.0, 8.0


def tolerances(nominal: Nominal) -> dict[str, float]:
    """For `explained`, of one step's changes of i1 in A and of v_c in V."""
    ampere_step = nominal.circuit.u_dc * nominal.dt / nominal.circuit.l1
    volt_step = ampere_step * nominal.dt / nominal.circuit.c
    return {
        "i1_tolerance": _AMPERE_STEPS * ampere_step + _DEVIATIONS * nominal.noise.current,
        "v_c_tolerance": _VOLT_STEPS * volt_step + _DEVIATIONS * nominal.noise.voltage,
    }


@inline
def explained(
    nominal: float, measured: float, tolerance: float, least: float = _LEAST_GAIN, most: float = _MOST_GAIN
) -> bool:
    """Whether some gain from `least` to `most` gives `measured`. If none does, a sensor was wrong."""
    return abs(measured - 0.5 * (least + most) * nominal) <= 0.5 * (most - least) * abs(nominal) + tolerance


@inline
def fit_gain(
    xy: float, xx: float, nominal: float, measured: float, prior: float
) -> tuple[float, float, float]:
    """New sums of a running least-squares fit, and its gain, drawn toward 1 with the weight `prior`."""
    xy, xx = _MEMORY * xy + nominal * measured, _MEMORY * xx + nominal * nominal
    return xy, xx, min(max((xy + prior) / (xx + prior), _LEAST_GAIN), _MOST_GAIN)


def share_gain(share: float, l2_factor: float) -> float:
    """By what factor L2's `share` of the inductance before the load changes with L2."""
    return l2_factor / (1.0 + share * (l2_factor - 1.0))
