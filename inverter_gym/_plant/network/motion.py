"""One stretch of motion within a mode, with the real parts' effects around it."""

import numpy as np

from inverter_gym._plant.network import decays, ladder, lags, listener, saturation, series
from inverter_gym._plant.network.layout import Part, present_mode
from inverter_gym._plant.network.series import NO_GUARD, SERIES_REACH
from inverter_gym._plant.network.speed import specialised
from inverter_gym._support.jit import inline

_LADDER_REACH = 15.0  # time constants, beyond which maps are quicker than series
_ROUNDING = 1.01  # a stretch that was cut to the series' reach may come out just beyond it


@inline
def _equal_share(span: float, pieces: float) -> float:
    return span if pieces <= 1.0 else span / np.ceil(pieces)


@inline
def _series_stretch(span: float, rate: float) -> float:
    return span if span * rate <= SERIES_REACH else _equal_share(span, span * rate / SERIES_REACH)


@inline
def _plain_stretch(part: Part, span: float) -> float:
    """As much of the span as a ladder or a series can cover at once."""
    head = present_mode(part).head
    if head.rate * min(span, head.longest) > _LADDER_REACH:
        return _equal_share(span, span / head.longest)
    return _series_stretch(span, head.rate)


@inline
def _plain_move(part: Part, stretch: float) -> tuple[float, int]:
    if present_mode(part).head.rate * stretch > _ROUNDING * SERIES_REACH:
        return ladder.climb(part, stretch)
    return series.follow(part, stretch)


@inline
@specialised
def move(part: Part, span: float) -> tuple[float, int]:
    """For at most `span` s. Returns the time taken, and the guard that failed then, if one did."""
    quick = decays.count_quick(part)
    stretch = (
        _series_stretch(span, present_mode(part).head.slow_rate) if quick else _plain_stretch(part, span)
    )
    listener.tell(part, listener.STRETCH_BEGINS, 0, stretch, span)
    if part.softness:
        stretch = saturation.lend(part, stretch)
    if part.sensed:
        lags.begin_stretch(part)

    if quick and decays.glide(part, stretch):
        taken, guard = stretch, NO_GUARD
    else:
        taken, guard = _plain_move(part, _plain_stretch(part, stretch) if quick else stretch)

    if part.sensed and taken > 0.0:
        lags.end_stretch(part, taken)
    listener.tell(part, listener.STRETCH_ENDS, guard, taken)
    if part.softness:
        saturation.settle(part, taken)
    return taken, guard
