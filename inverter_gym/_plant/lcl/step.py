"""The kernel that Python calls: one step, or one reset, of a batch."""

import numpy as np

from inverter_gym._plant import episode, sensors
from inverter_gym._plant.episode import link_voltage, tick
from inverter_gym._plant.gates import enqueue
from inverter_gym._plant.lcl import dying
from inverter_gym._plant.lcl.circuit import outputs, settle
from inverter_gym._plant.lcl.exponential import MAP_SIZE
from inverter_gym._plant.lcl.period import advance
from inverter_gym._plant.lcl.shortcuts import (
    BRIDGE_ROWS,
    advance_bridged,
    advance_pulses,
    advance_simple,
    advance_whole,
    connect,
)
from inverter_gym._plant.reward import score
from inverter_gym._plant.step import RESTART_ENDED, STEP_OR_RESTART, Arrays
from inverter_gym._support.jit import helper, inline, kernel
from inverter_gym._support.lanes import on_stack, pointer, prefetch
from inverter_gym._support.records import Record

_BLOCK = 32
_NOTES = 3 * _BLOCK * dying.NOTE


@helper
def _advance_simple(
    p: Record, units: np.ndarray, phases: np.ndarray, maps: np.ndarray, commands: np.ndarray, watched: bool
) -> None:
    counted = watched or p.switching_weight > 0.0 or p.current_limit < np.inf
    for n in range(len(units)):
        u_dc = link_voltage(p, units[n], 0.5)
        prefetch(pointer(maps, (n + 8) * (maps.strides[0] >> 3)), 4)
        for k in range(3):
            advance_simple(phases[n, k], maps[n, np.uint64(k * p.bank_stride)], u_dc, commands[n, k], counted)


