"""One step of the PI controller for each inverter of a batch.

It works on complex space vectors in the stationary frame, where an integrator that turns with the grid is the
integral of a PI in the synchronous frame.
"""

import numpy as np

from inverter_baselines._pi.layout import HISTORY, I1, I2, STATES, V_C, VECTOR, ZERO_SEQUENCE
from inverter_baselines._pi.limiter import limit, track_emf
from inverter_baselines._pi.midpoint import follow_midpoint
from inverter_baselines._pi.model import ROUNDING
from inverter_baselines._pi.modulator import modulate, with_dead_time
from inverter_baselines._pi.ripple import ripple_at_edges, ripple_now, smooth
from inverter_gym._internal import Record, helper, inline, kernel, layout

_SENSORS = (layout.I1, layout.V_C, layout.I2)  # of the states
_LEAST_RAIL = 1e-3  # V
_MOST_DRIFT = 0.1  # of the grid's frequency; faster turning of the reference is a step
_DRIFT_FILTER = 0.3  # its corner, over that frequency
_FREQUENCY_SLEW = 3e-4  # of that frequency in each radian, which is 4.7 Hz/s at 50 Hz


@helper
def _component(p: Record, channel: int, phases: np.ndarray) -> complex:
    """The space vector or the zero sequence of three phases."""
    if channel == ZERO_SEQUENCE:
        return complex((phases[0] + phases[1] + phases[2]) / 3.0)
    return (phases[0] * p.axes[0] + phases[1] * p.axes[1] + phases[2] * p.axes[2]) * (2.0 / 3.0)


@helper
def _read(p: Record, units: np.ndarray, block: np.ndarray, entry: int) -> complex:
    """An entry's space vector in SI units."""
    total = 0j
    for k in range(3):
        total += block[k, entry] * units[entry] * p.axes[k]
    return total * (2.0 / 3.0)


