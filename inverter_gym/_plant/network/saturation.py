"""A saturating L1, as an EMF that is lent to each leg for one stretch, so that the modes stay linear.

The true inductor follows di/dt = g(i)·v/L1, where the quickening g = 1 + softness·i² is L1 over the
incremental inductance. The EMF gives the linear inductor the true one's mean current over the stretch. At
its end the current is set to what the true one would have from the same volt-seconds. Stretches are kept
short enough for g to change little, and the error falls with the fourth power of their length.

In an L filter the leg's inductance is L1 and all that follows it, and g is that of the whole. The voltages
beyond L1 then depend on the true slope too, which `missed_slopes` supplies.

Values come in lanes, with one for each leg. The functions that take `Legs` write no memory, and the gradients
run them on dual numbers too.
"""

import math
from typing import Any, NamedTuple

from inverter_gym._config.settings import LEAST_INDUCTANCE
from inverter_gym._plant.layout import I1, V_LOAD, V_OUT
from inverter_gym._plant.network import series
from inverter_gym._plant.network.layout import (
    CHUNK,
    SENSED,
    Part,
    Pointer,
    guard_row,
    leg_emf,
    live_matrix,
    present_mode,
)
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import lane, loader, minimum, multiplier, pack, pointer, store, total, where

# The most for one stretch: the change of g as a share, and the radians of the ringing that saturation adds.
_CHANGE, _RADIANS = 0.25, 0.2
_JERK_WEIGHT = 3.0  # which matters only while a quick decay lasts
_STIFF = 1e4  # time constants in a stretch, from which a decay is over before it has moved any current
_MOST_QUICKENING = 1 / LEAST_INDUCTANCE
_LANES = 4
LENT, _SLACKS = _LANES, 2 * _LANES  # in `began`, after the currents
_load, _leg_product = loader(_LANES), multiplier(_LANES)


class Legs(NamedTuple):
    """`conducting` is 1 for each leg that is not blocked. For the others it and the next two are 0."""

    conducting: Any
    per_henry: Any
    currents: Any
    g: Any


@inline
def quickening(part: Part, current: float) -> float:
    return min(1.0 + part.softness * current * current, _MOST_QUICKENING)


@inline
def _core_quickening(part: Part, currents: Any) -> Any:
    return minimum(1.0 + part.softness * currents * currents, _MOST_QUICKENING)


@inline
def _dilution(part: Part, core_g: Any) -> Any:
    """By what an L filter's other inductors divide the core's g."""
    cored = _load(part.cored, 0)
    return cored + (1.0 - cored) * core_g


@inline
def _quickening(part: Part, currents: Any) -> Any:
    g = _core_quickening(part, currents)
    return g / _dilution(part, g) if part.is_l_filter else g


@inline
def _quickening_slopes(part: Part, legs: Legs) -> tuple[Any, Any]:
    """The first and the second derivative of g by the current."""
    conducting, _, currents, _ = legs
    core_g = _core_quickening(part, currents)
    second = where(_MOST_QUICKENING - core_g, 2.0 * part.softness * conducting, 0.0 * conducting)
    first, second = second * currents, second + 0.0 * currents  # both of the currents' type
    if not part.is_l_filter:
        return first, second
    cored, inverse = _load(part.cored, 0), 1.0 / _dilution(part, core_g)
    outer = cored * inverse * inverse
    return outer * first, outer * (second - 2.0 * (1.0 - cored) * first * first * inverse)


@inline
def legs_with(part: Part, signs: Pointer, currents: Any) -> Legs:
    coupled = 1.0 * (part.legs == 3)
    conducting = abs(_load(signs, 0)) * pack((1.0, coupled, coupled, 0.0))
    currents = conducting * currents
    return Legs(conducting, conducting * _load(part.inv_l1, 0), currents, _quickening(part, currents))


@inline
def _quickened(part: Part, linear: Any, g: Any, per_henry: Any) -> tuple[Any, Any]:
    """g times what the linear inductors do, and the volts by which a floating star then moves."""
    if part.legs == 1 or not part.three_wire:
        return g * linear, 0.0 * lane(g, 0)
    star = total(g * linear) * (1.0 / max(total(g * per_henry), 1e-300))  # one division serves every call
    return g * (linear - star * per_henry), star


@inline
def true_slopes(part: Part, legs: Legs, linear: Any) -> tuple[Any, Any]:
    """Of the currents, and the volts by which a floating star moves."""
    return _quickened(part, legs.conducting * linear, legs.g, legs.per_henry)


