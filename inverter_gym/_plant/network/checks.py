"""What the solver takes for granted. With INVERTER_GYM_DEBUG=1, as in the tests, it is checked as it runs."""

import numpy as np

from inverter_gym._plant.network import cuts, modes
from inverter_gym._plant.network.layout import MAX_LEVELS, Part, live_matrix, present_mode
from inverter_gym._support.jit import helper, inline

# For rounding that has built up beside a gigaohm: a share of the largest current, and a number of tolerances.
_SLACK, _TOLERANCES = 1e-5, 1e7


@helper
def before_moving(part: Part, span: float) -> None:
    head = present_mode(part).head
    assert head.key == modes.mode_key(part), "the mode is not that of the bridges' signs"
    assert 0.0 < head.rate * span < 2.0**MAX_LEVELS, "the mode's rate is beyond the ladder"
    for column in range(part.columns):
        assert np.isfinite(part.z[column]), "the state is not finite"
    _check_legs(part)
    _check_currents(part)


@inline
def _check_legs(part: Part) -> None:
    assert part.status.blocked_legs == modes.count_blocked(part), "a leg has changed since block_legs"
    for k in range(part.legs):
        if part.sign[k] == 0.0:
            assert part.z[k] == 0.0, "a blocked leg has a current"
            for column in range(part.columns):
                assert live_matrix(part)[column * part.stride + k] == 0.0, "the live matrix is another's"


@inline
def _check_currents(part: Part) -> None:
    largest = 0.0
    for state in range(part.inductors):
        largest = max(largest, abs(part.z[state]))
    for state in range(part.inductors):
        missed = abs(cuts.tied_current(part, state) - part.z[state])
        allowed = _SLACK * largest + _TOLERANCES * part.ampere_tolerance
        assert missed <= allowed, "the currents miss Kirchhoff's law"
    for b in range(part.legs, part.switchables):
        assert part.enabled[b] or part.sign[b] == 0.0, "a bridge conducts that is not connected"
