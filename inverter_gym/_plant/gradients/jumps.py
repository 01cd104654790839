"""The derivatives of what happens to a part's state in no time. All of it is linear."""

from inverter_gym._plant.gradients.layout import OUTPUT_ROWS, Tangents, add_row, mixed, nothing, row, set_row
from inverter_gym._plant.network import loops, paths
from inverter_gym._plant.network.layout import CHUNK, OUTPUTS, Part, live_matrix, present_mode
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store


@inline
def scale(t: Tangents, state: int, factor: float) -> None:
    set_row(t, row(t, t.d_z, state), factor, row(t, t.d_z, state))


@inline
def block_legs(part: Part, t: Tangents) -> None:
    """As `modes.eliminate_legs`. On three wires the others take a blocked leg's current, by their 1/L."""
    per_henry = 0.0
    for k in range(part.legs):
        per_henry += abs(part.sign[k]) * part.inv_l1[k]
    for k in range(part.legs):
        if part.sign[k] != 0.0:
            continue
        for other in range(part.legs if part.three_wire else 0):
            if part.sign[other] != 0.0:
                add_row(t, row(t, t.d_z, other), part.inv_l1[other] / per_henry, row(t, t.d_z, k))
        scale(t, k, 0.0)


@inline
def tie_currents(part: Part, t: Tangents) -> None:
    for state in range(part.legs, part.inductors):
        for at in range(0, t.lanes, CHUNK):
            store(t.spare, at, nothing())
        left = present_mode(part).ties[state]
        while left:
            other, sign, left = paths.pop(left)
            add_row(t, t.spare, sign, row(t, t.d_z, other))
        set_row(t, row(t, t.d_z, state), 1.0, t.spare)


@helper
def keep_fluxes(part: Part, t: Tangents) -> None:
    """As `cuts.interrupt`, but with each inductor's flux in a column of its own."""
    resistive, count = loops.find_loops(part)
    loops.clear_branches(part)
    for b in range(part.branches):
        state = part.s.branch[b].current
        if state >= 0 and loops.conducts(part, b):
            loops.row_of(part, part.drops, b)[state] = -part.l[b]
    loops.balance(part, resistive, count, part.l, part.currents)

    for state in range(part.inductors):
        set_row(t, row(t, t.spare, state), 1.0, row(t, t.d_z, state))
    for b in range(part.branches):
        state, shares = part.s.branch[b].current, loops.row_of(part, part.currents, b)
        for at in range(0, t.lanes if state >= 0 else 0, CHUNK):
            kept = mixed(t, shares, 1, t.spare, part.inductors, at)
            store(row(t, t.d_z, state), at, abs(part.sign[b]) * kept)


@inline
def publish(part: Part, t: Tangents) -> None:
    """On three wires the voltages keep their mean here; `backward` allows for it."""
    for k in range(part.legs):
        for output in range(OUTPUT_ROWS):
            weights = pointer(live_matrix(part), part.rows + k * OUTPUTS + output)
            for at in range(0, t.lanes, CHUNK):
                values = mixed(t, weights, part.stride, t.d_z, part.states, at)
                store(row(t, t.d_outputs, k * OUTPUT_ROWS + output), at, values)
