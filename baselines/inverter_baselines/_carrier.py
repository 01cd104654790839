"""The option `carrier_frequency` of the controllers that give duties."""

from typing import Any

from inverter_gym import control
from inverter_gym._internal import NeedsSettings, checks


def require_carrier(env: Any, frequency: float | None) -> None:
    """Ask for an environment with this carrier, in Hz. None takes any."""
    given = control.nominal(env)
    if frequency not in (None, given.carrier_frequency):
        carrier = checks.positive("carrier_frequency", frequency, given.control_rate)
        raise NeedsSettings(action="duty", carrier_frequency=carrier)
