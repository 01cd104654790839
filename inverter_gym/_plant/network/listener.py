"""The solver tells a listener of all that changes a part's state. The gradients are such a listener.

It is compiled apart and called by its address, so a step runs the same instructions with or without one.
"""

from inverter_gym._plant.network.layout import Part
from inverter_gym._support.addresses import call
from inverter_gym._support.jit import inline

PERIOD_BEGINS = 0
LEGS_DRIVEN = 1  # `value` s into the period, the gates have been put on the legs
STRETCH_BEGINS = 2  # of at most `value` s, with `other` s left to go; `saturation` has lent nothing yet
STRETCH_ENDS = 3  # after `value` s, at guard `index` if one failed; `saturation` has not settled yet
LEGS_BLOCKED = 4  # their currents have been removed
CURRENTS_TIED = 5  # by `cuts.tie_currents`
FLUXES_KEPT = 6  # by `cuts.interrupt`
STATE_SCALED = 7  # z[index] has been multiplied by `value`, and perhaps had a constant added
PUBLISHED = 8  # the outputs are up to date
REFERENCE_SET = 9  # a grid's, for the instant at which the period has ended


@inline
def tell(part: Part, news: int, index: int = 0, value: float = 0.0, other: float = 0.0) -> None:
    if part.listener:
        call(part.listener, (part.p, part.s, part.memory, part.scratch, news, index, value, other))
