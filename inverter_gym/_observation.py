"""The observation's layout and scaling."""

import math

import numpy as np
from gymnasium import spaces

from inverter_gym._config.settings import Settings
from inverter_gym._kernels.layout import BLOCK_NAMES, FIRST_ERROR, OBSERVATION_BOUND

OBSERVATION_NAMES = tuple(f"{name}_{phase}" for phase in "abc" for name in BLOCK_NAMES)


def block_units(settings: Settings) -> np.ndarray:
    """The SI value of 1.0 in each entry of one phase's block, shape (12,)."""
    circuit = settings.circuit
    volts = circuit.u_dc / 2
    amperes = volts / (2 * math.sqrt(circuit.l1 / circuit.c))
    slope = volts * 2 * math.pi * settings.reference.frequency
    # What one step at full voltage does to the current, and that current to the capacitor.
    current_step = circuit.u_dc * settings.dt / circuit.l1
    voltage_step = current_step * settings.dt / circuit.c
    measured = [amperes, amperes, volts, volts, volts, circuit.u_dc]
    return np.array([*measured, volts, slope, 1.0, voltage_step, voltage_step, current_step])


def observation_space() -> spaces.Box:
    bounds = np.full((3, len(BLOCK_NAMES)), OBSERVATION_BOUND, np.float32)
    bounds[:, FIRST_ERROR - 1 :] = 1.0
    return spaces.Box(-bounds.ravel(), bounds.ravel(), dtype=np.float32)
