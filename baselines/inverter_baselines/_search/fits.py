"""Fitting the filter's parts as a controller runs.

A fit compares a measured change with the one that the nominal part would give. Its gain is their ratio.
"""

from inverter_gym._internal import inline

LEAST_GAIN, MOST_GAIN = 0.5, 2.0
_MEMORY = 0.999


@inline
def fit_gain(
    xy: float, xx: float, nominal: float, measured: float, prior: float
) -> tuple[float, float, float]:
    """New sums of a running least-squares fit, and its gain, drawn toward 1 with the weight `prior`."""
    xy, xx = _MEMORY * xy + nominal * measured, _MEMORY * xx + nominal * nominal
    return xy, xx, min(max((xy + prior) / (xx + prior), LEAST_GAIN), MOST_GAIN)
