"""What an evaluation keeps of one policy, and its statistics."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from inverter_gym._evaluation.sketch import Sketch


@dataclass
class PolicyResult:
    action: str
    options: Any
    wrappers: list[str]
    cautions: list[str]
    episodes: dict[str, np.ndarray]  # each metric's value in each episode
    sketch: Sketch | None = None

    @property
    def trips(self) -> int:
        return int(self.episodes["tripped"].sum())

    @property
    def standing(self) -> tuple[int, float]:
        """Lower is better. Trips come first, because the errors of a tripped episode can look good."""
        return self.trips, float(self.episodes["mae"].mean())


def interval(values: np.ndarray) -> tuple[float | None, list[float] | None]:
    """The mean of the defined values and its 95% Student interval; None where there are too few."""
    defined = values[~np.isnan(values)]
    if len(defined) < 2:
        return (float(defined[0]) if len(defined) else None), None
    mean = float(defined.mean())
    half = float(stdtrit(len(defined) - 1, 0.975) * defined.std(ddof=1)) / math.sqrt(len(defined))
    return mean, [mean - half, mean + half]
