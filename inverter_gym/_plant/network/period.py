"""One control period of one part: from edge to edge of its gates."""

from typing import NamedTuple

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.network import diodes, levels, listener, modes, readings
from inverter_gym._plant.network.layout import Inverter, Part
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pointer
from inverter_gym._support.records import Record

_ROUNDINGS = 4.0  # well beyond the rounding within which `gates.modulate` takes a half period as begun


class Probe(NamedTuple):
    """Where to record the waveform: sorted offsets in s into the period, and (offsets, 3, SAMPLE) values."""

    offsets: np.ndarray
    samples: np.ndarray


@inline
def advance(inverter: Inverter, part: Part, first: int, probe: Probe) -> None:
    """Run the part whose legs begin with phase `first`."""
    p, phases, drives = inverter.p, inverter.phases[first:], inverter.drives[first:]
    clock = gates.carrier_clock(p, drives[0], inverter.unit.step, part.half_carriers_per_second)
    delay_rest, coincident = drives[0].delay_rest, 0.5 * gates.COINCIDENT * part.half_carrier
    now, sampled = 0.0, 0
    listener.tell(part, listener.PERIOD_BEGINS)
    while True:
        while sampled < len(probe.offsets) and probe.offsets[sampled] <= now:
            readings.sample(part, pointer(probe.samples[sampled, first], 0))
            sampled += 1
        if now >= p.dt:
            return
        is_older = now < delay_rest
        until = next_command = delay_rest if is_older else p.dt
        if sampled < len(probe.offsets):
            until = min(until, probe.offsets[sampled])
        for k in range(part.legs):
            phase, drive = phases[np.uint64(k)], drives[np.uint64(k)]
            command = drive.older if is_older else drive.newer
            hold, time = np.inf, clock + now * part.half_carriers_per_second
            if part.midpoints:
                hold = _drive_three_levels(part, k, phase, drive, command, time)
            else:
                if p.duty and not np.isnan(command):
                    hold = _modulate(part, k, phase, drive, command, time, p.dt - now)
                else:
                    gates.switch(p, phase, 0.0 if np.isnan(command) else command)
                _drive_leg(part, k, phase)
            until = now + hold if hold < until - now - coincident else until
            until = min(until, now + phase.blanking) if phase.blanking > 0.0 else until
        # Stopping a rounding short of the next command would take up the old one again.
        until = next_command if next_command - until < _ROUNDINGS * coincident else until
        listener.tell(part, listener.LEGS_DRIVEN, 0, now)
        modes.block_legs(part)
        diodes.evolve(part, until - now)
        for k in range(part.legs):
            phase = phases[np.uint64(k)]
            phase.blanking = 0.0 if now + phase.blanking <= until else phase.blanking - (until - now)
            phase.peak_current = max(phase.peak_current, abs(part.z[k]))
        now = until


@inline
def _drive_three_levels(
    part: Part, k: int, phase: Record, drive: Record, command: float, clock: float
) -> float:
    """Returns for how many s leg k needs no attention."""
    hold = np.inf
    if np.isnan(command):
        pass
    elif part.p.duty:
        hold = levels.modulate(part, k, phase, drive, command, clock)
    else:
        levels.switch(part, k, phase, command)
    diodes.set_three_level_leg(part, k)
    return hold


@inline
def _modulate(
    part: Part, k: int, phase: Record, drive: Record, duty: float, clock: float, room: float
) -> float:
    """Command the gate that the duty asks for now. Returns for how many s leg k needs no attention.

    If a current would only pass from a switch to the diode beside it, the leg stays on its rail until the
    dead time ends, so the edge is met that late, provided that it is within `room` s.
    """
    gate, to_edge, to_end = gates.modulate(drive, duty, clock)
    to_edge, to_end, changes = to_edge * part.half_carrier, to_end * part.half_carrier, gate != phase.gate
    gates.switch(part.p, phase, gate)
    if to_edge <= 0.0:
        if changes:
            left = phase.blanking + to_edge
            phase.blanking = left if left > gates.COINCIDENT * part.half_carrier else 0.0
        return to_end
    postponed = to_edge + part.p.dead_time
    fits = postponed < min(to_end, room)
    return postponed if fits and _stays_on_rail(part, k, gate, postponed) else to_edge


@inline
def _stays_on_rail(part: Part, k: int, gate: float, span: float) -> bool:
    """Whether for `span` s leg k's current runs the way in which the diode beside this switch conducts."""
    return gate * part.z[k] < 0.0 and diodes.outlasts(part, k, span)


@inline
def _drive_leg(part: Part, k: int, phase: Record) -> None:
    """Put the phase's gate on leg k, or leave that to its diodes in a dead time."""
    if phase.blanking > 0.0 and _stays_on_rail(part, k, phase.gate, phase.blanking):
        phase.blanking = 0.0  # it makes no difference
    dead = phase.blanking > 0.0
    diodes.set_leg(part, k, 0.0 if dead else phase.gate, dead or part.p.diodes != 0)