@helper
def _advance_general(
    p: Record,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    maps: np.ndarray,
    queues: np.ndarray,
    commands: np.ndarray,
) -> None:
    notes, noted = on_stack(_NOTES), int(np.int64(0))  # a literal would compile `mend` twice
    for n in range(len(units)):
        u_dc = link_voltage(p, units[n], 0.5)
        ahead = np.uint64(min(n + 2, len(units) - 1))
        first = enqueue(queues[n], 0, commands[n, 0])
        second, third = enqueue(queues[n], 1, commands[n, 1]), enqueue(queues[n], 2, commands[n, 2])
        left = 7
        if p.whole_pulses:
            left = advance_pulses(p, phases[n], networks[n], u_dc, (first[1], second[1], third[1]))
        for k in range(3):
            bank, (older, newer) = (
                np.uint64(k * p.bank_stride),
                first if k == 0 else second if k == 1 else third,
            )
            phase, network = phases[n, k], networks[n, bank]
            phase.command, done = commands[n, k], not left >> k & 1
            if p.whole_periods and not np.isnan(newer):
                coming = pointer(maps[n, bank], maps.strides[0] >> 2)  # two environments on
                if p.c_rectifier > 0.0:
                    prefetch(pointer(coming, (phases[ahead, k].i2 == 0.0) * BRIDGE_ROWS * MAP_SIZE // 2), 6)
                    done = advance_bridged(p, phase, network, maps[n, bank], u_dc, newer)
                else:
                    prefetch(coming, 4)
                    note = pointer(notes, noted * dying.NOTE)
                    note[dying.MEMBER], note[dying.PHASE] = n, k
                    done, died = advance_whole(p, phase, network, maps[n, bank], u_dc, newer, note)
                    noted += died
            if not done:
                advance(p, phase, network, maps[n, bank], u_dc, older, newer)
    dying.mend(p, phases, networks, notes, noted)


@helper
def _begin(p: Record, unit: Record, phases: np.ndarray, networks: np.ndarray, queue: np.ndarray) -> None:
    drawn = episode.begin(p, unit, phases, queue)
    for bank in range(len(networks)):
        network, (l1, l2, c) = networks[bank], episode.parts(p, drawn, bank)
        network.inv_l1, network.l2, network.inv_c = 1.0 / l1, l2, 1.0 / c
        network.inv_c_rectifier = 1.0 / p.c_rectifier if p.c_rectifier > 0.0 else 0.0
        network.r_load = np.nan
    for k in range(3):
        phases[k].v_rectifier, unit.next_load[k] = p.precharge, 0


@helper
def _apply_events(
    p: Record, events: np.ndarray, unit: Record, phases: np.ndarray, networks: np.ndarray, maps: np.ndarray
) -> None:
    event = episode.follow_timetable(p, events, unit)
    for bank in range(len(networks)):
        ohms = event.ohms[bank]
        if p.random_load and bank > 0 and not p.load_per_phase:
            ohms = networks[0].r_load
        elif p.random_load:
            ohms = networks[bank].r_load
            if unit.next_load[bank] == unit.step:
                ohms = episode.draw(unit, p.load_low, p.load_high, p.load_logarithmic != 0)
                unit.next_load[bank] += episode.draw_wait(unit, p.load_mean_steps, p.load_stride)
            unit.next_event = min(unit.next_event, unit.next_load[bank])
        if ohms != networks[bank].r_load:
            connect(p, networks[bank], maps[bank], ohms)
            unit.load_changed = unit.step
    for k in range(3):
        if p.steady_start and unit.step == 0:
            settle(
                p, phases[k], networks[k * p.bank_stride], episode.reference_phasor(p, unit, k), event.omega
            )
        if networks[k * p.bank_stride].inv_l == 0.0:
            phases[k].i2 = 0.0


@inline
def _measure_one(
    p: Record,
    unit: Record,
    phases: np.ndarray,
    networks: np.ndarray,
    seen: np.ndarray,
    truth: np.ndarray,
    plain: bool,
) -> None:
    """`plain` rules out noise, the bridge and the truth, which the compiler then drops from the loop."""
    u_dc, noisy = link_voltage(p, unit, 0.0), not plain and p.noisy
    on_link = sensors.link_noise(p, unit) if noisy else 0.0
    for k in range(3):
        phase, network = phases[k], networks[np.uint64(k * p.bank_stride)]
        v_out, v_load = outputs(p, phase, network, not plain and p.c_rectifier > 0.0)
        readings = (phase.i1, phase.i2, phase.v_c, v_out, v_load, u_dc)
        sensors.note_error(p, unit, phase, k, v_out)
        if not plain and len(truth):
            sensors.note_truth(p, unit, phase, k, v_out, network.r_load, truth)
        if noisy:
            readings = sensors.with_noise(p, unit, k, readings, on_link)
        sensors.observe(p, unit, phase, k, readings, False, seen)
    if not plain:
        sensors.finish_truth(p, unit, phases, truth)


@inline
def _fetch_next_block(
    units: np.ndarray, phases: np.ndarray, networks: np.ndarray, observations: np.ndarray, n: int
) -> None:
    prefetch(pointer(units, n + _BLOCK), 3)
    prefetch(pointer(phases, 3 * (n + _BLOCK)), 5)
    prefetch(pointer(networks, networks.shape[1] * (n + _BLOCK)), 2)
    prefetch(pointer(observations, observations.shape[1] * (n + _BLOCK)), 3)


@helper
def _measure(
    p: Record,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    observations: np.ndarray,
    truths: np.ndarray,
) -> None:
    if p.noisy or p.c_rectifier > 0.0 or truths.shape[1]:
        for n in range(len(units)):
            _fetch_next_block(units, phases, networks, observations, n)
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], False)
    else:
        for n in range(len(units)):
            _fetch_next_block(units, phases, networks, observations, n)
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], True)


@kernel("the simulator")
def step(tables: Arrays, state: Arrays, results: Arrays, task: int, commands: np.ndarray) -> int:
    """Advance or restart each environment as `task` says."""
    params, events = tables
    units, phases, networks, maps, queues = state
    observations, rewards, truths = results
    p = params[0]
    stepping, restarting = task <= STEP_OR_RESTART, STEP_OR_RESTART <= task <= RESTART_ENDED
    endings = 0
    # Tight passes over a block that stays in cache are faster than one long loop body.
    for first in range(0, len(units), _BLOCK):
        rows = slice(first, first + _BLOCK)
        if not stepping:
            pass
        elif p.simple:
            _advance_simple(p, units[rows], phases[rows], maps[rows], commands[rows], truths.shape[1] > 0)
        else:
            _advance_general(
                p, units[rows], phases[rows], networks[rows], maps[rows], queues[rows], commands[rows]
            )
        for n in range(first, min(first + _BLOCK, len(units))):
            row = np.uint64(n)
            unit = units[row]
            if unit.ended != 0 and restarting:
                _begin(p, unit, phases[row], networks[row], queues[row])
            elif stepping:
                tick(p, events, unit)
            if unit.step == unit.next_event:
                _apply_events(p, events, unit, phases[row], networks[row], maps[row])
        _measure(p, units[rows], phases[rows], networks[rows], observations[rows], truths[rows])
        if stepping:
            endings += score(p, units[rows], phases[rows], rewards[rows])
    return endings
