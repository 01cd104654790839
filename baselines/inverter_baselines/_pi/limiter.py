"""The current limiter: it cuts a command that would take i1 past the limit, ripple included."""

import numpy as np

from inverter_baselines._pi.layout import HISTORY, I2, STATES
from inverter_baselines._pi.ripple import ripple_scale
from inverter_gym._internal import Record, inline

_LEAST_ROOM = 0.1  # of the limit, which the mean current keeps however large the ripple
_RINGING_DUTIES = 2
_BISECTIONS = 24


@inline
def track_emf(p: Record, memory: Record, k: int, driving: float, rise: float) -> None:
    """Estimate the grid's voltage, from that which drove i2 in the last step and the `rise` that it gave."""
    inductance = p.l_out if p.c > 0.0 else (p.l1 + p.l_out) / ripple_scale(p, memory, I2, k)
    memory.emf[k] += p.emf_share * (driving - inductance * rise / p.dt - memory.emf[k])


@inline
def _unforced(p: Record, memory: Record, k: int) -> tuple[float, float]:
    """i1 at the end of a command of zero, and what each volt adds to it."""
    # The grid's voltage has turned on by the time that it matters.
    ahead, behind = memory.emf[(k + 2) % 3], memory.emf[(k + 1) % 3]
    quadrature = (ahead - behind) / (2.0 * (p.axes[1] / p.axes[0]).imag)
    amperes = p.i1_by_emf * (memory.emf[k] + p.emf_lead * quadrature)
    for age in range(p.pending):
        amperes += p.i1_by_pending[age] * memory.volts[(memory.taken - 1 - age) % HISTORY, k]
    scale = 1.0 if p.c > 0.0 else ripple_scale(p, memory, I2, k)
    amperes *= scale
    for state in range(STATES):
        amperes += p.i1_by_states[state] * memory.smooth[state, k]
    return amperes, scale * p.i1_by_command


@inline
def _allowed(work: Record, k: int, shift: float) -> float:
    return min(max(work.wanted[k] + shift, work.low[k]), work.high[k])


@inline
def limit(p: Record, memory: Record, work: Record) -> bool:
    """If `work.wanted` would pass the limit, put the nearest voltages that do not into `work.volts`."""
    reach = 0.0
    # The start's kick rings the filter, so that i1 passes the forecast between the duties' ends.
    least_margin = p.starting_margin if memory.taken < _RINGING_DUTIES else 0.0
    for k in range(3):
        room = max(p.limit - max(work.peak_ripple[k], least_margin), _LEAST_ROOM * p.limit)
        amperes, per_volt = _unforced(p, memory, k)
        work.low[k], work.high[k] = (-room - amperes) / per_volt, (room - amperes) / per_volt
        reach += abs(_allowed(work, k, 0.0) - work.wanted[k])
    if reach == 0.0:
        return False
    shift = 0.0  # on three wires, the other phases must make up for what one is denied
    for _ in range(_BISECTIONS if p.channels == 1 else 0):
        total = _allowed(work, 0, shift) + _allowed(work, 1, shift) + _allowed(work, 2, shift)
        shift, reach = shift - np.copysign(reach, total), 0.5 * reach
    for k in range(3):
        work.volts[k] = _allowed(work, k, shift)
    return True
