"""One control period of one part, and its outputs."""

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.layout import SAMPLE_V_OUT
from inverter_gym._plant.network import diodes, flow, layout
from inverter_gym._plant.network.layout import (
    CHUNK,
    OUTPUT_I2,
    OUTPUT_V_LOAD,
    OUTPUT_V_OUT,
    OUTPUTS,
    Part,
    Pointer,
    load_chunk,
)
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import multiplier, pointer, store
from inverter_gym._support.records import Record

_output_product = multiplier(OUTPUTS)


@inline
def outputs(s: Record, part: Part, work: Pointer) -> Pointer:
    """Each leg's OUTPUTS values. On three wires the voltages are less their mean."""
    matrix, out = (
        pointer(layout.live_matrix(s, part, work), s.rows),
        pointer(work, flow.OUTPUT_ROWS * s.rows),
    )
    for at in range(0, OUTPUTS * s.legs, OUTPUTS):
        store(out, at, _output_product(pointer(matrix, at), s.stride, part.z, s.columns))
    if s.three_wire:
        for at in (OUTPUT_V_OUT, OUTPUT_V_LOAD):
            mean = (out[at] + out[at + OUTPUTS] + out[at + 2 * OUTPUTS]) * (1 / 3)
            for k in range(3):
                out[at + k * OUTPUTS] -= mean
    return out


@inline
def set_leg(s: Record, part: Part, k: int, gate: float, freewheel: bool, u_dc: float) -> None:
    """A leg's sign is minus its rail's, as a diode's current is."""
    free, current = (gate == 0.0) & freewheel, part.z[k]
    sign = free * (1.0 * (current > 0.0) - (current < 0.0)) - gate
    part.z[k] = current * abs(sign)
    part.sign[k], part.z[s.states + k] = sign, sign * u_dc
    diodes.watch(s, part, k, u_dc, free)


@helper
def _store_map(p: Record, s: Record, memory: Pointer, transition: Pointer, work: Pointer) -> None:
    """A period's map, with a further column for each leg: what a volt does in any dead time alone."""
    size, first_leg = s.columns * s.rows, s.states * s.rows
    whole = pointer(work, s.ladder_at + flow.build_ladder(s, memory, p.dt, work) * size)
    for at in range(0, size, CHUNK):
        store(transition, at, load_chunk(whole, at))
    if p.dead_time == 0.0:
        return
    whole = pointer(work, s.ladder_at + flow.build_ladder(s, memory, p.dt - p.dead_time, work) * size)
    for at in range(first_leg, size, CHUNK):
        store(transition, at + size - first_leg, load_chunk(transition, at) - load_chunk(whole, at))


@helper
def _record(s: Record, memory: Pointer, samples: np.ndarray, first: int, work: Pointer) -> None:
    part = layout.carve(s, memory)
    diodes.block_legs(s, part, work)
    values = outputs(s, part, work)
    for k in range(s.legs):
        out = samples[first + k]
        out[0], out[1], out[2] = part.z[k], values[k * OUTPUTS + OUTPUT_I2], part.z[s.inductors + k]
        out[SAMPLE_V_OUT] = values[k * OUTPUTS + OUTPUT_V_OUT]


@inline
def advance(
    p: Record,
    s: Record,
    branches: np.ndarray,
    part: Part,
    phases: np.ndarray,
    modulators: np.ndarray,
    first: int,
    acting: Pointer,
    clock: float,
    u_dc: float,
    offsets: np.ndarray,
    samples: np.ndarray,
    work: Pointer,
) -> None:
    """Run the part whose legs begin with phase `first`, recording `samples` at `offsets` on the way.

    `acting` holds each phase's older and newer command. `clock` is the carrier's, at the period's start.
    """
    now, sampled = 0.0, 0
    while True:
        while sampled < len(offsets) and offsets[sampled] <= now:
            _record(s, part.z, samples[sampled], first, work)
            sampled += 1
        if now >= p.dt:
            return
        is_older = now < p.delay_rest
        until = p.delay_rest if is_older else p.dt
        if sampled < len(offsets):
            until = min(until, offsets[sampled])
        for k in range(s.legs):
            phase, gate = phases[np.uint64(first + k)], acting[2 * (first + k) + (not is_older)]
            if np.isnan(gate):
                gate = 0.0
            elif p.duty:
                gate, halves = gates.modulate(
                    modulators[first + k], gate, clock + now * s.half_carriers_per_second
                )
                # Stopping a rounding short of the next command would take up the old one again.
                if halves < (until - now) * s.half_carriers_per_second - 0.5 * gates.COINCIDENT:
                    until = now + halves / s.half_carriers_per_second
            gates.switch(p, phase, gate)
            dead = phase.blanking > 0.0
            until = min(until, now + phase.blanking) if dead else until
            set_leg(s, part, k, 0.0 if dead else gate, dead or p.diodes != 0, u_dc)
        diodes.block_legs(s, part, work)
        diodes.evolve(p, s, branches, part.z, u_dc, until - now, work)
        for k in range(s.legs):
            phase = phases[np.uint64(first + k)]
            phase.blanking = 0.0 if now + phase.blanking <= until else phase.blanking - (until - now)
            phase.peak_current = max(phase.peak_current, abs(part.z[k]))
        now = until


