"""Folding the twelve sectors of a three-wire inverter's cycle into one.

The phases are sorted by their references and mirrored so that the middle one is positive. A quantity is then
its span, which is its highest phase less its lowest, and its middle phase.
"""

from collections.abc import Sequence
from typing import NamedTuple

from inverter_agents._programs.symbols import Value, where


class Folded(NamedTuple):
    span: Value
    middle: Value


class Sector:
    """The order of the three references, and whether they are mirrored."""

    def __init__(self, references: Sequence[Value]) -> None:
        a, b, c = references
        ab, ac, bc = (where(difference, 0.5, -0.5) for difference in (a - b, a - c, b - c))
        self._ranks = (ab + ac, bc - ab, 0.0 - ac - bc)  # 1 for the highest, -1 for the lowest
        is_middle = [1.0 - abs(rank) for rank in self._ranks]
        self.flip = where(_weighted(is_middle, references), 1.0, -1.0)
        # Less the mean, which no controller moves.
        self._middle = [self.flip * (weight - 1 / 3) for weight in is_middle]

    def fold(self, values: Sequence[Value], unit: Value = 1.0) -> Folded:
        return Folded(_weighted(self._ranks, values) * unit, _weighted(self._middle, values) * unit)

    def sort(self, values: Sequence[Value]) -> list[Value]:
        """Those of phases a, b and c as the highest, middle and lowest phase's, mirrored."""
        (a, b, c), (rank_a, rank_b, _) = values, self._ranks
        high, low = where(rank_a, a, where(rank_b, b, c)), where(-rank_a, a, where(-rank_b, b, c))
        middle = where(abs(rank_a), where(abs(rank_b), c, b), a)
        return [where(self.flip, high, -low), self.flip * middle, where(self.flip, low, -high)]

    def unsort(self, values: Sequence[Value]) -> list[Value]:
        highest, middle, lowest = values
        high, low = where(self.flip, highest, -lowest), where(self.flip, lowest, -highest)
        return [where(rank, high, where(-rank, low, self.flip * middle)) for rank in self._ranks]


def _weighted(weights: Sequence[Value], values: Sequence[Value]) -> Value:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))
