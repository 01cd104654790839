"""Balancing a three-level link's midpoint, into which the legs drive the current Σ |duty| · i1."""

import numpy as np

from inverter_gym._internal import Record, inline

_MOST_OFFSET = 0.9  # of u_dc, so that both rails keep a voltage
_FILTER = 4.0  # its rate over that of the balancing, which damps the two critically
_THREE_WIRE_BOOST = 4.0  # there only the differences between the |duties| can act
_MOST_CURRENT = 0.25  # of the rated one, that balancing may ask of a phase
_WEAK_CURRENT = 0.1  # of the rated one; with less, the zero sequence hardly moves the midpoint


@inline
def _wanted_current(p: Record, memory: Record) -> float:
    return -2.0 * p.link_capacitance * p.balancing_rate * memory.v_mid


@inline
def follow_midpoint(p: Record, memory: Record, reading: float, u_dc: float) -> float:
    """Filter the midpoint's voltage and set `memory.balancing`. Returns that voltage, or 0 if it is stiff.

    Four wires have no free zero sequence, and an idle inverter no current for it to steer. Each phase then
    carries a current in step with the size of its grid voltage, and so of its duty.
    """
    if p.link_capacitance == 0.0:
        return 0.0
    v_mid = min(max(reading, -_MOST_OFFSET * u_dc), _MOST_OFFSET * u_dc)
    memory.v_mid += min(_FILTER * p.balancing_rate * p.dt, 1.0) * (v_mid - memory.v_mid)
    idleness = max(1.0 - abs(memory.reference) / (_WEAK_CURRENT * p.rated_current), 0.0)
    need = 1.0 if p.channels == 2 else _THREE_WIRE_BOOST * idleness
    most = _MOST_CURRENT * p.rated_current
    amperes = min(max(need * _wanted_current(p, memory), -most), most)
    for k in range(3):
        memory.balancing[k] = amperes * abs(memory.emf[k]) / u_dc
    return v_mid


@inline
def balancing_shift(p: Record, memory: Record, volts: np.ndarray, centre: float, u_dc: float) -> float:
    """Of all legs, in V. It keeps those above the midpoint on their rail for longer, and the others less."""
    lever = 0.0  # not from the measured current, whose errors the loop reverses before the shift acts
    for k in range(3):
        lever += np.copysign(1.0, volts[k] + centre) * (memory.expected * p.axes[k].conjugate()).real
    return u_dc * _wanted_current(p, memory) * lever / (lever**2 + (_WEAK_CURRENT * p.rated_current) ** 2)
