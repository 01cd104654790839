"""What an evaluation keeps of one policy, and its statistics."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from inverter_gym._evaluation.sketch import Sketch
from inverter_gym._support.cautions import Cautions


@dataclass
class PolicyResult:
    action: str
    options: Any
    wrappers: list[str]
    conditions: dict[str, Any]
    cautions: Cautions
    episodes: dict[str, np.ndarray]  # each metric's value in each episode
    ranked_by: str = "mae"
    sketch: Sketch | None = None

    @property
    def trips(self) -> int:
        return int(self.episodes["tripped"].sum())

    @property
    def standing(self) -> tuple[int, float]:
        """Lower is better. Trips come first, because the errors of a tripped episode can look good."""
        return self.trips, float(self.episodes[self.ranked_by].mean())


def interval(values: np.ndarray) -> tuple[float | None, list[float] | None]:
    """The mean of the defined values and its 95% Student interval; None where there are too few."""
    defined = values[~np.isnan(values)]
    if len(defined) < 2:
        return (float(defined[0]) if len(defined) else None), None
    mean, margin = float(defined.mean()), student_margin(defined)
    return mean, [mean - margin, mean + margin]


def student_margin(sample: np.ndarray) -> float:
    """Half the width of the 95% interval of the mean of two or more values."""
    return float(stdtrit(len(sample) - 1, 0.975) * sample.std(ddof=1)) / math.sqrt(len(sample))


def share_interval(flags: np.ndarray) -> list[float]:
    """Clopper and Pearson's exact 95% interval. Student's has no width when all flags are alike."""
    hits, misses = int(flags.sum()), int(len(flags) - flags.sum())
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return [float(low), float(high)]


def share_difference_interval(flags: np.ndarray, others: np.ndarray) -> list[float]:
    """For the difference of two shares in paired episodes, from those in which they disagree."""
    more, fewer = share_interval(flags > others), share_interval(flags < others)
    return [more[0] - fewer[1], more[1] - fewer[0]]
