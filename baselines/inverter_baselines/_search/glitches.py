"""Telling a wrong sample, which an estimate would keep for many cycles, by what no allowed filter can do."""

import numpy as np

from inverter_baselines._search.fits import LEAST_GAIN, MOST_GAIN
from inverter_gym._internal import Record, inline, layout
from inverter_gym.control import Nominal

# How far a sound sample may miss: in what one step at full voltage does to i1 and to v_c, in standard
# deviations of a sensor, and for rounding as a share of the rail. A load step needs most of the second.
_AMPERE_STEPS, _VOLT_STEPS, _DEVIATIONS, _ROUNDING = 2.5, 4.0, 8.0, 1e-4
_LEAST_MISMATCH = 0.1  # that the settings allow


def step_tolerances(nominal: Nominal) -> dict[str, float]:
    """For `explained`, of one step's changes of i1 in A and of v_c in V."""
    ampere_step = nominal.circuit.u_dc * nominal.dt / nominal.circuit.l1
    volt_step = ampere_step * nominal.dt / nominal.circuit.c
    return {
        "i1_tolerance": _AMPERE_STEPS * ampere_step + _DEVIATIONS * nominal.noise.current,
        "v_c_tolerance": _VOLT_STEPS * volt_step + _DEVIATIONS * nominal.noise.voltage,
    }


def divider_constants(nominal: Nominal) -> dict[str, float]:
    """What `voltages_agree` reads from its record. On four wires they let every sound sample pass."""
    circuit, noise = nominal.circuit, nominal.noise
    least_l2 = _LEAST_MISMATCH * (1 - nominal.spread.l2) * circuit.l2
    deviation = noise.voltage + (2 * circuit.r_c + circuit.r2 + circuit.r_line) * noise.current
    return {name: getattr(circuit, name) for name in ("r2", "r_c", "r_line")} | {
        "least_share": least_l2 / (least_l2 + circuit.l_line) if circuit.l_line else 1.0,
        "divider_tolerance": _DEVIATIONS * deviation + _ROUNDING * circuit.u_dc,
    }


@inline
def explained(
    nominal: float, measured: float, tolerance: float, least: float = LEAST_GAIN, most: float = MOST_GAIN
) -> bool:
    """Whether some gain from `least` to `most` turns the `nominal` value into the `measured` one."""
    return abs(measured - 0.5 * (least + most) * nominal) <= 0.5 * (most - least) * abs(nominal) + tolerance


@inline
def voltages_agree(p: Record, seen: np.ndarray, units: np.ndarray, star: float = 0.0) -> bool:
    """Whether in one phase's block v_out lies where L2 and the line can put it, between v_c and v_load.

    `star` is what v_c holds and the other two do not: on three wires, its mean over the phases.
    """
    i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2]
    node = seen[layout.V_C] * units[layout.V_C] - star + p.r_c * (i1 - i2) - p.r2 * i2
    across = node - seen[layout.V_LOAD] * units[layout.V_LOAD] - p.r_line * i2
    drop = node - seen[layout.V_OUT] * units[layout.V_OUT]
    return explained(across, drop, p.divider_tolerance, p.least_share, 1.0)
