"""From the phases' voltages to duties: the zero sequence, the midpoint's balance and the dead time."""

import numpy as np

from inverter_baselines._pi.midpoint import balancing_shift
from inverter_gym._internal import Record, helper, inline

_UNSURE_CURRENT = 0.02  # of the rated current; within it, the current's sign at an edge is in doubt
_BAND_MARGIN = 1e-4  # of u_dc, so that rounding takes no leg into the other carrier's band


@inline
def _band(p: Record, volts: float, u_dc: float, v_mid: float) -> tuple[float, float]:
    """The two levels between which a leg makes this voltage, against the midpoint."""
    if p.levels == 2:
        return -u_dc, u_dc
    return (0.0, u_dc - v_mid) if volts >= 0.0 else (-u_dc - v_mid, -_BAND_MARGIN * u_dc)


@inline
def _zero_sequence(p: Record, memory: Record, volts: np.ndarray, u_dc: float, v_mid: float) -> float:
    """The voltage to add to all three legs."""
    lowest, highest = min(volts[0], volts[1], volts[2]), max(volts[0], volts[1], volts[2])
    centre = -0.5 * (lowest + highest) - v_mid
    if highest - lowest >= 2.0 * u_dc:
        return centre
    if p.discontinuous:  # always the lower rail, since a change of rails would ring the filter
        return -u_dc - lowest
    least, most, mean, squares, cubes = -np.inf, np.inf, 0.0, 0.0, 0.0
    for k in range(3):
        low, high = _band(p, volts[k] + centre, u_dc, v_mid)
        least, most = max(least, low - volts[k]), min(most, high - volts[k])
        mean += (volts[k] - 0.5 * (low + high)) / 3.0
    for k in range(3):
        low, high = _band(p, volts[k] + centre, u_dc, v_mid)
        apart = volts[k] - 0.5 * (low + high) - mean
        squares, cubes = squares + apart**2, cubes + apart**3
    # This gives the least ripple. On two levels it is a third harmonic of a quarter of the fundamental.
    shift = -mean - 0.5 * cubes / max(squares, 1e-12)
    shift += balancing_shift(p, memory, volts, centre, u_dc)
    return min(max(shift, least), most)


@helper
def modulate(p: Record, memory: Record, u_dc: float, v_mid: float, work: Record) -> None:
    """Set `work.duties` for `work.volts`, and cut those to what the rails allow."""
    shift = _zero_sequence(p, memory, work.volts, u_dc, v_mid) if p.channels == 1 else 0.0
    for k in range(3):
        volts = work.volts[k] + shift
        rail = u_dc - np.copysign(1.0, volts) * v_mid
        work.duties[k] = min(max(volts / rail, -1.0), 1.0)
        if p.levels == 3 and abs(memory.commanded[k]) == 1.0 and volts * memory.commanded[k] < 0.0:
            work.duties[k] = 0.0  # a leg cannot go from rail to rail
        work.volts[k] = work.duties[k] * rail
    if p.channels == 1:
        mean = (work.volts[0] + work.volts[1] + work.volts[2]) / 3.0
        for k in range(3):
            work.volts[k] -= mean


@inline
def with_dead_time(p: Record, duty: float, i1: float, edge_ripple: float) -> float:
    """The duty to command. The dead time costs nothing while the ripple carries i1 through zero."""
    upper = 1.0 if duty >= 0.0 or p.levels == 2 else 0.0
    lower = -1.0 if duty < 0.0 or p.levels == 2 else 0.0
    if min(upper - duty, duty - lower) < 2.0 * _BAND_MARGIN:  # the leg rests
        return np.rint(duty)
    doubt, signs = _UNSURE_CURRENT * p.rated_current, 0.0
    for at_edge in (i1 - edge_ripple, i1 + edge_ripple):
        signs += min(max(at_edge / doubt, -1.0), 1.0)
    return min(max(duty + 0.5 * signs * (upper - lower) * p.dead_share, lower), upper)
