"""Which branches conduct, and the motion through the instants at which that changes."""

import numpy as np

from inverter_gym._plant.network import flow, layout, mesh
from inverter_gym._plant.network.flow import NO_GUARD
from inverter_gym._plant.network.layout import (
    KEY,
    LAST_USED,
    OUTPUTS,
    UNGUARDED,
    Part,
    Pointer,
)
from inverter_gym._plant.stalls import count_event
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import loader, pointer, store
from inverter_gym._support.records import Record

_load_four = loader(OUTPUTS)
_LADDER_REACH = 15.0  # time constants, beyond which maps are quicker than series


@inline
def watch(s: Record, part: Part, b: int, u_dc: float, armed: bool) -> None:
    """Set a branch's guards. Each fails just past its boundary, where the next mode clearly holds."""
    sign = part.sign[b]
    offset = s.volt_tolerance + (u_dc if b < s.legs else 0.0) if sign == 0.0 else s.ampere_tolerance
    part.offsets[s.states + 2 * b] = offset + UNGUARDED * ((sign < 0.0) | (not armed))
    part.offsets[s.states + 2 * b + 1] = offset + UNGUARDED * ((sign > 0.0) | (not armed))


@inline
def _key(s: Record, part: Part) -> float:
    key = 1.0
    for b in range(s.legs, s.switchables):
        key = 3.0 * key + part.sign[b]
    return key


@inline
def eliminate_legs(s: Record, part: Part, work: Pointer) -> None:
    """A blocked leg takes on the EMF that keeps its current at zero, which is one step of elimination."""
    matrix, stride = pointer(work, s.blocked_at), s.stride
    source, blocked = pointer(layout.current_mode(part), s.matrix_at), 0
    for k in range(s.legs):
        if part.sign[k] != 0.0 or (s.three_wire and blocked == 2):
            continue
        emf, guard = s.states + k, s.states + 2 * k
        response, inverse = pointer(source, emf * stride), 1.0 / source[emf * stride + k]
        # Its current ends a tolerance past zero. The impulse that removes this reaches the other legs.
        residue = part.z[k] * inverse
        for other in range(s.legs):
            part.z[other] -= residue * response[other]
        for turn in range(s.columns):
            column = turn if turn < emf else turn + 1 if turn < s.columns - 1 else emf  # the response last
            old, new = pointer(source, column * stride), pointer(matrix, column * stride)
            needed = -old[k] * inverse
            for at in range(0, stride, OUTPUTS):
                store(new, at, _load_four(old, at) + needed * _load_four(response, at))
            new[k], new[guard], new[guard + 1] = 0.0, -needed * (column != emf), needed * (column != emf)
        part.z[k], source, blocked = 0.0, matrix, blocked + 1
    if s.three_wire and blocked == 2:  # the third has nowhere to send a current
        for k in range(3):
            part.z[k] = 0.0
            for column in range(s.columns):
                matrix[column * stride + k] = 0.0


@helper
def _eliminate(s: Record, memory: Pointer, work: Pointer) -> None:
    if s.legs == 3 and s.states == 6 and s.rows == 16:
        eliminate_legs(layout.sizes(s, 3, 6, 16), layout.carve(s, memory), work)
    else:
        eliminate_legs(layout.sizes(s, s.legs, s.states, s.rows), layout.carve(s, memory), work)


@inline
def block_legs(s: Record, part: Part, work: Pointer) -> None:
    """Make `layout.live_matrix` right. It lies in the scratch memory, so do this on turning to a part."""
    blocked = False
    for k in range(s.legs):
        blocked |= part.sign[k] == 0.0
    part.head[layout.BLOCKED_LEGS] = blocked
    if blocked:
        _eliminate(s, part.z, work)


