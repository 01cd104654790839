"""A saturating L1, as an EMF that is lent to each leg for one stretch, so that the modes stay linear.

The true inductor follows di/dt = g(i)·v/L1, where the quickening g = 1 + softness·i² is L1 over the
incremental inductance. The EMF gives the linear inductor the true one's mean current over the stretch. At
its end the current is set to what the true one would have from the same volt-seconds. Stretches are kept
short enough for g to change little, and the error falls with the fourth power of their length.

Values come in lanes, with one for each leg.
"""

from typing import Any

import numpy as np

from inverter_gym._config.settings import LEAST_INDUCTANCE
from inverter_gym._plant.layout import I1
from inverter_gym._plant.network import series
from inverter_gym._plant.network.layout import (
    CHUNK,
    SENSED,
    Part,
    Pointer,
    guard_row,
    live_matrix,
    present_mode,
)
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import lane, loader, minimum, pack, pointer, store, total, where

# The most for one stretch: the change of g as a share, and the radians of the ringing that saturation adds.
_CHANGE, _RADIANS = 0.25, 0.2
_JERK_WEIGHT = 3.0  # which matters only while a quick decay lasts
_STIFF = 1e4  # time constants in a stretch, from which a decay is over before it has moved any current
_MOST_QUICKENING = 1 / LEAST_INDUCTANCE
_LANES = 4
_LENT, _SLACKS = _LANES, 2 * _LANES  # in `began`, after the currents
_load = loader(_LANES)


@inline
def quickening(part: Part, current: float) -> float:
    return min(1.0 + part.softness * current * current, _MOST_QUICKENING)


@inline
def _quickening(part: Part, currents: Pointer) -> Pointer:
    return minimum(1.0 + part.softness * currents * currents, _MOST_QUICKENING)


@inline
def _conducting(part: Part) -> Pointer:
    """1 for each leg that is not blocked, and else 0."""
    coupled = 1.0 * (part.legs == 3)
    return abs(_load(part.sign, 0)) * pack((1.0, coupled, coupled, 0.0))


@inline
def _quickened(part: Part, linear: Pointer, g: Pointer, per_henry: Pointer) -> tuple[Pointer, float]:
    """g times what the linear inductors do, and the volts by which a floating star then moves."""
    if not part.three_wire:
        return g * linear, 0.0
    star = total(g * linear) * (1.0 / max(total(g * per_henry), 1e-300))  # one division serves every call
    return g * (linear - star * per_henry), star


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
def _lasting(jerks: Pointer, slopes: Pointer, stretch: float) -> Pointer:
    """Without those that would outgrow the `slopes`, which belong to a stiff decay, as into a megohm."""
    return where(slopes - abs(jerks) * stretch**2, jerks, 0.0 * jerks)


