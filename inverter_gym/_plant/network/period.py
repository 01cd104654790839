"""One control period of one part: from edge to edge of its gates."""

from typing import NamedTuple

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.network import diodes, modes, readings
from inverter_gym._plant.network.layout import Inverter, Part
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pointer
from inverter_gym._support.records import Record


class Probe(NamedTuple):
    """Where to record the waveform: sorted offsets in s into the period, and (offsets, 3, SAMPLE) values."""

    offsets: np.ndarray
    samples: np.ndarray


@inline
def advance(inverter: Inverter, part: Part, first: int, probe: Probe) -> None:
    """Run the part whose legs begin with phase `first`."""
    p, phases, drives = inverter.p, inverter.phases[first:], inverter.drives[first:]
    clock = gates.carrier_clock(p, drives[0], inverter.unit.step, part.half_carriers_per_second)
    delay_rest = drives[0].delay_rest
    now, sampled = 0.0, 0
    while True:
        while sampled < len(probe.offsets) and probe.offsets[sampled] <= now:
            readings.sample(part, pointer(probe.samples[sampled, first], 0))
            sampled += 1
        if now >= p.dt:
            return
        is_older = now < delay_rest
        until = delay_rest if is_older else p.dt
        if sampled < len(probe.offsets):
            until = min(until, probe.offsets[sampled])
        for k in range(part.legs):
            phase, drive = phases[np.uint64(k)], drives[np.uint64(k)]
            gate, until = _gate(part, drive, drive.older if is_older else drive.newer, clock, now, until)
            until = _drive_leg(part, k, phase, gate, now, until)
        modes.block_legs(part)
        diodes.evolve(part, until - now)
        for k in range(part.legs):
            phase = phases[np.uint64(k)]
            phase.blanking = 0.0 if now + phase.blanking <= until else phase.blanking - (until - now)
            phase.peak_current = max(phase.peak_current, abs(part.z[k]))
        now = until


@inline
def _gate(
    part: Part, drive: Record, command: float, clock: float, now: float, until: float
) -> tuple[float, float]:
    """The gate that a command asks for now, and `until`, brought forward to its next edge."""
    if np.isnan(command):
        return 0.0, until
    if not part.p.duty:
        return command, until
    pace = part.half_carriers_per_second
    gate, halves = gates.modulate(drive, command, clock + now * pace)
    # Stopping a rounding short of the next command would take up the old one again.
    return gate, now + halves / pace if halves < (until - now) * pace - 0.5 * gates.COINCIDENT else until


@inline
def _drive_leg(part: Part, k: int, phase: Record, gate: float, now: float, until: float) -> float:
    """Put a gate on leg k through its dead time. Returns `until`, brought forward to the end of that."""
    gates.switch(part.p, phase, gate)
    if phase.blanking > 0.0 and gate * part.z[k] < 0.0 and diodes.outlasts(part, k, phase.blanking):
        phase.blanking = (
            0.0  # the diode beside the coming switch takes the current, so it makes no difference
        )
    dead = phase.blanking > 0.0
    diodes.set_leg(part, k, 0.0 if dead else gate, dead or part.p.diodes != 0)
    return min(until, now + phase.blanking) if dead else until
