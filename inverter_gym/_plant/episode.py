"""What changes seldom: the draws at reset, and steps of the load, the reference and the DC link."""

import numpy as np

from inverter_gym._plant.layout import NEVER
from inverter_gym._plant.lcl.circuit import settle
from inverter_gym._plant.lcl.period import connect
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE, mix, uniform

_RESYNC_STEPS = 4096  # the reference turns by a recurrence, whose rounding must not build up


@inline
def _draw(unit: Record, low: float, high: float) -> float:
    unit.load_stream += STRIDE
    return low + (high - low) * uniform(unit.load_stream)


@helper
def apply_events(
    p: Record, events: np.ndarray, unit: Record, phases: np.ndarray, networks: np.ndarray, maps: np.ndarray
) -> None:
    """Bring one environment up to date with all that is due at its current step."""
    while events[unit.cursor + 1].step <= unit.step:  # the last row is never due
        unit.cursor += 1
    event = events[unit.cursor]
    unit.next_event = min(events[unit.cursor + 1].step, (unit.step // _RESYNC_STEPS + 1) * _RESYNC_STEPS)

    angle = unit.start_angle + event.angle + event.omega * p.dt * (unit.step - event.step)
    unit.sin, unit.cos = np.sin(angle), np.cos(angle)
    unit.turn_sin, unit.turn_cos = np.sin(event.omega * p.dt), np.cos(event.omega * p.dt)
    unit.peak, unit.slope = event.peak, event.peak * event.omega
    unit.u_dc = unit.u_dc_drawn * event.dc_factor

    for bank in range(len(networks)):
        ohms = event.ohms[bank]
        if p.random_load and bank > 0 and not p.load_per_phase:
            ohms = networks[0].r_load
        elif p.random_load:
            ohms = networks[bank].r_load
            if unit.next_load[bank] == unit.step:
                if p.load_logarithmic:
                    ohms = p.load_low * (p.load_high / p.load_low) ** _draw(unit, 0.0, 1.0)
                else:
                    ohms = _draw(unit, p.load_low, p.load_high)
                wait = np.ceil(-p.load_mean_steps * np.log(1.0 - _draw(unit, 0.0, 1.0)))
                unit.next_load[bank] += int(min(max(wait, 1.0), NEVER / 2))
            unit.next_event = min(unit.next_event, unit.next_load[bank])
        if ohms != networks[bank].r_load:
            connect(p, networks[bank], maps[bank], ohms)
            unit.load_changed = unit.step
    for k in range(3):
        if p.steady_start and unit.step == 0:
            turn = complex(unit.cos, unit.sin) * complex(p.phase_cos[k], p.phase_sin[k])
            settle(p, phases[k], networks[k * p.bank_stride], event.peak * turn, event.omega)
        if networks[k * p.bank_stride].inv_l == 0.0:
            phases[k].i2 = 0.0


@inline
def _factor(stream: np.uint64, which: int, spread: float) -> float:
    return 1.0 + spread * (2.0 * uniform(stream + np.uint64(which) * STRIDE) - 1.0)


@helper
def begin_episode(
    p: Record, unit: Record, phases: np.ndarray, networks: np.ndarray, queue: np.ndarray
) -> None:
    """Start one environment's next episode from rest, with its events due.

    Loads, parameters and noise have streams of their own, so that neither the actions nor switching
    one effect on can change the others.
    """
    unit.episode_stream += STRIDE
    unit.load_stream = mix(unit.episode_stream)
    unit.episode_stream += STRIDE
    unit.noise_stream = mix(unit.episode_stream)
    unit.episode_stream += STRIDE
    drawn = mix(unit.episode_stream)

    unit.step = unit.cursor = unit.ended = unit.next_event = 0
    unit.start_angle = 2.0 * np.pi * uniform(drawn) if p.random_start else 0.0
    unit.u_dc_drawn = p.u_dc * _factor(drawn, 1, p.spread_u_dc)
    for bank in range(len(networks)):
        network = networks[bank]
        network.inv_l1 = 1.0 / (p.l1 * _factor(drawn, 2 + 3 * bank, p.spread_l1))
        network.l2 = p.l2 * _factor(drawn, 3 + 3 * bank, p.spread_l2)
        network.inv_c = 1.0 / (p.c * _factor(drawn, 4 + 3 * bank, p.spread_c))
        network.inv_c_rectifier = 1.0 / p.c_rectifier if p.c_rectifier > 0.0 else 0.0
        network.r_load = np.nan
    for k in range(3):
        phase = phases[k]
        phase.i1 = phase.i2 = phase.v_c = phase.gate = phase.blanking = 0.0
        phase.command = phase.peak_current = phase.turn_ons = 0.0
        phase.v_rectifier = p.precharge
        unit.next_load[k] = 0
        for age in range(len(queue)):
            queue[age, k] = np.nan


@inline
def link_voltage(p: Record, unit: Record, offset: float) -> float:
    """The DC link in V, `offset` periods after the present instant."""
    if p.ripple == 0.0:
        return unit.u_dc
    return unit.u_dc * (1.0 + p.ripple * np.sin(p.ripple_omega * p.dt * (unit.step + offset)))
