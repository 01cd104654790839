"""What a Stable-Baselines3 algorithm's last observations tell of its training.

A saved model records neither `VecNormalize` nor units, but it keeps two observations. Ours can be recognised,
because they hold the voltage errors twice: as entries, and as differences of other entries. Normalising
breaks that agreement. Where it holds, the observation is *plain*, and the factor between the two
(`observed_error_gain`) depends only on the units.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._envs.spaces import UNITS, Conditions
from inverter_gym._plant import layout
from inverter_gym._plant.observation import error_gain, observed_error_gain

# Units move in factors of four, so these need only allow for rounding, and for the link's spread and ripple.
_GAIN_TOLERANCE, _LINK_TOLERANCE = 0.05, 0.4


def _is_plain(observation: Any) -> bool:
    return observed_error_gain(observation) is not None


@dataclass(frozen=True)
class LastSeen:
    """An algorithm's `_last_obs` and `_last_original_obs`.

    Attributes:
        given: the network's last input. Giving the algorithm an environment clears it.
        original: under `VecNormalize`, an observation before it. Without one, it is None for an on-policy
            algorithm, and the input before the last for an off-policy one.
    """

    given: Any = None
    original: Any = None
    off_policy: bool = False

    @property
    def normalised(self) -> bool | None:
        """Whether `VecNormalize` changed the observations; None if that cannot be told."""
        if self.original is None or _is_plain(self.given):
            return False
        if not self.off_policy:
            return True  # only VecNormalize makes it keep an original
        if isinstance(self.given, np.ndarray) and np.array_equal(self.given, self.original):
            return False  # a VecNormalize with norm_obs=False
        if self.given is not None and _is_plain(self.original):
            return True  # a plain observation went in, and another came out
        return None  # a wrapper has changed both, or the input was cleared

    def contradicts(self, conditions: Conditions) -> bool:
        """Whether it shows that it was in other units. A change in those of the currents does not show."""
        plain = self.given if _is_plain(self.given) else self.original
        gain = observed_error_gain(plain)
        if gain is None or UNITS not in conditions:
            return False
        if not math.isclose(gain, error_gain(conditions[UNITS]), rel_tol=_GAIN_TOLERANCE):
            return True
        # If both voltage units have moved, the gain stays, but the link no longer reads as the note says.
        u_dc = plain.reshape(-1, layout.BLOCK)[:, layout.U_DC].max() * conditions[UNITS][layout.U_DC]
        return "u_dc" in conditions and not math.isclose(u_dc, conditions["u_dc"], rel_tol=_LINK_TOLERANCE)
