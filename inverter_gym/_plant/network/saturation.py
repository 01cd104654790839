"""A saturating L1, as an EMF that is lent to each leg for one stretch, so that the modes stay linear.

The true inductor follows di/dt = g(i)·v/L1, where the quickening g = 1 + softness·i² is L1 over the
incremental inductance. The EMF gives the linear inductor the true one's mean current over the stretch. At
its end the current is set to what the true one would have from the same volt-seconds. Stretches are kept
short enough for g to change little, and the error falls with the cube of their length.

Values come in lanes, with one for each leg.
"""

import numpy as np

from inverter_gym._config.settings import LEAST_INDUCTANCE
from inverter_gym._plant.layout import I1
from inverter_gym._plant.network import series
from inverter_gym._plant.network.layout import SENSED, Part, Pointer, live_matrix
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import lane, loader, minimum, multiplier, pack, store, total, where

# The most for one stretch: the change of g as a share, and the radians of the ringing that saturation adds.
_CHANGE, _RADIANS = 0.3, 0.25
_MOST_QUICKENING = 1 / LEAST_INDUCTANCE
_LANES = 4
_load, _product = loader(_LANES), multiplier(_LANES)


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
    star = total(g * linear) / max(total(g * per_henry), 1e-300)
    return g * (linear - star * per_henry), star


@inline
def lend(part: Part, stretch: float) -> float:
    """Add the EMFs for a stretch of at most this many s. Returns its length."""
    conducting, matrix = _conducting(part), live_matrix(part)
    currents, henries = conducting * _load(part.z, 0), where(conducting, _load(part.l, 0), 1.0 + conducting)
    g, per_henry = _quickening(part, currents), conducting / henries

    series.multiply(part, matrix, part.stride, part.z, part.columns, part.terms)
    linear_slopes = conducting * _load(part.terms, 0)
    linear_bends = conducting * _product(matrix, part.stride, part.terms, part.states)
    slopes, star = _quickened(part, linear_slopes, g, per_henry)
    steepening = where(_MOST_QUICKENING - g, (2.0 * part.softness) * currents, 0.0 * g)  # dg/di
    bends, _ = _quickened(part, linear_bends + steepening * (slopes * slopes) / (g * g), g, per_henry)

    stretch = min(stretch, _longest(part, currents, slopes, g, per_henry))
    wanted = slopes + (bends - linear_bends) * (stretch / 3.0)  # which gives the same mean
    emfs = conducting * (henries * (wanted - linear_slopes) + star)
    store(part.began, 0, currents)
    store(part.began, _LANES, emfs * per_henry)
    for k in range(part.legs):
        part.z[part.states + k] -= lane(emfs, k)
    return stretch


@inline
def _longest(part: Part, currents: Pointer, slopes: Pointer, g: Pointer, per_henry: Pointer) -> float:
    unlimited = 1.0 + part.softness * currents * currents
    per_ampere = (
        (2.0 / _CHANGE) * part.softness * abs(currents) + np.sqrt(part.softness / _CHANGE)
    ) / unlimited
    changing, ringing = abs(slopes) * per_ampere, (g - 1.0) * per_henry
    squared = 0.0
    for k in range(part.legs):
        omega_squared = lane(ringing, k) * part.inv_c[part.inductors + k]
        squared = max(squared, lane(changing, k) ** 2 + omega_squared * (1 / _RADIANS**2))
    return 1.0 / np.sqrt(squared)


@inline
def settle(part: Part, taken: float) -> None:
    """Take the EMFs back after `taken` s, and correct the currents."""
    conducting, first = _conducting(part), _load(part.began, 0)
    last = conducting * _load(part.z, 0)
    per_henry = conducting / where(conducting, _load(part.l, 0), 1.0 + conducting)
    g = _quickening(part, last)
    middle = _quickening(part, 0.5 * (first + last))
    mean_share = (1.0 / _quickening(part, first) + 4.0 / middle + 1.0 / g) * (
        1 / 6
    )  # of L1, by Simpson's rule
    unspent = (last - first) * (1.0 - mean_share) - taken * _load(part.began, _LANES)  # flux, over L1
    corrections, _ = _quickened(part, unspent, g, per_henry)
    for k in range(part.legs):
        part.z[k] += lane(corrections, k)
        part.z[part.states + k] = part.sign[k] * part.status.u_dc
        if part.sensed:
            part.lagged[k * SENSED + I1] += _sensed_share(part.s.sensor_rate[I1] * taken) * lane(
                corrections, k
            )


@inline
def _sensed_share(time_constants: float) -> float:
    """A rational fit to what a lag shows of a correction, which in truth grew as a parabola of mean zero."""
    return 1.0 / (1.0 + (4.0 + 12.0 / time_constants) / time_constants)
