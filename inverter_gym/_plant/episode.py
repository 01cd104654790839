"""An episode's clock and its draws, which are the same for every circuit."""

import numpy as np

from inverter_gym._plant.layout import NEVER
from inverter_gym._support.jit import inline
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE, mix, uniform

_RESYNC_STEPS = 4096  # the reference turns by a recurrence, whose rounding must not build up
# The places of an episode's draws in their stream, after the start angle. Released ones must keep theirs.
_U_DC, _PARTS, _LINES, _DELAY, _SENSORS, _MIDPOINT = 1, 2, 11, 14, 15, 64


@inline
def _symmetric(stream: np.uint64, which: int) -> float:
    return 2.0 * uniform(stream + np.uint64(which) * STRIDE) - 1.0


@inline
def _factor(stream: np.uint64, which: int, spread: float) -> float:
    return 1.0 + spread * _symmetric(stream, which)


@inline
def begin(p: Record, unit: Record, phases: np.ndarray, queue: np.ndarray) -> np.uint64:
    """Start the next episode from rest, with its events due. Returns the stream for `parts`.

    Loads, parameters and noise have streams of their own, so that neither the actions nor switching
    one effect on can change the others.
    """
    unit.episode_stream += STRIDE
    unit.load_stream = mix(unit.episode_stream)
    unit.episode_stream += STRIDE
    unit.noise_stream = mix(unit.episode_stream)
    unit.episode_stream += STRIDE
    drawn = mix(unit.episode_stream)

    unit.step = unit.cursor = unit.ended = unit.next_event = unit.load_changed = 0
    unit.start_angle = 2.0 * np.pi * uniform(drawn) if p.random_start else 0.0
    unit.u_dc_drawn = p.u_dc * _factor(drawn, _U_DC, p.spread_u_dc)
    for k in range(3):
        phase = phases[k]
        phase.i1 = phase.i2 = phase.v_c = phase.gate = phase.blanking = 0.0
        phase.command = phase.peak_current = phase.turn_ons = 0.0
        for age in range(len(queue)):
            queue[age, k] = np.nan
    return drawn


@inline
def parts(p: Record, drawn: np.uint64, k: int) -> tuple[float, float, float]:
    """Phase k's L1, L2 and C in this episode."""
    return (
        p.l1 * _factor(drawn, _PARTS + 3 * k, p.spread_l1),
        p.l2 * _factor(drawn, _PARTS + 1 + 3 * k, p.spread_l2),
        p.c * _factor(drawn, _PARTS + 2 + 3 * k, p.spread_c),
    )


@inline
def line_inductance(p: Record, drawn: np.uint64, k: int) -> float:
    return p.l_line * _factor(drawn, _LINES + k, p.spread_l_line)


@inline
def delay(p: Record, drawn: np.uint64) -> tuple[int, float]:
    """This episode's, as whole periods and a remainder in s."""
    if p.spread_delay == 0.0:
        return p.delay_steps, p.delay_rest
    periods = p.delay * _factor(drawn, _DELAY, p.spread_delay) / p.dt
    return int(periods), (periods - int(periods)) * p.dt


@inline
def sensor_errors(drawn: np.uint64, channel: int) -> tuple[float, float]:
    """A channel's offset and error of gain in this episode, each from -1 to 1."""
    return _symmetric(drawn, _SENSORS + 2 * channel), _symmetric(drawn, _SENSORS + 2 * channel + 1)


@inline
def midpoint(drawn: np.uint64, low: float, high: float) -> float:
    """Where it starts in this episode, in V."""
    return low + (high - low) * uniform(drawn + np.uint64(_MIDPOINT) * STRIDE)


@inline
def draw(unit: Record, low: float, high: float, logarithmic: bool) -> float:
    """From the loads' stream."""
    unit.load_stream += STRIDE
    share = uniform(unit.load_stream)
    return low * (high / low) ** share if logarithmic else low + (high - low) * share


@inline
def between(unit: Record, low: float, high: float, logarithmic: bool) -> float:
    """As `draw`, but a fixed value takes nothing from the stream."""
    return draw(unit, low, high, logarithmic) if high > low else low


@inline
def whole_steps(steps: float, stride: int) -> int:
    """A wait, rounded up to a multiple of `stride` steps, that is not zero and cannot overflow."""
    return stride * int(max(np.ceil(steps / stride), 1.0)) if steps < NEVER / 2 else NEVER // 2


@inline
def draw_wait(unit: Record, mean_steps: float, stride: int) -> int:
    return whole_steps(-mean_steps * np.log(1.0 - draw(unit, 0.0, 1.0, False)), stride)


@inline
def _grow(p: Record, unit: Record, omega: float) -> None:
    """Bring the peak of a soft start up to date."""
    unit.peak = unit.growth * unit.step * p.dt
    unit.slope = unit.peak * omega


@inline
def tick(p: Record, events: np.ndarray, unit: Record) -> None:
    unit.step += 1
    unit.noise_stream += np.uint64(4) * STRIDE
    unit.sin, unit.cos = (
        unit.sin * unit.turn_cos + unit.cos * unit.turn_sin,
        unit.cos * unit.turn_cos - unit.sin * unit.turn_sin,
    )
    if unit.step < p.ramp_steps:
        _grow(p, unit, events[unit.cursor].omega)


@inline
def follow_timetable(p: Record, events: np.ndarray, unit: Record) -> Record:
    """Bring the reference and the link up to date, and return the row that now holds."""
    while events[unit.cursor + 1].step <= unit.step:  # the last row is never due
        unit.cursor += 1
    event = events[unit.cursor]
    unit.next_event = min(events[unit.cursor + 1].step, (unit.step // _RESYNC_STEPS + 1) * _RESYNC_STEPS)

    angle = unit.start_angle + event.angle + event.omega * p.dt * (unit.step - event.step)
    unit.sin, unit.cos = np.sin(angle), np.cos(angle)
    unit.turn_sin, unit.turn_cos = np.sin(event.omega * p.dt), np.cos(event.omega * p.dt)
    unit.peak, unit.slope, unit.growth = event.peak, event.peak * event.omega, 0.0
    if unit.step < p.ramp_steps:
        unit.growth, unit.next_event = event.peak / p.ramp, min(unit.next_event, p.ramp_steps)
        _grow(p, unit, event.omega)
    unit.u_dc = unit.u_dc_drawn * event.dc_factor
    return event


@inline
def direction(p: Record, unit: Record, k: int) -> complex:
    """Its imaginary part is phase k's reference now, over the peak."""
    return complex(unit.cos, unit.sin) * complex(p.phase_cos[k], p.phase_sin[k])


@inline
def reference_phasor(p: Record, unit: Record, k: int) -> complex:
    return unit.peak * direction(p, unit, k)


@inline
def link_voltage(p: Record, unit: Record, offset: float) -> float:
    """One rail in V, `offset` periods after the present instant."""
    if p.ripple == 0.0:
        return unit.u_dc
    return unit.u_dc * (1.0 + p.ripple * np.sin(p.ripple_omega * p.dt * (unit.step + offset)))
