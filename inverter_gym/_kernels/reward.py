"""The reward and the end of an episode."""

import numpy as np

from inverter_gym._kernels.jit import helper, inline
from inverter_gym._kernels.layout import TERMINATED, TRUNCATED, Record

_FAR = 50.0  # the second scale, in multiples of the first, which guides an agent from far away


@inline
def _phase_reward(p: Record, phase: Record) -> float:
    """In (0, 1], so that an episode cut short never pays better."""
    error = abs(phase.error) * p.error_weight
    near, far = 1.0 + error, 1.0 + error * (1 / _FAR)
    penalty = 1.0 + p.switching_weight * phase.turn_ons + p.current_weight * phase.i1 * phase.i1
    return 0.5 * (near + far) / (near * far * penalty)


@helper
def score(p: Record, units: np.ndarray, phases: np.ndarray, rewards: np.ndarray) -> int:
    """Write each phase's reward and their mean, mark the episodes that ended, and count those."""
    endings = 0
    for n in range(len(units)):
        unit, a, b, c = units[n], phases[n, 0], phases[n, 1], phases[n, 2]
        tripped = p.trip != 0 and max(a.peak_current, b.peak_current, c.peak_current) > p.current_limit
        if tripped or unit.step == 0:
            a.reward = b.reward = c.reward = 0.0
        else:
            a.reward, b.reward, c.reward = _phase_reward(p, a), _phase_reward(p, b), _phase_reward(p, c)
        rewards[n] = (a.reward + b.reward + c.reward) * (1 / 3)
        unit.ended = TERMINATED * tripped + TRUNCATED * (unit.step >= p.max_steps)
        endings += unit.ended != 0
    return endings
