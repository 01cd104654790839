"""The carrier's ripple, which is taken out of the samples so that the loop does not act on it.

It is the filter's periodic response to the duties in force, scaled for each state and phase to match the
samples, since the parts and the grid's inductance are not known.
"""

import numpy as np

from inverter_baselines._pi.layout import HISTORY, I1, I2, STATES, V_C
from inverter_baselines._pi.model import ROUNDING
from inverter_gym._internal import Record, helper, inline

_LEAST_SINE = 0.2  # a resonance at the carrier would ring without bound
_MEMORY_RADIANS = 10.0  # of the grid's angle, over which the scales are fitted
_STARTING_RADIANS = 0.5  # for which the start's kick would spoil the fit
_STARTING_TRUST = 30.0  # in the model, in priors, so that the first few samples do not decide the scale
_LEAST_SCALE, _MOST_SCALE = 0.05, 4.0


@inline
def upper_share(p: Record, duty: float) -> float:
    """For how much of the time a leg is on the upper of its two levels."""
    if p.levels == 2:
        return 0.5 * (1.0 + duty)
    return duty if duty >= 0.0 else 1.0 + duty


@helper
def model_ripple(p: Record, duties: np.ndarray, u_dc: float, place: float, ripple: np.ndarray) -> None:
    """Fill `ripple` (states, phases), at the share `place` of the way from the carrier's valley to its peak.

    On the way back the currents have the other sign.
    """
    height, angle = 2.0 * u_dc / (p.levels - 1), p.resonance * p.half_carrier
    inductance = p.l1 + p.l_out
    for k in range(3):
        # A leg is on its upper level around the valley, and on its lower one around the peak.
        other, distance, side = 1.0 - upper_share(p, duties[k]), place, 1.0
        if place > 1.0 - other:
            other, distance, side = 1.0 - other, 1.0 - place, -1.0
        flux, v_c, i_c = height * other * distance * p.half_carrier, 0.0, 0.0
        if p.c > 0.0:
            sine = np.copysign(max(abs(np.sin(angle)), _LEAST_SINE), np.sin(angle))
            volts, swing = height * p.l_out / inductance, np.sin(angle * other) / sine
            v_c = side * volts * (other - swing * np.cos(angle * distance))
            i_c = p.c * p.resonance * volts * swing * np.sin(angle * distance)
        i1 = (flux + p.l_out * i_c) / inductance
        ripple[I1, k], ripple[V_C, k], ripple[I2, k] = i1, v_c, i1 - i_c
    if p.channels == 1:  # three wires feel no mean of the legs
        for state in range(STATES):
            mean = (ripple[state, 0] + ripple[state, 1] + ripple[state, 2]) / 3.0
            for k in range(3):
                ripple[state, k] -= mean


@inline
def ripple_scale(p: Record, memory: Record, state: int, k: int) -> float:
    """The true ripple over the model's. It stays near 1 if the samples hold none."""
    prior = p.ripple_priors[state]
    scale = (memory.agreement[state, k] + prior) / (memory.energy[state, k] + prior)
    return min(max(scale, _LEAST_SCALE), _MOST_SCALE)


@inline
def in_force(p: Record, memory: Record, half: float) -> int:
    """Where the rings hold the command of this half carrier period, or -1 before the first."""
    for age in range(min(memory.taken, HISTORY)):
        slot = (memory.taken - 1 - age) % HISTORY
        if memory.issued[slot] * p.dt <= (half + ROUNDING) * p.half_carrier:
            return slot
    return -1


@inline
def ripple_now(p: Record, memory: Record, u_dc: float, ripple: np.ndarray) -> int:
    """Fill `ripple` for this step's sample. Returns the slot of the command that has led up to it."""
    clock = (memory.step * p.dt - p.delay) / p.half_carrier
    half = np.ceil(clock - ROUNDING) - 1.0
    slot, falling = in_force(p, memory, half), int(half) % 2 == 0
    if slot >= 0:
        model_ripple(p, memory.duties[slot], u_dc, half + 1.0 - clock if falling else clock - half, ripple)
    for state in range(STATES):
        for k in range(3):
            if slot < 0:
                ripple[state, k] = 0.0
            elif falling and state != V_C:
                ripple[state, k] = -ripple[state, k]
    return slot


@helper
def smooth(p: Record, memory: Record, state: int, samples: np.ndarray, ripple: np.ndarray) -> None:
    """Take the ripple out of one state's samples, and fit its scale to their changes from step to step."""
    hidden, kept = 0.0, 1.0 - p.omega * p.dt / _MEMORY_RADIANS
    for k in range(3 if p.channels == 1 else 0):  # on three wires the star point takes up the phases' mean
        hidden += ripple_scale(p, memory, state, k) * (ripple[k] - memory.ripple[state, k]) / 3.0
    for k in range(3):
        change, seen = ripple[k] - memory.ripple[state, k], samples[k] - memory.sampled[state, k] + hidden
        if memory.step * p.dt * p.omega < _STARTING_RADIANS:
            memory.agreement[state, k] = memory.energy[state, k] = _STARTING_TRUST * p.ripple_priors[state]
        else:
            memory.agreement[state, k] = kept * memory.agreement[state, k] + change * seen
            memory.energy[state, k] = kept * memory.energy[state, k] + change * change
        memory.sampled[state, k], memory.ripple[state, k] = samples[k], ripple[k]
        memory.smooth[state, k] = samples[k] - ripple_scale(p, memory, state, k) * ripple[k]
    mean = (memory.smooth[state, 0] + memory.smooth[state, 1] + memory.smooth[state, 2]) / 3.0
    for k in range(3 if p.channels == 1 else 0):
        memory.smooth[state, k] -= mean


@inline
def ripple_at_edges(p: Record, memory: Record, u_dc: float, work: Record) -> None:
    """Under `work.duties`, the size of each i1's ripple at its own leg's edge, and its peak, in A."""
    for k in range(3):
        work.peak_ripple[k] = 0.0
    for leg in range(3):
        model_ripple(p, work.duties, u_dc, upper_share(p, work.duties[leg]), work.ripple)
        for k in range(3):
            amperes = abs(work.ripple[I1, k]) * ripple_scale(p, memory, I1, k)
            work.peak_ripple[k] = max(work.peak_ripple[k], amperes)
            if k == leg:
                work.edge_ripple[k] = amperes