@helper
def select_mode(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, u_dc: float, work: Pointer
) -> None:
    """Find the present mode among those kept, or build it in place of the one longest unused."""
    part = layout.carve(s, memory)
    key, chosen = _key(s, part), 0
    for at in range(0, s.slots * s.mode_size, s.mode_size):
        if part.modes[at + KEY] == key:
            chosen = at
            break
        if part.modes[at + LAST_USED] < part.modes[chosen + LAST_USED]:
            chosen = at
    else:
        mesh.build_mode(p, s, branches, memory, pointer(part.modes, chosen), work)
        part.modes[chosen + KEY] = _key(s, part)
        for b in range(s.legs, s.switchables):  # a short circuit may have turned one off
            watch(s, part, b, u_dc, part.enabled[b] != 0.0)
    part.head[layout.CLOCK] += 1.0
    part.head[layout.CURRENT_MODE], part.modes[chosen + LAST_USED] = chosen, part.head[layout.CLOCK]
    block_legs(s, part, work)


@inline
def forget_modes(s: Record, part: Part) -> None:
    for at in range(0, s.slots * s.mode_size, s.mode_size):
        part.modes[at + KEY] = part.modes[at + LAST_USED] = 0.0


@helper
def reroute(p: Record, s: Record, branches: np.ndarray, memory: Pointer, u_dc: float, work: Pointer) -> None:
    """Give the currents that have lost their path another, or cut them, and take up that mode."""
    part = layout.carve(s, memory)
    mesh.interrupt(s, branches, memory, work)
    for b in range(s.legs, s.switchables):
        watch(s, part, b, u_dc, part.enabled[b] != 0.0)
    select_mode(p, s, branches, memory, u_dc, work)


@helper
def change_over(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, guard: int, u_dc: float, work: Pointer
) -> None:
    part, b = layout.carve(s, memory), (guard - s.states) >> 1
    conducted = part.sign[b] != 0.0
    part.sign[b] = 0.0 if conducted else 1.0 - 2.0 * ((guard - s.states) & 1)
    watch(s, part, b, u_dc, b < s.legs or part.enabled[b] != 0.0)
    if b < s.legs:
        part.z[s.states + b] = part.sign[b] * u_dc
        block_legs(s, part, work)
    else:
        select_mode(p, s, branches, memory, u_dc, work)
        if conducted and mesh.has_lost_path(s, part):
            reroute(p, s, branches, memory, u_dc, work)
        elif conducted:
            mesh.tie_currents(s, part)


@helper
def settle_diodes(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, u_dc: float, work: Pointer
) -> None:
    """Change over until no guard fails or is about to, without moving."""
    part, events, idle_left = layout.carve(s, memory), 0, s.switchables
    while True:
        guard = flow.failed_guard(s, part, layout.live_matrix(s, part, work), work)
        if guard == NO_GUARD and idle_left:  # a bounded number, as rounding could turn one on again
            guard, idle_left = _idle_bridge(s, part, work), idle_left - 1
        if guard == NO_GUARD:
            return
        events = count_event(events, 0.0)
        change_over(p, s, branches, memory, guard, u_dc, work)


@inline
def _idle_bridge(s: Record, part: Part, work: Pointer) -> int:
    """The guard of a bridge without a current, which would turn off at once but shows in the voltages now."""
    matrix = layout.live_matrix(s, part, work)
    for b in range(s.legs, s.switchables):
        guard, slope = s.states + 2 * b + (part.sign[b] < 0.0), 0.0
        for state in range(s.states):
            slope += matrix[state * s.stride + guard] * work[state]
        if part.sign[b] != 0.0 and work[guard] <= s.ampere_tolerance and slope < 0.0:
            return guard
    return NO_GUARD


@helper
def evolve(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, u_dc: float, span: float, work: Pointer
) -> None:
    """Hold the gates as they are for `span` s."""
    part, events = layout.carve(s, memory), 0
    while span > 0.0:
        mode = layout.current_mode(part)
        stretch = span if span <= mode[layout.LONGEST] else span / np.ceil(span / mode[layout.LONGEST])
        reach = mode[layout.RATE] * stretch
        if reach > _LADDER_REACH:
            taken, guard = flow.climb(s, memory, stretch, work)
        else:
            stretch = stretch if reach <= flow.SERIES_REACH else stretch / np.ceil(reach / flow.SERIES_REACH)
            taken, guard = flow.follow(s, memory, stretch, work)
        span -= taken
        if guard != NO_GUARD:
            events = count_event(events, taken / stretch)
            change_over(p, s, branches, part.z, guard, u_dc, work)
