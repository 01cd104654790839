"""Keeping the observation's units while `configure` changes the circuit."""

import math
from dataclasses import replace

import numpy as np

from inverter_gym._config.settings import BLOCK_NAMES, Settings
from inverter_gym._plant.layout import LAST_ACTION, OBSERVATION_BOUND
from inverter_gym._plant.observation import natural_units

_MOST_SHRINKAGE = 4.0  # one step of the units' own ladder


def with_units_kept(settings: Settings, units: np.ndarray) -> Settings:
    """Pin one block's units, unless the signals would be clipped or all but vanish in them.

    The errors are squashed, so they always fit.
    """
    circuit, reference = settings.circuit, settings.reference
    waves = [(reference.peak, reference.frequency), *(step[1:] for step in reference.steps)]
    slope = max(2 * math.pi * frequency * peak for peak, frequency in waves)
    # The whole link across the filter is about the most that switching does to it.
    amperes, volts = circuit.u_link / math.sqrt(circuit.l1 / circuit.c), circuit.u_link
    largest = np.array([amperes, amperes, volts, volts, volts, circuit.u_dc, max(waves)[0], slope])
    kept, own = units[:LAST_ACTION], natural_units(settings)[:LAST_ACTION]
    clipped = (own > kept) & (largest > OBSERVATION_BOUND * kept)
    for fault, entries in (("be clipped", clipped), ("all but vanish", own * _MOST_SHRINKAGE < kept)):
        if entries.any():
            names = ", ".join(BLOCK_NAMES[entry] for entry in np.flatnonzero(entries))
            raise ValueError(
                f"configure keeps the observation's units, in which {names} would {fault}: this circuit, "
                "reference or control_rate needs other units; make another environment"
            )
    return replace(settings, observation_units=tuple(units.tolist()))
