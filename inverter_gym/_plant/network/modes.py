"""The matrix that holds now: a part keeps its latest modes, and blocked legs are taken out of them."""

from inverter_gym._plant.network import levels, listener
from inverter_gym._plant.network.equations import build_mode
from inverter_gym._plant.network.layout import (
    CHUNK,
    Part,
    Pointer,
    guard_row,
    load_chunk,
    mode_at,
    present_mode,
)
from inverter_gym._plant.network.speed import specialised
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store

_NO_MODE = 0  # no key is this


@inline
def mode_key(part: Part) -> int:
    """The bridges' signs, as the digits of a number."""
    key = 1
    for b in range(part.legs, part.switchables):
        key = 3 * key + int(part.sign[b])
    return key


@inline
def forget_modes(part: Part) -> None:
    for slot in range(part.slots):
        head = mode_at(part, slot * part.mode_size).head
        head.key, head.last_used = _NO_MODE, 0


@helper
def select_mode(part: Part) -> None:
    """Find the present mode among those kept, or build it in place of the one longest unused."""
    key, status, chosen = mode_key(part), part.status, 0
    for start in range(0, part.slots * part.mode_size, part.mode_size):
        head = mode_at(part, start).head
        if head.key == key:
            chosen = start
            break
        if head.last_used < mode_at(part, chosen).head.last_used:
            chosen = start
    else:
        mode = mode_at(part, chosen)
        build_mode(part, mode)
        mode.head.key = mode_key(part)  # again, as a short may have turned a bridge off
        mode.head.has_split = mode.head.has_lags = mode.head.split = 0
        mode.head.on_rails = -1.0
        for index in range(part.maps):
            mode.built[index] = False
    status.mode, status.turns = chosen, status.turns + 1
    present_mode(part).head.last_used = status.turns
    block_legs(part)


@inline
def count_blocked(part: Part) -> int:
    blocked = 0
    for k in range(part.legs):
        blocked += part.sign[k] == 0.0
    return blocked


@inline
def block_legs(part: Part) -> None:
    """Make `layout.live_matrix` right. It may lie in the scratch memory, so do this on turning to a part."""
    if part.midpoints:
        levels.join_midpoint(part)
    part.status.blocked_legs = count_blocked(part)
    if part.status.blocked_legs:
        _eliminate_apart(part)
        listener.tell(part, listener.LEGS_BLOCKED)


@helper
@specialised
def _eliminate_apart(part: Part) -> None:
    eliminate_legs(part)


@inline
def eliminate_legs(part: Part) -> None:
    source, blocked = present_mode(part).matrix, 0
    for k in range(part.legs):
        if part.sign[k] == 0.0 and not (part.three_wire and blocked == 2):
            _eliminate(part, k, source)
            if part.midpoints:
                levels.shift_guards(part, k)
            source, blocked = part.blocked, blocked + 1
    if part.three_wire and blocked == 2:  # the third has nowhere to send a current
        for k in range(3):
            part.z[k] = 0.0
            for column in range(part.columns):
                part.blocked[column * part.stride + k] = 0.0


@inline
def _eliminate(part: Part, k: int, source: Pointer) -> None:
    """A blocked leg takes on the EMF that keeps its current at zero, and its guards watch that EMF."""
    emf, guard = part.states + k, guard_row(part, k)
    response = pointer(source, emf * part.stride)
    inverse = 1.0 / response[k]
    # Its current ends a tolerance past zero. The impulse that removes this reaches the other legs.
    residue = part.z[k] * inverse
    for other in range(part.legs):
        part.z[other] -= residue * response[other]
    part.z[k] = 0.0
    for turn in range(part.columns):  # the response last, as `source` may be what is written
        column = turn if turn < emf else turn + 1 if turn < part.columns - 1 else emf
        old, new = pointer(source, column * part.stride), pointer(part.blocked, column * part.stride)
        needed = -old[k] * inverse
        for at in range(0, part.stride, CHUNK):
            store(new, at, load_chunk(old, at) + needed * load_chunk(response, at))
        new[k], new[guard], new[guard + 1] = 0.0, -needed * (column != emf), needed * (column != emf)
