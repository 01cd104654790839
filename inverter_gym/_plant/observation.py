"""The observation's layout and scaling."""

import math

import numpy as np

from inverter_gym._config.settings import Design
from inverter_gym._plant.layout import BLOCK_NAMES

OBSERVATION_NAMES = tuple(f"{name}_{phase}" for phase in "abc" for name in BLOCK_NAMES)


def block_units(settings: Design) -> np.ndarray:
    """The SI value of 1.0 in each entry of one phase's block, shape (12,)."""
    pinned = settings.observation_units
    return natural_units(settings) if pinned is None else np.array(pinned)


def natural_units(settings: Design) -> np.ndarray:
    """What `block_units` gives unless the setting `observation_units` pins them.

    Units follow the circuit's own scales, but only in factors of four, so that circuits near each other
    share them and a policy or a dataset made for one reads the other correctly.
    """
    circuit = settings.circuit
    volts = _near(400.0, circuit.u_dc / 2)
    amperes = _near(16.0, circuit.u_dc / (4 * math.sqrt(circuit.l1 / circuit.c)))
    slope = _near(125e3, circuit.u_dc * math.pi * settings.reference.frequency)
    # What one step at full voltage does to the current, and that current to the capacitor.
    current_step = circuit.u_dc * settings.dt / circuit.l1
    voltage_step = _near(4.0, current_step * settings.dt / circuit.c)
    measured = [amperes, amperes, volts, volts, volts, 2 * volts]
    return np.array([*measured, volts, slope, 1.0, voltage_step, voltage_step, _near(4.0, current_step)])


def _near(unit: float, scale: float) -> float:
    return unit * 4.0 ** round(math.log(scale / unit, 4))


def phase_rows(array: np.ndarray) -> np.ndarray:
    """A view with one row for each phase, from an array of shape (n, 3, ...)."""
    return array.reshape(3 * len(array), *array.shape[2:])