@inline
def lend(part: Part, stretch: float) -> float:
    """Add the EMFs for a stretch of at most this many s. Returns its length.

    The true slope is g·w, where w is the linear inductor's. The product rule gives its bend and jerk.
    """
    conducting = _conducting(part)
    currents, per_henry = conducting * _load(part.z, 0), conducting * _load(part.inv_l1, 0)
    g = _quickening(part, currents)
    inverse_g = 1.0 / g
    d2g = where(_MOST_QUICKENING - g, 2.0 * part.softness * conducting, 0.0 * g)  # by the current
    dg = d2g * currents

    linear_slopes = _differentiate(part, 0)
    slopes, star = _quickened(part, conducting * linear_slopes, g, per_henry)
    store(part.terms, 0, where(conducting, slopes, linear_slopes))
    w, linear_bends = slopes * inverse_g, conducting * _differentiate(part, 1)
    from_g = dg * slopes * w
    bends, _ = _quickened(part, linear_bends + from_g * inverse_g, g, per_henry)
    dw, linear_jerks = (bends - from_g) * inverse_g, conducting * _differentiate(part, 2)
    if present_mode(part).head.rate * stretch > _STIFF:
        linear_jerks = _lasting(linear_jerks, abs(slopes) + abs(bends) * stretch, stretch)
    from_g = (d2g * slopes * slopes + dg * bends) * w + 2.0 * dg * slopes * dw
    jerks, _ = _quickened(part, linear_jerks + from_g * inverse_g, g, per_henry)

    stretch = _shortened(part, stretch, currents, (slopes, bends, jerks - linear_jerks), per_henry)
    wanted = (
        slopes
        + (bends - linear_bends) * (stretch * (1 / 3))
        + (jerks - linear_jerks) * (stretch**2 * (1 / 12))
    )
    emfs = conducting * (_load(part.l, 0) * (wanted - linear_slopes) + star)
    store(part.began, 0, currents)
    store(part.began, _LENT, emfs * per_henry)
    # A diode's current that starts from zero may first dip the wrong way in the linear inductor alone.
    store(part.began, _SLACKS, where(abs(currents), 0.0 * g, abs(wanted - slopes) * (0.5 * stretch)))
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
def _shortened(part: Part, stretch: float, currents: Pointer, derivatives: Any, per_henry: Pointer) -> float:
    """So that g changes, and the added ringing turns, by at most what is allowed."""
    slopes, bends, added_jerks = derivatives
    by_slope, by_square = (2.0 / _CHANGE) * part.softness * abs(currents), part.root_softness * _CHANGE**-0.5
    per_ampere = (by_slope + by_square) / (1.0 + part.softness * currents * currents)
    changing = (slopes * slopes * per_ampere + abs(bends)) * per_ampere
    ringing = (_quickening(part, currents) - 1.0) * per_henry * (1 / _RADIANS**2)
    jerking, squared, cubed = abs(added_jerks) * per_ampere * _JERK_WEIGHT, 0.0, 0.0  # of the inverse stretch
    for k in range(part.legs):
        squared = max(squared, lane(changing, k) + lane(ringing, k) * part.inv_c[part.inductors + k])
        cubed = max(cubed, lane(jerking, k))
    if max(squared, cubed * stretch) * stretch**2 <= 1.0:
        return stretch
    stretch = min(stretch, 1.0 / np.sqrt(squared))
    return cubed ** (-1 / 3) if cubed * stretch**3 > 1.0 else stretch


@inline
def settle(part: Part, taken: float) -> None:
    """Take the EMFs back after `taken` s, and correct the currents."""
    conducting, first = _conducting(part), _load(part.began, 0)
    last = conducting * _load(part.z, 0)
    per_henry = conducting * _load(part.inv_l1, 0)
    g = _quickening(part, last)
    middle = _quickening(part, 0.5 * (first + last))
    # Of L1, by Simpson's rule.
    mean_share = (1.0 / _quickening(part, first) + 4.0 / middle + 1.0 / g) * (1 / 6)
    unspent = (last - first) * (1.0 - mean_share) - taken * _load(part.began, _LENT)  # flux, over L1
    # The linear current's other shape has moved the capacitor, whose volt-seconds come back to the inductor.
    coupling = where(conducting, g * per_henry * _load(part.inv_c, part.inductors), conducting)
    g = _quickening(part, last + 0.5 * g * unspent)
    corrections, _ = _quickened(part, unspent * (1.0 + coupling * (taken**2 * (1 / 12))), g, per_henry)
    _loosen_guards(part, -1.0)
    for k in range(part.legs):
        part.z[k] += lane(corrections, k)
        part.z[part.states + k] = part.sign[k] * part.status.u_dc
        if part.sensed and taken > 0.0:
            part.lagged[k * SENSED + I1] += _sensed_share(part.s.sensor_rate[I1] * taken) * lane(
                corrections, k
            )


@inline
def _sensed_share(time_constants: float) -> float:
    """A rational fit to what a lag shows of a correction, which in truth grew as a parabola of mean zero."""
    x = min(time_constants, 1e9)  # it is inf without a lag
    return x * x / (x * x + 4.0 * x + 12.0)
