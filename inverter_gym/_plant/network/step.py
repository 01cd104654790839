"""The kernel that Python calls: one step, or one reset, of a batch."""

from typing import NamedTuple

import numpy as np

from inverter_gym._plant import episode, gates, sensors
from inverter_gym._plant.network import (
    cuts,
    diodes,
    following,
    grid,
    levels,
    loads,
    period,
    readings,
    shortcut,
    speed,
    start,
)
from inverter_gym._plant.network.layout import (
    Inverter,
    Part,
    State,
    new_inverter,
    part_of,
)
from inverter_gym._plant.network.period import Probe
from inverter_gym._plant.reward import score
from inverter_gym._plant.step import ADOPT, RESTART_ENDED, STEP_OR_RESTART, Arrays
from inverter_gym._support.jit import helper, inline, kernel
from inverter_gym._support.lanes import pointer
from inverter_gym._support.records import Record


class Shared(NamedTuple):
    """What `NetworkTables` gives the kernel for the whole batch."""

    params: np.ndarray
    events: np.ndarray
    shape: np.ndarray
    kinds: np.ndarray
    schedule: np.ndarray
    changes: np.ndarray
    scratch: np.ndarray
    # As for `Tables.sample`. They are empty for an ordinary step.
    usual: np.ndarray
    after_step: np.ndarray
    samples: np.ndarray


@kernel("the simulator of coupled circuits and mixed loads")
def step(tables: Arrays, arrays: Arrays, outputs: Arrays, task: int, commands: np.ndarray) -> int:
    """Advance or restart each environment as `task` says. Given room for samples, it only records those."""
    shared, state, (observations, rewards, truths) = Shared(*tables), State(*arrays), outputs
    stepping, restarting = task <= STEP_OR_RESTART, STEP_OR_RESTART <= task <= RESTART_ENDED
    for n in range(len(rewards)):
        speed.fetch_records(state, observations, n)
        inverter = member(shared, state, n)
        if restarting and inverter.unit.ended:
            _begin_episode(inverter, shared)
            _apply_events(inverter, shared)
        elif stepping:
            _take_commands(inverter, commands[n])
            _run_period(inverter, _probe(shared, inverter, n))
            if len(shared.samples):
                continue
            _tick(inverter, shared)
        if task == ADOPT:
            _adopt_state(inverter)
        _measure(inverter, observations[n], truths[n])
    return score(shared.params[0], state.units, state.phases, rewards) if stepping else 0


@inline
def member(shared: Shared, state: State, n: int) -> Inverter:
    common = (shared.params[0], shared.shape[0], pointer(shared.scratch, 0))
    records = (state.units[n], state.phases[n], state.drives[n], state.sensors[n], state.loads[n])
    others = (pointer(state.parts[n], 0), state.queues[n], state.grids[n], state.plls[n])
    return new_inverter((*common, *records, *others))


@inline
def _probe(shared: Shared, inverter: Inverter, n: int) -> Probe:
    stepped = inverter.unit.load_changed == inverter.unit.step
    return Probe(shared.after_step if stepped else shared.usual, shared.samples[n])


@inline
def _begin_episode(inverter: Inverter, shared: Shared) -> None:
    drawn = episode.begin(inverter.p, inverter.unit, inverter.phases, inverter.queue)
    for k in range(3):
        drive = inverter.drives[k]
        drive.half, (drive.delay_steps, drive.delay_rest) = np.nan, episode.delay(inverter.p, drawn)
        drive.last_on = 0.0
    readings.draw_sensors(inverter, drawn)
    if inverter.waves:
        grid.begin(inverter, shared.changes)
    grid_henries = inverter.grids[0].henries if inverter.waves else 0.0
    for first in range(inverter.parts):
        start.rest(part_of(inverter, first), first, drawn, grid_henries)


@inline
def _take_commands(inverter: Inverter, commands: np.ndarray) -> None:
    for k in range(3):
        phase, drive, command = inverter.phases[k], inverter.drives[k], commands[k]
        if inverter.midpoints and not inverter.p.duty:
            command = levels.allowed(command, phase.command)
        drive.older, drive.newer = gates.enqueue(inverter.queue[: drive.delay_steps + 1], k, command)
        phase.command, phase.peak_current, phase.turn_ons = command, abs(phase.i1), 0.0
        if inverter.waves and not (inverter.midpoints or inverter.p.duty):
            _count_diodes_turn(phase, drive)
        if inverter.is_l_filter:
            inverter.plls[0].earlier_currents[k] = phase.i1


