"""Keeping the observation's units while `configure` changes the circuit."""

from dataclasses import replace

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant.layout import LAST_ACTION, OBSERVATION_BOUND
from inverter_gym._plant.observation import direct_scales, natural_units

_MOST_SHRINKAGE = 4.0  # one step of the units' own ladder


def with_units_kept(settings: Settings, units: np.ndarray) -> Settings:
    """Pin one block's units, unless the signals would be clipped or all but vanish in them.

    The errors are squashed, so they always fit.
    """
    # The whole link across the filter is about the most that switching does to it.
    largest = direct_scales(settings, settings.circuit.u_link / settings.impedance, settings.circuit.u_link)
    kept, own = units[:LAST_ACTION], natural_units(settings)[:LAST_ACTION]
    clipped = (own > kept) & (largest > OBSERVATION_BOUND * kept)
    for fault, entries in (("be clipped", clipped), ("all but vanish", own * _MOST_SHRINKAGE < kept)):
        if entries.any():
            names = ", ".join(settings.block_names[entry] for entry in np.flatnonzero(entries))
            raise ValueError(
                f"configure keeps the observation's units, in which {names} would {fault}: this circuit, "
                "reference or control_rate needs other units; make another environment"
            )
    return replace(settings, observation_units=tuple(units.tolist()))