@helper
def _turn(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@inline
def _sense(
    p: Record, units: np.ndarray, block: np.ndarray, memory: Record, u_dc: float, work: Record
) -> None:
    """Take the ripple out of the samples, and follow the grid's voltage."""
    slot = ripple_now(p, memory, u_dc, work.ripple)
    for k in range(3):
        work.last_v_c[k], work.last_i2[k] = memory.smooth[V_C, k], memory.smooth[I2, k]
    for state in range(STATES):
        for k in range(3):
            work.samples[k] = block[k, _SENSORS[state]] * units[_SENSORS[state]]
        smooth(p, memory, state, work.samples, work.ripple[state])
    for k in range(3 if slot >= 0 else 0):
        driving = 0.5 * (work.last_v_c[k] + memory.smooth[V_C, k]) if p.c > 0.0 else memory.volts[slot, k]
        track_emf(p, memory, k, driving, memory.smooth[I2, k] - work.last_i2[k])


@inline
def _start(p: Record, units: np.ndarray, block: np.ndarray, memory: Record, u_dc: float) -> None:
    """Guess the grid's voltage. Until the first command arrives the legs are off, and diodes carry i1."""
    v_out, i2 = _read(p, units, block, layout.V_OUT), _component(p, VECTOR, memory.smooth[I2])
    legs = v_out
    if abs(i2) > p.least_reference:
        legs = 0j
        for k in range(3):
            legs -= np.copysign(u_dc, memory.smooth[I1, k]) * p.axes[k] * (2.0 / 3.0)
    # Behind an L filter a part of the legs' voltage shows in v_out.
    emf = v_out - 1j * p.omega * p.l_beyond * i2 if p.c > 0.0 else v_out + p.line_over_filter * (v_out - legs)
    for k in range(3):
        memory.emf[k] = (emf * p.axes[k].conjugate()).real
        for slot in range(HISTORY):  # of the commands that count as pending, only the oldest is the diodes'
            memory.volts[slot, k] = (v_out * p.axes[k].conjugate()).real if p.c > 0.0 else memory.emf[k]
        memory.volts[-p.pending % HISTORY, k] = (legs * p.axes[k].conjugate()).real


@inline
def _follow_frequency(p: Record, memory: Record, reference: complex) -> None:
    """From the turning of the reference. The slew is limited, as its angle also swings with the power."""
    radians = p.omega * p.dt
    if min(abs(reference), abs(memory.reference)) > p.least_reference:
        turned = reference * memory.reference.conjugate()
        drift = np.arctan2(turned.imag, turned.real) / radians - 1.0
        memory.drift += _DRIFT_FILTER * radians * (min(max(drift, -_MOST_DRIFT), _MOST_DRIFT) - memory.drift)
        slew = _FREQUENCY_SLEW * radians
        memory.frequency_offset += min(max(memory.drift - memory.frequency_offset, -slew), slew)
    memory.reference = reference


@inline
def _expect(p: Record, memory: Record) -> None:
    """The integrators see the reference late, or the lag behind a step would come back as overshoot."""
    turn = _turn(p.omega * (1.0 + memory.frequency_offset) * p.dt)
    expected = memory.expected * turn if memory.step else memory.reference
    memory.expected = expected + p.expected_share * (memory.reference - expected)


@helper
def _target(p: Record, memory: Record, channel: int, weight: float) -> complex:
    """The current to aim for, in which a step of the reference shows at once with this `weight`."""
    if channel == ZERO_SEQUENCE:
        return _component(p, channel, memory.balancing)
    tracked = memory.expected + weight * (memory.reference - memory.expected)
    return tracked + _component(p, channel, memory.balancing)


@inline
def _integrate(p: Record, memory: Record, channel: int) -> None:
    """At every sample, so that nothing aliases. Clipping keeps steps from winding the harmonics up."""
    gains, radians = p.gains[channel], p.omega * (1.0 + memory.frequency_offset) * p.dt
    error = _component(p, channel, memory.smooth[I2]) - _target(p, memory, channel, 0.0)
    clipped = error * (p.error_clip / max(abs(error), p.error_clip))
    for index in range(gains.resonators):
        order = gains.orders[index]
        taken_in = error if index == 0 else clipped
        # The mean of this sample's and the last one's, as the trapezoidal rule has it.
        earlier = memory.errors[channel, min(index, 1)]
        turned = (memory.resonators[channel, index] + 0.5 * p.dt * earlier) * _turn(order * radians)
        memory.resonators[channel, index] = turned + 0.5 * p.dt * taken_in
    memory.errors[channel, 0], memory.errors[channel, 1] = error, clipped


@inline
def _command(p: Record, memory: Record, channel: int, lateness: float) -> complex:
    """The control law, in V. The modulator takes it up `lateness` s later than it does on average."""
    gains = p.gains[channel]
    volts = gains.on_reference * _target(p, memory, channel, p.setpoint_weight)
    for state in range(STATES):
        volts += gains.on_states[state] * _component(p, channel, memory.smooth[state])
    for index in range(gains.resonators):
        volts += gains.on_resonators[index] * memory.resonators[channel, index]
    if channel == VECTOR:
        volts *= _turn(p.omega * lateness)
    for age in range(p.pending):
        earlier = memory.volts[(memory.taken - 1 - age) % HISTORY]
        volts += gains.on_pending[age] * _component(p, channel, earlier)
    return volts


@inline
def _unwind(p: Record, memory: Record, work: Record) -> None:
    """Take off the integral a share of what the limiter and the rails denied."""
    denied = _component(p, VECTOR, work.volts) - _component(p, VECTOR, work.wanted)
    memory.resonators[VECTOR, 0] += p.unwinding * denied


@inline
def _decide(p: Record, memory: Record, u_dc: float, v_mid: float, wait: float, work: Record) -> None:
    """Issue the duties that the modulator takes up `wait` s after they arrive."""
    for k in range(3):
        work.wanted[k] = 0.0
    for channel in range(p.channels):
        volts = _command(p, memory, channel, wait - p.mean_wait)
        for k in range(3):
            work.wanted[k] += (volts * p.axes[k].conjugate()).real if channel == VECTOR else volts.real
    for k in range(3):
        work.volts[k] = work.wanted[k]
    modulate(p, memory, u_dc, v_mid, work)
    for _ in range(2):  # the ripple, for which the limiter leaves room, changes with the duties
        ripple_at_edges(p, memory, u_dc, work)
        if not limit(p, memory, work):
            break
        modulate(p, memory, u_dc, v_mid, work)
    _unwind(p, memory, work)

    slot, lead = memory.taken % HISTORY, _turn(p.omega * (p.delay + wait + 0.5 * p.hold)) - 1.0
    coming = _component(p, VECTOR, memory.smooth[I1]) * lead
    memory.issued[slot], memory.taken = memory.step, memory.taken + 1
    for k in range(3):
        memory.duties[slot, k], memory.volts[slot, k] = work.duties[k], work.volts[k]
        i1 = memory.smooth[I1, k] + (coming * p.axes[k].conjugate()).real
        memory.commanded[k] = with_dead_time(p, work.duties[k], i1, work.edge_ripple[k])


@kernel("pi-pwm")
def predict(
    params: np.ndarray, units: np.ndarray, blocks: np.ndarray, memories: np.ndarray, scratch: np.ndarray
) -> None:
    """Leaves each inverter's duties in its memory's `commanded`."""
    p, work = params[0], scratch[0]
    for n in range(len(blocks)):
        block, memory = blocks[n], memories[n]
        u_dc = 0.0
        for k in range(3):
            u_dc += max(block[k, layout.U_DC] * units[layout.U_DC], _LEAST_RAIL) / 3.0
        v_mid = follow_midpoint(p, memory, block[0, layout.V_MID] * units[layout.V_MID], u_dc)
        _sense(p, units, block, memory, u_dc, work)
        _follow_frequency(p, memory, _read(p, units, block, layout.I_REF))
        _expect(p, memory)
        for channel in range(p.channels):
            _integrate(p, memory, channel)
        if memory.step == 0:
            _start(p, units, block, memory, u_dc)
        if memory.step <= p.starting_steps:
            emf = _component(p, VECTOR, memory.emf)
            memory.resonators[VECTOR, 0] = p.gains[VECTOR].integral_per_volt * emf
        now = memory.step * p.dt
        wait = np.ceil(now / p.half_carrier - ROUNDING) * p.half_carrier - now
        if wait < p.dt - ROUNDING * p.half_carrier:  # else a later command overtakes this one
            _decide(p, memory, u_dc, v_mid, wait, work)
        memory.step += 1