@inline
def _differentiate(part: Part, k: int) -> Pointer:
    """Write the states' derivative k + 1 from the one before, in the linear circuit. Returns the legs'."""
    before, columns = (series.term(part, k - 1), part.states) if k else (part.z, part.columns)
    for at in range(0, part.states, CHUNK):
        store(
            series.term(part, k),
            at,
            series.product(pointer(live_matrix(part), at), part.stride, before, columns),
        )
    return _load(series.term(part, k), 0)


@inline
def linear_derivatives(part: Part, legs: Legs) -> tuple[Any, Any, Any]:
    """The currents' slopes, bends and jerks in the linear circuit, the last two from the true slopes."""
    slopes = _differentiate(part, 0)
    store(part.terms, 0, where(legs.conducting, true_slopes(part, legs, slopes)[0], slopes))
    return slopes, _differentiate(part, 1), _differentiate(part, 2)


@inline
def _lasting(jerks: Any, slopes: Any, stretch: Any) -> Any:
    """Without those that would outgrow the `slopes`, which belong to a stiff decay, as into a megohm."""
    return where(slopes - abs(jerks) * stretch**2, jerks, 0.0 * jerks)


@inline
def loan(part: Part, legs: Legs, linear: Any, stretch: Any) -> tuple[Any, Any, Any]:
    """For a stretch of at most this many s: its length, the EMFs, and the slack that the legs' guards need.

    The true slope is g·w, where w is the linear inductor's. The product rule gives its bend and jerk.
    """
    conducting, per_henry, currents, g = legs
    linear_slopes, linear_bends, linear_jerks = linear[0], conducting * linear[1], conducting * linear[2]
    inverse_g = 1.0 / g
    dg, d2g = _quickening_slopes(part, legs)

    slopes, star = true_slopes(part, legs, linear_slopes)
    w = slopes * inverse_g
    from_g = dg * slopes * w
    bends, _ = _quickened(part, linear_bends + from_g * inverse_g, g, per_henry)
    dw = (bends - from_g) * inverse_g
    if present_mode(part).head.rate * stretch > _STIFF:
        linear_jerks = _lasting(linear_jerks, abs(slopes) + abs(bends) * stretch, stretch)
    from_g = (d2g * slopes * slopes + dg * bends) * w + 2.0 * dg * slopes * dw
    jerks, _ = _quickened(part, linear_jerks + from_g * inverse_g, g, per_henry)

    stretch = _shortened(part, legs, stretch, (slopes, bends, jerks - linear_jerks))
    wanted = (
        slopes
        + (bends - linear_bends) * (stretch * (1 / 3))
        + (jerks - linear_jerks) * (stretch**2 * (1 / 12))
    )
    emfs = conducting * (_load(part.l, 0) * (wanted - linear_slopes) + star)
    # A diode's current that starts from zero may first dip the wrong way in the linear inductor alone.
    return stretch, emfs, where(abs(currents), 0.0 * g, abs(wanted - slopes) * (0.5 * stretch))


@inline
def lend(part: Part, stretch: float) -> float:
    """Add the EMFs for a stretch of at most this many s. Returns its length."""
    legs = legs_with(part, part.sign, _load(part.z, 0))
    stretch, emfs, slacks = loan(part, legs, linear_derivatives(part, legs), stretch)
    store(part.began, 0, legs.currents)
    store(part.began, LENT, emfs * legs.per_henry)
    store(part.began, _SLACKS, slacks)
    _loosen_guards(part, 1.0)
    for k in range(part.legs):
        part.z[part.states + k] -= lane(emfs, k)
    return stretch


@inline
def _loosen_guards(part: Part, sign: float) -> None:
    for k in range(part.legs):
        if part.began[_SLACKS + k]:
            for row in (guard_row(part, k), guard_row(part, k) + 1):
                part.offsets[row] += sign * part.began[_SLACKS + k]


@inline
def _largest(part: Part, values: Any) -> Any:
    first = lane(values, 0)
    return first if part.legs == 1 else max(max(first, lane(values, 1)), lane(values, 2))


