"""From the branches that conduct to a mode's matrix."""

import numpy as np

from inverter_gym._plant.network import layout, loops, paths
from inverter_gym._plant.network.layout import Mode, Part, Pointer, guard_row
from inverter_gym._plant.network.loops import row_of
from inverter_gym._support.jit import helper, inline

_EVENT_RADIANS = 0.5  # of the fastest ringing: short enough for a guard to turn at most once


@helper
def build_mode(part: Part, mode: Mode) -> None:
    resistive, count = loops.find_loops(part)
    loops.clear_branches(part)
    loops.clear(mode.matrix, part.columns * part.stride)
    _apply_current_law(part, mode, resistive, count)
    _apply_emfs(part)
    # Kirchhoff's voltage law gives the resistive loops' currents, and then the inductive ones' slopes.
    loops.balance(part, 0, resistive, part.r, part.currents)
    loops.balance(part, resistive, count, part.l, part.slopes)
    _write_slopes(part, mode)
    _write_guards(part, mode)
    _write_outputs(part, mode)
    _bound_rates(part, mode)


@inline
def _apply_current_law(part: Part, mode: Mode, first: int, last: int) -> None:
    """Each inductive loop's current runs through all of its branches."""
    for state in range(part.inductors):
        mode.ties[state] = paths.EMPTY
    for loop in range(first, last):
        state, left = part.s.branch[part.links[loop]].current, part.loops[loop]
        while left:
            b, sign, left = paths.pop(left)
            row_of(part, part.currents, b)[state] = sign
            row_of(part, part.drops, b)[state] = sign * part.r[b]
            if part.s.branch[b].current >= 0:
                mode.ties[part.s.branch[b].current] |= paths.single(state, sign)


@inline
def _apply_emfs(part: Part) -> None:
    """A leg's EMF has its sign in z, so that switching a leg needs no other mode."""
    for b in range(part.branches):
        branch = part.s.branch[b]
        if branch.source >= 0:
            sign = 1.0 if b < part.legs else part.sign[b]
            row_of(part, part.drops, b)[branch.source] = sign * branch.weight
    for k in range(part.legs if part.waves else 0):
        _add_grid_emf(part, k, row_of(part, part.drops, part.first_feed + k))


@inline
def _add_grid_emf(part: Part, k: int, row: Pointer) -> None:
    for at in range(2 * part.waves):
        row[part.first_wave + at] += part.mix[2 * k * part.waves + at]


@inline
def _add(part: Part, mode: Mode, row: int, factor: float, source: Pointer) -> None:
    for column in range(part.columns):
        mode.matrix[column * part.stride + row] += factor * source[column]


@inline
def _write_slopes(part: Part, mode: Mode) -> None:
    for b in range(part.branches):
        branch = part.s.branch[b]
        if branch.current >= 0:
            _add(part, mode, branch.current, 1.0, row_of(part, part.slopes, b))
        if 0 <= branch.source < part.states and part.sign[b] != 0.0:
            charging = part.sign[b] * branch.weight * part.inv_c[branch.source]
            _add(part, mode, branch.source, charging, row_of(part, part.currents, b))
    for state in range(part.inductors, part.states):
        mode.matrix[state * part.stride + state] -= part.leak[state]
    for wave in range(part.waves):
        sine, omega = part.first_wave + 2 * wave, part.s.orders[wave] * part.status.omega
        cosine = sine + 1
        mode.matrix[cosine * part.stride + sine] = omega
        mode.matrix[sine * part.stride + cosine] = -omega


@inline
def _write_guards(part: Part, mode: Mode) -> None:
    """A diode conducts until its current turns, and blocks until its voltage passes its EMF, either way."""
    for k in range(part.legs):
        own = k * part.stride + guard_row(part, k)
        mode.matrix[own], mode.matrix[own + 1] = 1.0, -1.0
    for b in range(part.legs, part.switchables):
        branch, guard, watched = part.s.branch[b], guard_row(part, b), row_of(part, part.currents, b)
        if part.sign[b] == 0.0:
            watched = part.row
            loops.sum_drops(part, paths.reverse(loops.across(part, branch)), watched)
            for row in (guard, guard + 1):
                mode.matrix[branch.source * part.stride + row] = branch.weight
        _add(part, mode, guard, 1.0, watched)
        _add(part, mode, guard + 1, -1.0, watched)


@inline
def _write_outputs(part: Part, mode: Mode) -> None:
    for k in range(part.legs):
        feed, outputs = part.first_feed + k, part.rows + layout.OUTPUTS * k
        branch, current = part.s.branch[feed], row_of(part, part.currents, feed)
        _add(part, mode, outputs + layout.OUTPUT_I2, 1.0, current)
        slope = row_of(part, part.slopes, feed)
        loops.sum_drops(part, part.descents[branch.end], part.row)
        if part.waves:
            _add_grid_emf(part, k, part.row)
            loops.add_row(part, part.row, part.l_grid[0], slope)
        if not part.midpoints:  # `levels` then writes the midpoint there
            _add(part, mode, outputs + layout.OUTPUT_V_LOAD, 1.0, part.row)
        if part.waves:
            loops.add_row(part, part.row, part.p.r_line, current)
            loops.add_row(part, part.row, part.l_line[k], slope)
        else:
            # v_out = v_filter − r2·i2 − L2·di2/dt. On the load's side a megohm would multiply a rounding.
            loops.sum_drops(part, part.descents[branch.start], part.row)
            loops.add_row(part, part.row, -part.r2, current)
            loops.add_row(part, part.row, -part.l2[k], slope)
        _add(part, mode, outputs + layout.OUTPUT_V_OUT, 1.0, part.row)


@inline
def traces(part: Part, matrix: Pointer) -> tuple[float, float]:
    """The sum of a mode's eigenvalues, and the sum of their squares."""
    total = squares = 0.0
    for i in range(part.states):
        own = matrix[i * part.stride + i]
        total, squares = total + own, squares + own * own
        for j in range(i):
            squares += 2.0 * matrix[i * part.stride + j] * matrix[j * part.stride + i]
    return total, squares


@inline
def bound_rate(total: float, squares: float) -> float:
    """The most that an eigenvalue can be, from the `traces`, as none has a positive real part."""
    return np.sqrt(total * total - 0.5 * min(squares, 0.0))


@inline
def _bound_rates(part: Part, mode: Mode) -> None:
    """Inductors and capacitors trade energy, which rings; each kind alone only decays."""
    matrix, stride, ringing = mode.matrix, part.stride, 0.0
    for inductor in range(part.inductors):
        for capacitor in range(part.inductors, part.states):
            ringing -= matrix[capacitor * stride + inductor] * matrix[inductor * stride + capacitor]
    total, squares = traces(part, matrix)
    for k in range(part.legs * part.midpoints):  # as if every leg were on a rail
        with_midpoint = part.inv_l1[k] * part.midpoint_inv_c
        ringing, squares = ringing + with_midpoint, min(squares, 0.0) - 2.0 * with_midpoint
    if part.waves:
        ringing += (part.s.orders[part.waves - 1] * part.status.omega) ** 2
    mode.head.rate = bound_rate(total, squares)
    mode.head.longest = _EVENT_RADIANS / np.sqrt(abs(ringing))
