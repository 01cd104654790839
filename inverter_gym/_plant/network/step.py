"""The kernel that Python calls: one step, or one reset, of a batch."""

import numpy as np

from inverter_gym._plant import episode, gates, sensors
from inverter_gym._plant.network import diodes, layout, loads, mesh, period
from inverter_gym._plant.network.layout import CHUNK, Pointer
from inverter_gym._plant.reward import score
from inverter_gym._plant.step import ADOPT, RESTART_ENDED, STEP_OR_RESTART
from inverter_gym._support.jit import helper, kernel
from inverter_gym._support.lanes import pointer, prefetch
from inverter_gym._support.records import Record


@helper
def _begin(p: Record, s: Record, drawn: np.uint64, memory: Pointer, first: int) -> None:
    part = layout.carve(s, memory)
    for at in range(s.modes_at):
        memory[at] = 0.0
    for row in range(s.rows):
        part.offsets[row] = layout.UNGUARDED
    for k in range(s.legs):
        (l1, l2, c), capacitor, feed = episode.parts(p, drawn, first + k), s.switchables + k, s.first_feed + k
        part.r[k], part.l[k] = s.r1, l1
        part.sign[capacitor], part.r[capacitor], part.inv_c[s.inductors + k] = 1.0, s.r_c, 1.0 / c
        part.sign[feed], part.r[feed], part.l[feed] = 1.0, s.r2 + p.r_line, l2 + p.l_line


@kernel("the simulator of coupled circuits and mixed loads")
def step(
    params: np.ndarray,
    events: np.ndarray,
    shape: np.ndarray,
    branches: np.ndarray,
    kinds: np.ndarray,
    schedule: np.ndarray,
    scratch: np.ndarray,
    usual: np.ndarray,
    after_step: np.ndarray,
    samples: np.ndarray,
    units: np.ndarray,
    phases: np.ndarray,
    modulators: np.ndarray,
    states: np.ndarray,
    parts: np.ndarray,
    queues: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    truths: np.ndarray,
    task: int,
    commands: np.ndarray,
) -> int:
    """Advance or restart each environment as `task` says. Given `samples`, it only records those."""
    p, s = params[0], shape[0]
    acting, voltages, work = pointer(scratch, 0), pointer(scratch, CHUNK), pointer(scratch, 2 * CHUNK)
    stepping, restarting = task <= STEP_OR_RESTART, STEP_OR_RESTART <= task <= RESTART_ENDED
    size, whole = parts.shape[2], s.whole != 0 and len(samples) == 0
    for n in range(len(units)):
        unit, own, memory, published = units[n], phases[n], pointer(parts, n * s.parts * size), False
        prefetch(pointer(units, n + 2), 3)
        prefetch(pointer(phases, 3 * (n + 2)), 5)
        prefetch(pointer(observations, observations.shape[1] * (n + 2)), 3)
        prefetch(pointer(memory, s.parts * size), 4)
        if unit.ended != 0 and restarting:
            drawn = episode.begin(p, unit, own, queues[n])
            for k in range(modulators.shape[1]):
                modulators[n, k].half = np.nan
            for q in range(s.parts):
                _begin(p, s, drawn, pointer(memory, q * size), q)
        elif stepping:
            for k in range(3):
                acting[2 * k], acting[2 * k + 1] = gates.enqueue(queues[n], k, commands[n, k])
                own[k].command, own[k].peak_current, own[k].turn_ons = commands[n, k], abs(own[k].i1), 0.0
            layout.fetch_next(memory, s.parts * size, 0)
            offsets = after_step if unit.load_changed == unit.step else usual
            clock = gates.carrier_clock(p, unit.step, s.half_carriers_per_second) if p.duty else 0.0
            u_dc = episode.link_voltage(p, unit, 0.5)
            left = (
                period.advance_whole(p, s, branches, memory, size, own, acting, u_dc, voltages, work)
                if whole
                else 7
            )
            for q in range(s.parts):
                if left >> q & 1:
                    part = layout.carve(s, pointer(memory, q * size))
                    period.advance(
                        p,
                        s,
                        branches,
                        part,
                        own,
                        modulators[n],
                        q,
                        acting,
                        clock,
                        u_dc,
                        offsets,
                        samples[n],
                        work,
                    )
                    period.publish(s, part, own, q, voltages, work)
            layout.fetch_next(memory, s.parts * size, 2 * s.parts + 1 + (s.parts == 1))
            if len(samples):
                sensors.sample_reference(p, unit, offsets, samples[n])
                continue
            episode.tick(unit)
            published = True

        if unit.step == unit.next_event:
            omega, published = episode.follow_timetable(p, events, unit).omega, False
            loads.draw_loads(kinds, schedule[unit.cursor], unit, states[n])
            for q in range(s.parts):
                if loads.connect(p, s, branches, kinds, unit, states[n], pointer(memory, q * size), q, omega):
                    if p.steady_start and unit.step == 0:
                        loads.settle(p, s, branches, unit, pointer(memory, q * size), q, omega)
                    if unit.step > 0:  # or the rounding that has built up would be driven through a megohm
                        mesh.tie_currents(s, layout.carve(s, pointer(memory, q * size)))
                    loads.take_up(p, s, branches, pointer(memory, q * size), unit.u_dc, work)
                    unit.load_changed = unit.step
        for q in range(0 if published else s.parts):
            part = layout.carve(s, pointer(memory, q * size))
            if task == ADOPT:
                loads.adopt(s, branches, part.z, own, q, unit.u_dc)
                loads.take_up(p, s, branches, part.z, unit.u_dc, work)
            diodes.block_legs(s, part, work)
            period.publish(s, part, own, q, voltages, work)

        u_dc = sensors.sense_link(p, unit, False)
        for k in range(3):
            layout.fetch_next(memory, s.parts * size, 2 * s.parts + 2 + (s.parts == 1) + k)
            ohms = loads.resistance(states[n], k) if truths.shape[1] else 0.0
            seen = (voltages[2 * k], voltages[2 * k + 1], u_dc, ohms)
            sensors.sense(p, unit, own[k], k, seen, observations[n], truths[n], False)
        sensors.finish_truth(p, unit, own, truths[n])
        if s.parts == 1:
            layout.fetch_next(memory, size, 8)
    return score(p, units, phases, rewards) if stepping else 0
