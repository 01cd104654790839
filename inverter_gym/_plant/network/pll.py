"""The phase-locked loop, and the current's reference that it makes of the power set-points.

Voltages are shares of the nominal peak, and currents of the rated one. A phasor's imaginary part, turned by a
phase's angle, is that phase's value. The formulas write no memory, and the gradients run them on duals too.
"""

import math
from typing import Any

from inverter_gym._support.jit import inline

# A state is (cos, sin) of its angle; its drift from the nominal frequency, as a share; the voltage's positive
# and negative sequence, each a phasor in its own frame; and the former's size, filtered twice.
State = tuple[Any, ...]
STATES, READINGS = 9, 2  # a reading is the measured voltage's phasor
COS, SIN, QUICK, SLOW = REFERENCE_STATES = 0, 1, 7, 8

# Rates, over the nominal angular frequency. The loop is about critically damped, and settles in nine cycles.
_SEQUENCE_RATE, _QUICK_RATE, _SLOW_RATE = 0.707, 1.0, 0.16
_PROPORTIONAL, _INTEGRAL = 0.22, 0.012
_MOST_DRIFT = 0.5
_LEAST_VOLTAGE = 0.3  # below it the loop slows, as the angle is then mostly the inverter's own doing
_SAG, _SUPPORT = 0.9, 2.0  # below this voltage, so much reactive current is added for each share that is lost
_TINY = 1e-12  # keeps a root's slope finite


@inline
def _clip(x: Any, most: Any) -> Any:
    return min(max(x, most * -1.0), most)


@inline
def _times(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """(a + jb)(c + jd)."""
    return a * c - b * d, a * d + b * c


@inline
def locked(cos: float, sin: float, drift: float, voltage: float) -> State:
    return cos, sin, drift, voltage, 0.0, 0.0, 0.0, voltage, voltage


@inline
def advance(state: State, reading: State, turn: float, turn_cos: float, turn_sin: float) -> State:
    """The state one period after this reading. The nominal frequency turns by `turn` rad in a period."""
    cos, sin, drift, direct, across, negative_re, negative_im, quick, slow = state
    back = sin * -1.0
    seen_re, seen_im = _times(reading[0], reading[1], cos, back)
    twice_cos, twice_back = _times(cos, back, cos, back)
    rest_re, rest_im = _times(negative_re, negative_im, twice_cos, twice_back)
    gain = _SEQUENCE_RATE * turn
    missed_re, missed_im = gain * (seen_re - direct - rest_re), gain * (seen_im - across - rest_im)
    direct, across = direct + missed_re, across + missed_im
    more_re, more_im = _times(missed_re, missed_im, twice_cos, twice_back * -1.0)

    magnitude = math.sqrt(direct * direct + across * across + _TINY)
    quick = quick + (_QUICK_RATE * turn) * (magnitude - quick)
    slow = slow + (_SLOW_RATE * turn) * (quick - slow)

    lag = across / max(magnitude, _LEAST_VOLTAGE)
    drift = _clip(drift + (_INTEGRAL * turn) * lag, _MOST_DRIFT)
    extra = turn * (drift + _PROPORTIONAL * lag)  # rad, and small enough for a short series
    cos, sin = _times(cos, sin, turn_cos, turn_sin)
    cos, sin = _times(cos, sin, 1.0 - 0.5 * extra * extra, extra)
    length = 1.5 - 0.5 * (cos * cos + sin * sin)  # which brings the phasor's back to 1
    negative = (negative_re + more_re, negative_im + more_im)
    return cos * length, sin * length, drift, direct, across, negative[0], negative[1], quick, slow


@inline
def currents(quick: Any, slow: Any, power: float, reactive_power: float) -> tuple[Any, Any]:
    """The active and the reactive one. The powers are shares of the rating.

    Reactive current comes first. In a sag it takes as much from the active one, or a weak grid could not
    carry that and the loop would lose its lock.
    """
    support = min(max(_SUPPORT * (_SAG - quick), 0.0), 1.0)
    per_volt = 1.0 / max(slow, _SAG)
    reactive = _clip(reactive_power * per_volt + support, 1.0)
    room = min(math.sqrt(max(1.0 - reactive * reactive, _TINY)), 1.0 - support)
    return _clip(power * per_volt, room), reactive


@inline
def reference(
    cos: Any, sin: Any, quick: Any, slow: Any, power: float, reactive_power: float
) -> tuple[Any, Any]:
    """The current's phasor, from the `REFERENCE_STATES`."""
    active, reactive = currents(quick, slow, power, reactive_power)
    return _times(active, reactive * -1.0, cos, sin)