@inline
def _leap(
    p: Record,
    s: Record,
    c: layout.Sizes,
    branches: np.ndarray,
    part: Part,
    phases: np.ndarray,
    first: int,
    acting: Pointer,
    u_dc: float,
    work: Pointer,
) -> bool:
    """One gate state for a whole period, by a stored map if it can. False if it needs `advance`."""
    mode, least, blocked = layout.current_mode(part), np.inf, 0
    for k in range(c.legs):
        gate, current = acting[2 * (first + k) + 1], part.z[k]
        gate = 0.0 if np.isnan(gate) else gate
        dead = (gate * phases[np.uint64(first + k)].gate < 0.0) & (p.dead_time > 0.0)
        set_leg(c, part, k, gate, p.diodes != 0, u_dc)
        part.z[c.columns + k] = dead * (np.copysign(1.0, current) + gate) * u_dc
        least = min(least, abs(current) * part.l[k] if dead else np.inf)
        blocked += part.sign[k] == 0.0
    # The current must outlast a dead time, whatever the capacitor and the other legs do to it.
    volts = 2.0 * u_dc + 2.0 * abs(part.z[c.inductors])
    if c.legs > 1:
        volts += 2.0 * (abs(part.z[c.inductors + 1]) + abs(part.z[c.inductors + 2]))
    mapped = blocked < s.maps and p.dt <= mode[layout.LONGEST]
    if least <= volts * p.dead_time or (least < np.inf and not mapped):
        return False
    part.head[layout.BLOCKED_LEGS] = blocked
    if blocked:
        diodes.eliminate_legs(c, part, work)
    matrix, transition = layout.live_matrix(c, part, work), pointer(mode, s.map_at + blocked * s.map_size)
    if mapped and not int(mode[layout.MAPS_BUILT]) >> blocked & 1:
        _store_map(p, s, part.z, transition, work)
        mode[layout.MAPS_BUILT] += 1 << blocked
    mapped = mapped and flow.failed_guard(c, part, matrix, work) == flow.NO_GUARD
    columns = c.columns + c.legs * (p.dead_time > 0.0)
    if not (mapped and flow.leap(c, part, matrix, transition, columns, p.dt, work)):
        if least < np.inf:
            return False
        diodes.evolve(p, s, branches, part.z, u_dc, p.dt, work)
    for k in range(c.legs):
        phase, gate = phases[np.uint64(first + k)], acting[2 * (first + k) + 1]
        gate = 0.0 if np.isnan(gate) else gate
        phase.turn_ons, phase.gate = abs(gate) * (gate != phase.gate), gate
        phase.peak_current = max(phase.peak_current, abs(part.z[k]))
    return True


@inline
def publish(s: Record, part: Part, phases: np.ndarray, first: int, voltages: Pointer, work: Pointer) -> None:
    """Write the part's state to the phases, and each one's v_out and v_load to `voltages`."""
    values = outputs(s, part, work)
    for k in range(s.legs):
        phase, out = phases[np.uint64(first + k)], pointer(values, k * OUTPUTS)
        phase.i1, phase.i2, phase.v_c = part.z[k], out[OUTPUT_I2], part.z[s.inductors + k]
        voltages[2 * (first + k)], voltages[2 * (first + k) + 1] = out[OUTPUT_V_OUT], out[OUTPUT_V_LOAD]


@inline
def _leap_all(
    p: Record,
    s: Record,
    c: layout.Sizes,
    branches: np.ndarray,
    memory: Pointer,
    size: int,
    phases: np.ndarray,
    acting: Pointer,
    u_dc: float,
    voltages: Pointer,
    work: Pointer,
) -> int:
    declined = 0
    for first in range(3 if c.legs == 1 else 1):
        part = layout.carve(s, pointer(memory, first * size))
        layout.fetch_next(memory, s.parts * size, 1 + 2 * first)
        if _leap(p, s, c, branches, part, phases, first, acting, u_dc, work):
            publish(c, part, phases, first, voltages, work)
        else:
            declined |= 1 << first
        layout.fetch_next(memory, s.parts * size, 2 + 2 * first)
    if c.legs > 1:
        layout.fetch_next(memory, size, 3)
    return declined


@helper
def advance_whole(
    p: Record,
    s: Record,
    branches: np.ndarray,
    memory: Pointer,
    size: int,
    phases: np.ndarray,
    acting: Pointer,
    u_dc: float,
    voltages: Pointer,
    work: Pointer,
) -> int:
    """Advance and publish each part that a stored map can. Returns a bit for each one that needs `advance`.

    The two commonest sizes are compiled apart, which halves their time: an LCL phase with one bridge,
    and an LC filter with resistors on three wires.
    """
    if s.legs == 1 and s.states == 4 and s.rows == 8:
        return _leap_all(
            p, s, layout.sizes(s, 1, 4, 8), branches, memory, size, phases, acting, u_dc, voltages, work
        )
    if s.legs == 3 and s.states == 6 and s.rows == 16:
        return _leap_all(
            p, s, layout.sizes(s, 3, 6, 16), branches, memory, size, phases, acting, u_dc, voltages, work
        )
    return _leap_all(
        p,
        s,
        layout.sizes(s, s.legs, s.states, s.rows),
        branches,
        memory,
        size,
        phases,
        acting,
        u_dc,
        voltages,
        work,
    )
