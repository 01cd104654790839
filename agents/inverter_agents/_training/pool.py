"""Many drawn products that run on by turns, for training across them.

A scaling policy could learn a few circuits by heart, so many take turns, and none stays for long.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

Member = TypeVar("Member")


class Pool(Generic[Member]):
    """`make` gives a new member that can run for so many turns. `turns` is the fewest and the most."""

    def __init__(
        self, generator: np.random.Generator, make: Callable[[int], Member], size: int, turns: tuple[int, int]
    ) -> None:
        self._generator, self._make, self._turns = generator, make, turns
        self._members: dict[int, Member] = {}
        self._left = np.zeros(size, int)

    def take(self, count: int) -> list[Member]:
        """So many for one turn. Those that have had their last are replaced first."""
        places = self._generator.choice(len(self._left), count, replace=False).tolist()
        for place in places:
            if not self._left[place]:
                self._left[place] = round(np.exp(self._generator.uniform(*np.log(self._turns))))
                self._members[place] = self._make(int(self._left[place]))
        self._left[places] -= 1
        return [self._members[place] for place in places]