@inline
def _count_diodes_turn(phase: Record, drive: Record) -> None:
    """A switch that turns on again after both were off counts twice, as a diode has done its partner's work.

    A grid's budget could otherwise be halved by never turning that partner on.
    """
    phase.turn_ons += (phase.gate == 0.0) & (drive.newer * drive.last_on > 0.0)
    drive.last_on = drive.newer if abs(drive.newer) > 0.0 else drive.last_on


@inline
def _run_period(inverter: Inverter, probe: Probe) -> None:
    u_dc, sampling = episode.link_voltage(inverter.p, inverter.unit, 0.5), len(probe.offsets) > 0
    for first in range(inverter.parts):
        part, phases = part_of(inverter, first), inverter.phases[first:]
        part.status.u_dc = u_dc
        speed.fetch_parts(inverter, 2 * first, part.legs)
        if sampling or not (part.whole_periods and shortcut.advance(part, phases, inverter.drives[first:])):
            period.advance(inverter, part, first, probe)
            readings.publish(part, phases)
        speed.fetch_parts(inverter, 2 * first + part.legs, part.legs)
    if sampling:
        sensors.sample_reference(inverter.p, inverter.unit, probe.offsets, probe.samples)


@inline
def _tick(inverter: Inverter, shared: Shared) -> None:
    unit, earlier_link = inverter.unit, inverter.unit.u_dc
    episode.tick(inverter.p, shared.events, unit)
    if inverter.waves:
        following.advance(inverter)
    if unit.step == unit.next_event:
        _apply_events(inverter, shared)
    elif inverter.waves:
        following.set_reference(inverter)
    if inverter.inexact_sensors:
        readings.lag_link(inverter, earlier_link)


@helper
def _apply_events(inverter: Inverter, shared: Shared) -> None:
    """Steps of the reference, the link, and the loads or the grid."""
    p, unit = inverter.p, inverter.unit
    wave = episode.follow_timetable(p, shared.events, unit)
    loads.draw_loads(shared.kinds, shared.schedule[unit.cursor], unit, inverter.loads, inverter.least_ohms)
    for first in range(inverter.parts):
        part = part_of(inverter, first)
        if unit.step > 0:  # or the rounding that has built up would be driven through a new megohm
            cuts.tie_currents(part)
        if inverter.waves:
            changed = _follow_grid(inverter, part, shared)
        else:
            changed = loads.connect(part, shared.kinds, unit, inverter.loads, first, wave)
        if changed:
            part.status.u_dc, unit.load_changed = unit.u_dc, unit.step
            if p.steady_start and unit.step == 0:
                if inverter.waves:
                    start.settle_on_grid(part, unit, part.status.omega)
                else:
                    start.settle(part, unit, first, wave.omega)
            diodes.take_up(part)
            readings.publish(part, inverter.phases[first:])
        if unit.step == 0:
            readings.start_lags(part)


@inline
def _follow_grid(inverter: Inverter, part: Part, shared: Shared) -> bool:
    """Returns whether it or the set-points have changed."""
    changed = grid.follow_changes(inverter, shared.changes)
    grid.connect(part, inverter.grids[0])
    if inverter.unit.step == 0:
        following.lock(inverter, part)
    following.set_reference(inverter)
    return changed


@inline
def _adopt_state(inverter: Inverter) -> None:
    for first in range(inverter.parts):
        part, phases = part_of(inverter, first), inverter.phases[first:]
        start.adopt(part, phases)
        diodes.take_up(part)
        readings.publish(part, phases)
        readings.start_lags(part)


@inline
def _measure(inverter: Inverter, observation: np.ndarray, truth: np.ndarray) -> None:
    for k in range(3):
        readings.measure(inverter, k, observation, truth)
        speed.fetch_parts(inverter, 6 + k, 1)
    readings.finish_truth(inverter, truth)
