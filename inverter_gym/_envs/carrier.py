"""The PWM carrier's position, as two more entries of an observation."""

import numpy as np
from gymnasium import spaces

from inverter_gym._config.settings import Design

CARRIER_NAMES = ("carrier_cos", "carrier_sin")
# Not 1, so that a model's space tells these entries from any two that a user's own wrapper appends.
_BOUND = 1.0625


def carrier_entries(settings: Design, steps: np.ndarray) -> np.ndarray:
    """Where the carrier is when the duties chosen at these steps (n,) reach the modulator, shape (n, 2).

    The carrier is delayed as the duties are, so no delay enters. An episode begins at its peak.
    """
    angles = 2 * np.pi * (steps * (settings.carrier_frequency / settings.control_rate) % 1.0)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def with_carrier(space: spaces.Box) -> spaces.Box:
    bounds = np.full(len(CARRIER_NAMES), _BOUND, space.dtype)
    low, high = np.append(space.low, -bounds), np.append(space.high, bounds)
    return spaces.Box(low, high, dtype=low.dtype.type)


def shows_carrier(space: spaces.Space) -> bool:
    """Whether a space holds the entries, alone or in stacked frames."""
    return isinstance(space, spaces.Box) and bool((space.high == _BOUND).any())