@inline
def _shortened(part: Part, legs: Legs, stretch: Any, derivatives: Any) -> Any:
    """So that g changes, and the added ringing turns, by at most what is allowed."""
    (slopes, bends, added_jerks), currents = derivatives, legs.currents
    by_slope, by_square = (2.0 / _CHANGE) * part.softness * abs(currents), part.root_softness * _CHANGE**-0.5
    per_ampere = (by_slope + by_square) / (1.0 + part.softness * currents * currents)
    changing = (slopes * slopes * per_ampere + abs(bends)) * per_ampere
    ringing = (legs.g - 1.0) * legs.per_henry * (1 / _RADIANS**2)
    # Powers of the inverse stretch.
    squared = _largest(part, changing + ringing * _load(part.inv_c, part.inductors))
    cubed = _largest(part, abs(added_jerks) * per_ampere * _JERK_WEIGHT)
    if not max(squared, cubed * stretch) * stretch**2 > 1.0:
        return stretch
    stretch = min(stretch, 1.0 / math.sqrt(squared))
    return cubed ** (-1 / 3) if cubed * stretch**3 > 1.0 else stretch


@inline
def corrections(part: Part, legs: Legs, first: Any, lent: Any, taken: Any) -> Any:
    """What the `legs`' currents lack, `taken` s after they were `first` and the EMFs added `lent` A/s."""
    conducting, per_henry, last, g = legs
    middle = _quickening(part, 0.5 * (first + last))
    # Of L1, by Simpson's rule.
    mean_share = (1.0 / _quickening(part, first) + 4.0 / middle + 1.0 / g) * (1 / 6)
    unspent = (last - first) * (1.0 - mean_share) - taken * lent  # flux, over L1
    # The linear current's other shape has moved the capacitor, whose volt-seconds come back to the inductor.
    coupling = g * where(conducting, per_henry * _load(part.inv_c, part.inductors), conducting)
    g = _quickening(part, last + 0.5 * g * unspent)
    return _quickened(part, unspent * (1.0 + coupling * (taken**2 * (1 / 12))), g, per_henry)[0]


@inline
def settle(part: Part, taken: float) -> None:
    """Take the EMFs back after `taken` s, and correct the currents."""
    legs = legs_with(part, part.sign, _load(part.z, 0))
    lacking = corrections(part, legs, _load(part.began, 0), _load(part.began, LENT), taken)
    _loosen_guards(part, -1.0)
    if part.is_l_filter and part.sensed and taken > 0.0:
        lent = _load(part.began, LENT)
        unsensed = unsensed_slopes(part, legs, lacking, present_slopes(part), lent, taken)
        for k in range(part.legs):
            to_output, to_load = henries_beyond(part, k)
            part.lagged[k * SENSED + V_OUT] += to_output * lane(unsensed, k)
            part.lagged[k * SENSED + V_LOAD] += to_load * lane(unsensed, k)
    for k in range(part.legs):
        part.z[k] += lane(lacking, k)
        part.z[part.states + k] = leg_emf(part, k)
        if part.sensed and taken > 0.0:
            part.lagged[k * SENSED + I1] += sensed_share(part, taken) * lane(lacking, k)


@inline
def sensed_share(part: Part, taken: Any) -> Any:
    """A rational fit to what a lag shows of a correction, which in truth grew as a parabola of mean zero."""
    x = min(part.s.sensor_rate[I1] * taken, 1e9)  # in time constants, which is inf without a lag
    return x * x / (x * x + 4.0 * x + 12.0)


@inline
def present_slopes(part: Part) -> Any:
    """Of the legs' currents, in the linear circuit."""
    return _leg_product(live_matrix(part), part.stride, part.z, part.columns)


@inline
def henries_beyond(part: Part, k: int) -> tuple[float, float]:
    """Between the grid's EMF and v_out, and v_load. With three levels the midpoint has the latter's place."""
    return part.l_line[k] + part.l_grid[0], part.l_grid[0] * (1 - part.midpoints)


@inline
def missed_slopes(part: Part, legs: Legs, linear: Any) -> Any:
    """What the `linear` slopes lack."""
    return true_slopes(part, legs, linear)[0] - legs.conducting * linear


@inline
def unsensed_slopes(part: Part, legs: Legs, lacking: Any, with_loan: Any, lent: Any, taken: Any) -> Any:
    """What a lagging sensor of voltage has missed of the slopes, at the end of a stretch.

    It saw the slopes `with_loan`, whose error grew as a ramp of mean zero. The fit is to a lag's response.
    """
    loaned = _quickened(part, lent, 1.0 + 0.0 * lent, legs.per_henry)[0]
    corrected = legs_with(part, part.sign, legs.currents + lacking)
    x = min(part.s.sensor_rate[V_OUT] * taken, 1e9)
    return (missed_slopes(part, corrected, with_loan - loaned) - loaned) * (x * x / (x * x + 2.0 * x + 6.0))
