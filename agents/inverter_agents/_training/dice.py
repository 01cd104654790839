"""The draws that training circuits and loads are made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Dice:
    generator: np.random.Generator

    def chance(self, share: float) -> bool:
        return bool(self.generator.random() < share)

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return math.exp(self.generator.uniform(math.log(low), math.log(high)))

    def pick(self, options: Sequence[Any]) -> Any:
        return options[int(self.generator.integers(len(options)))]
