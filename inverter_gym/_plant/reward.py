"""The reward and the end of an episode."""

from typing import Any

import numpy as np

from inverter_gym._plant.layout import TERMINATED, TRUNCATED
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, pack
from inverter_gym._support.records import Record

_FAR = 50.0  # the second scale, in multiples of the first, which guides an agent from far away


@inline
def phase_rewards(p: Record, errors: Any, turn_ons: Any, i1: Any, midpoint: Any) -> Any:
    """Values have one lane for each phase. In (0, 1], so that an episode cut short never pays better."""
    error = abs(errors) * p.error_weight
    near, far = 1.0 + error, 1.0 + error * (1 / _FAR)
    divisor = near * far
    if p.switching_weight + p.current_weight + p.midpoint_weight > 0.0:
        penalties = 1.0 + p.switching_weight * turn_ons + p.current_weight * i1 * i1
        divisor = divisor * (penalties + p.midpoint_weight * midpoint * midpoint)
    return 0.5 * (near + far) / divisor


@helper
def score(p: Record, units: np.ndarray, phases: np.ndarray, rewards: np.ndarray) -> int:
    """Write each phase's reward and their mean, mark the episodes that ended, and count those."""
    endings = 0
    for n in range(len(units)):
        unit, a, b, c = units[n], phases[n, 0], phases[n, 1], phases[n, 2]
        tripped = p.trip != 0 and max(a.peak_current, b.peak_current, c.peak_current) > p.current_limit
        if p.midpoint_limit < np.inf:  # an empty half would be clamped by diodes, which are not modelled
            tripped |= abs(unit.midpoint) > min(p.midpoint_limit, unit.u_dc)
        errors, i1 = pack((a.error, b.error, c.error, 0.0)), pack((a.i1, b.i1, c.i1, 0.0))
        turn_ons = pack((a.turn_ons, b.turn_ons, c.turn_ons, 0.0))
        each = phase_rewards(p, errors, turn_ons, i1, unit.midpoint)
        each = each * (0.0 if tripped or unit.step == 0 else 1.0)
        a.reward, b.reward, c.reward = lane(each, 0), lane(each, 1), lane(each, 2)
        rewards[n] = (a.reward + b.reward + c.reward) * (1 / 3)
        unit.ended = TERMINATED * tripped + TRUNCATED * (unit.step >= p.max_steps)
        endings += unit.ended != 0
    return endings
