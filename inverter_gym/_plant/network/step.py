"""The kernel that Python calls: one step, or one reset, of a batch."""

from typing import NamedTuple

import numpy as np

from inverter_gym._plant import episode, gates, sensors
from inverter_gym._plant.network import cuts, diodes, loads, period, readings, shortcut, speed, start
from inverter_gym._plant.network.layout import (
    OUTPUT_V_LOAD,
    OUTPUT_V_OUT,
    Inverter,
    State,
    new_inverter,
    part_of,
)
from inverter_gym._plant.network.period import Probe
from inverter_gym._plant.reward import score
from inverter_gym._plant.step import ADOPT, RESTART_ENDED, STEP_OR_RESTART, Arrays
from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.lanes import pointer


class Shared(NamedTuple):
    """What `NetworkTables` gives the kernel for the whole batch."""

    params: np.ndarray
    events: np.ndarray
    shape: np.ndarray
    kinds: np.ndarray
    schedule: np.ndarray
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
        inverter = _member(shared, state, n)
        if restarting and inverter.unit.ended:
            _begin_episode(inverter)
        elif stepping:
            _take_commands(inverter, commands[n])
            _run_period(inverter, _probe(shared, inverter, n))
            if len(shared.samples):
                continue
            episode.tick(inverter.unit)
        if inverter.unit.step == inverter.unit.next_event:
            _apply_events(inverter, shared)
        if task == ADOPT:
            _adopt_state(inverter)
        _measure(inverter, observations[n], truths[n])
    return score(shared.params[0], state.units, state.phases, rewards) if stepping else 0


@inline
def _member(shared: Shared, state: State, n: int) -> Inverter:
    common = (shared.params[0], shared.shape[0], pointer(shared.scratch, 0))
    records = (state.units[n], state.phases[n], state.drives[n], state.loads[n])
    return new_inverter((*common, *records, pointer(state.parts[n], 0), state.queues[n]))


@inline
def _probe(shared: Shared, inverter: Inverter, n: int) -> Probe:
    stepped = inverter.unit.load_changed == inverter.unit.step
    return Probe(shared.after_step if stepped else shared.usual, shared.samples[n])


@inline
def _begin_episode(inverter: Inverter) -> None:
    drawn = episode.begin(inverter.p, inverter.unit, inverter.phases, inverter.queue)
    for k in range(3):
        inverter.drives[k].half = np.nan
    for first in range(inverter.parts):
        start.rest(part_of(inverter, first), first, drawn)


@inline
def _take_commands(inverter: Inverter, commands: np.ndarray) -> None:
    for k in range(3):
        phase, drive = inverter.phases[k], inverter.drives[k]
        drive.older, drive.newer = gates.enqueue(inverter.queue, k, commands[k])
        phase.command, phase.peak_current, phase.turn_ons = commands[k], abs(phase.i1), 0.0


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
def _apply_events(inverter: Inverter, shared: Shared) -> None:
    """Steps of the reference, the link and the loads."""
    p, unit = inverter.p, inverter.unit
    wave = episode.follow_timetable(p, shared.events, unit)
    loads.draw_loads(shared.kinds, shared.schedule[unit.cursor], unit, inverter.loads)
    for first in range(inverter.parts):
        part = part_of(inverter, first)
        if loads.connect(part, shared.kinds, unit, inverter.loads, first, wave):
            part.status.u_dc, unit.load_changed = unit.u_dc, unit.step
            if p.steady_start and unit.step == 0:
                start.settle(part, unit, first, wave.omega)
            if unit.step > 0:  # or the rounding that has built up would be driven through a megohm
                cuts.tie_currents(part)
            diodes.take_up(part)
            readings.publish(part, inverter.phases[first:])


@inline
def _adopt_state(inverter: Inverter) -> None:
    for first in range(inverter.parts):
        part, phases = part_of(inverter, first), inverter.phases[first:]
        start.adopt(part, phases)
        diodes.take_up(part)
        readings.publish(part, phases)


@inline
def _measure(inverter: Inverter, observation: np.ndarray, truth: np.ndarray) -> None:
    p, unit, alone = inverter.p, inverter.unit, inverter.legs == 1
    u_dc = sensors.sense_link(p, unit, False)
    for k in range(3):
        outputs = readings.outputs_of(part_of(inverter, k * alone), 0 if alone else k)
        ohms = loads.resistance(inverter.loads, k) if len(truth) else 0.0
        values = (outputs[OUTPUT_V_OUT], outputs[OUTPUT_V_LOAD], u_dc, ohms)
        sensors.sense(p, unit, inverter.phases[k], k, values, observation, truth, False)
        speed.fetch_parts(inverter, 6 + k, 1)
    sensors.finish_truth(p, unit, inverter.phases, truth)
