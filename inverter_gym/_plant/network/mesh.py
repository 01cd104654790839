"""Mesh analysis: from the branches that conduct to a mode's matrix.

Every current and voltage is held as a row: its coefficients over z. The spanning tree takes the branches
without inductance first. A loop that closes through an inductor then has that inductor's current, a state,
and any other loop holds only resistances and EMFs. Floating stars need no case of their own.
Every leg conducts here; `diodes.block_legs` takes it from there.

A signed set of branches is one integer: those taken forward in the low half, those taken backward above.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from inverter_gym._plant.network import layout
from inverter_gym._plant.network.layout import CHUNK, Part, Pointer, load_chunk
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import integers, pointer, store
from inverter_gym._support.records import Record

_HALF = 31
_LOW = (1 << _HALF) - 1
_ZEROS = np.zeros(CHUNK)
_TIE_TOLERANCES = 4.0  # a diode's current ends one tolerance past zero, and several can end together
_LEAST_IMPULSE = 1e-12  # of the largest flux; less is rounding
_EVENT_RADIANS = 0.5  # of the fastest ringing: short enough for a guard to turn at most once


class _Mesh(NamedTuple):
    """Pointers into the scratch memory."""

    current: Pointer  # a row for each branch
    slope: Pointer
    drop: Pointer
    unknowns: Pointer  # a row for each loop
    row: Pointer
    coupling: Pointer  # between loops
    loops: Pointer
    links: Pointer
    paths: Pointer  # for each node, the branches whose drops add up to its potential
    roots: Pointer


@inline
def _carve(s: Record, work: Pointer) -> _Mesh:
    rows, block = pointer(work, s.mesh_at), s.branches * s.width
    coupling = pointer(rows, 4 * block + 2 * s.width)
    loops = integers(pointer(coupling, s.branches * s.branches))
    return _Mesh(
        rows,
        pointer(rows, block),
        pointer(rows, 2 * block),
        pointer(rows, 3 * block),
        pointer(rows, 4 * block),
        coupling,
        loops,
        pointer(loops, s.branches),
        pointer(loops, 2 * s.branches),
        pointer(loops, 2 * s.branches + s.nodes),
    )


@inline
def _reversed(path: int) -> int:
    return (path >> _HALF) | ((path & _LOW) << _HALF)


@inline
def _joined(first: int, second: int) -> int:
    both = first | second
    return both & ~_reversed(both)


@inline
def _lowest(path: int) -> tuple[int, float]:
    """A member of the set, and its sign."""
    bit = trailing_zeros(path)
    return (bit, 1.0) if bit < _HALF else (bit - _HALF, -1.0)


@inline
def _add(s: Record, target: Pointer, row: int, factor: float, source: Pointer, other: int) -> None:
    for at in range(0, s.width, CHUNK):
        store(
            target,
            row * s.width + at,
            load_chunk(target, row * s.width + at) + factor * load_chunk(source, other * s.width + at),
        )


@inline
def _sum_along(s: Record, path: int, rows: Pointer, out: Pointer) -> None:
    for at in range(0, s.width, CHUNK):
        total, left = load_chunk(_ZEROS, 0), path
        while left:
            branch, sign = _lowest(left)
            total, left = total + sign * load_chunk(rows, branch * s.width + at), left & (left - 1)
        store(out, at, total)


@inline
def _across(mesh: _Mesh, branch: Record) -> int:
    """The tree's branches whose drops add up to V(start) − V(end). A floating node has its root at zero."""
    return _joined(mesh.paths[branch.start], _reversed(mesh.paths[branch.end]))


@inline
def _least_resistive(part: Part, group: int) -> int:
    """A megohm must stay out of the tree, where its current is the rounded difference of larger ones."""
    least = trailing_zeros(group)
    while group:
        b, group = trailing_zeros(group), group & (group - 1)
        least = b if part.r[b] < part.r[least] else least
    return least


@helper
def _span_tree(s: Record, branches: np.ndarray, memory: Pointer, work: Pointer) -> tuple[int, int]:
    """Find the loops, those without inductance first. Returns how many those are, and how many in all."""
    part, mesh = layout.carve(s, memory), _carve(s, work)
    for node in range(s.nodes):
        mesh.paths[node], mesh.roots[node] = 0, node
    bare = resistive = inductive = 0
    for b in range(s.branches):
        if b < s.legs or part.sign[b] != 0.0:
            inductive |= (part.l[b] > 0.0) << b
            resistive |= (part.l[b] == 0.0 and part.r[b] > 0.0) << b
            bare |= (part.l[b] == 0.0 and part.r[b] == 0.0) << b
    diodes, count, algebraic = (1 << s.switchables) - 1, 0, 0
    for group in (bare & ~diodes, bare & diodes, resistive, inductive):
        algebraic = count
        while group:
            b = _least_resistive(part, group)
            branch, group = branches[b], group & ~(1 << b)
            loop = _joined(1 << b, _reversed(_across(mesh, branch)))
            kept, moved = mesh.roots[branch.start], mesh.roots[branch.end]
            if kept != moved:
                shift = _reversed(loop)
                if moved < kept:  # the midpoint, node 0, stays a root
                    kept, moved, shift = moved, kept, loop
                for node in range(s.nodes):
                    if mesh.roots[node] == moved:
                        mesh.roots[node], mesh.paths[node] = kept, _joined(mesh.paths[node], shift)
            elif not bare >> b & 1:
                mesh.loops[count], mesh.links[count] = loop, b
                count += 1
            elif b < s.switchables:  # a short circuit lies across this diode
                part.sign[b] = 0.0
    return algebraic, count


@helper
def _solve(s: Record, work: Pointer, first: int, last: int, weights: Pointer, out: Pointer) -> None:
    """Find what must flow around these loops for the drops to sum to zero, where each is weight × flow.

    It is added to `out`, and its drops to the drops.
    """
    mesh, count = _carve(s, work), last - first
    loops, coupling, unknowns = pointer(mesh.loops, first), mesh.coupling, mesh.unknowns
    for i in range(count):
        _sum_along(s, _reversed(loops[i]), mesh.drop, pointer(unknowns, i * s.width))
        for j in range(i, count):
            # Shared branches count as forward where the two loops run the same way.
            same, opposed = loops[i] & loops[j], loops[i] & _reversed(loops[j])
            shared = ((same | same >> _HALF) & _LOW) | ((opposed | opposed >> _HALF) & _LOW) << _HALF
            total = 0.0
            while shared:
                branch, sign = _lowest(shared)
                total, shared = total + sign * weights[branch], shared & (shared - 1)
            coupling[i * count + j] = total
    for i in range(count):  # symmetric and positive definite, so it needs no pivots
        inverse = 1.0 / coupling[i * count + i]
        coupling[i * count + i] = inverse
        for j in range(i + 1, count):
            factor = coupling[i * count + j] * inverse
            if factor != 0.0:
                for k in range(j, count):
                    coupling[j * count + k] -= factor * coupling[i * count + k]
                _add(s, unknowns, j, -factor, unknowns, i)
    for i in range(count - 1, -1, -1):
        for at in range(0, s.width, CHUNK):
            flow = load_chunk(unknowns, i * s.width + at)
            for j in range(i + 1, count):
                flow = flow - coupling[i * count + j] * load_chunk(unknowns, j * s.width + at)
            store(unknowns, i * s.width + at, flow * coupling[i * count + i])
        left = loops[i]
        while left:
            (branch, sign), left = _lowest(left), left & (left - 1)
            _add(s, out, branch, sign, unknowns, i)
            _add(s, mesh.drop, branch, sign * weights[branch], unknowns, i)


@inline
def _clear(values: Pointer, count: int) -> None:
    for at in range(0, count, CHUNK):
        store(values, at, load_chunk(_ZEROS, 0))


@inline
def _put(s: Record, matrix: Pointer, row: int, factor: float, source: Pointer) -> None:
    for column in range(s.columns):
        matrix[column * s.stride + row] += factor * source[column]


@helper
def build_mode(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, mode: Pointer, work: Pointer
) -> None:
    part, mesh, width = layout.carve(s, memory), _carve(s, work), s.width
    algebraic, count = _span_tree(s, branches, memory, work)
    ties, matrix = integers(pointer(mode, layout.MODE_HEAD)), pointer(mode, s.matrix_at)
    _clear(mesh.current, 3 * s.branches * width)
    _clear(matrix, s.columns * s.stride)
    for state in range(s.inductors):
        ties[state] = 0

    # Kirchhoff's current law: each inductive loop's current runs through all of its branches.
    for loop in range(algebraic, count):
        state, left = branches[mesh.links[loop]].current, mesh.loops[loop]
        while left:
            (b, sign), left = _lowest(left), left & (left - 1)
            mesh.current[b * width + state], mesh.drop[b * width + state] = sign, sign * part.r[b]
            if branches[b].current >= 0:
                ties[branches[b].current] |= 1 << (state if sign > 0.0 else state + _HALF)
    for b in range(s.branches):
        if branches[b].source >= 0:
            mesh.drop[b * width + branches[b].source] = branches[b].weight * (
                part.sign[b] if b >= s.legs else 1.0
            )
    # His voltage law gives the currents of the resistive loops, and then the slopes of the inductive ones.
    _solve(s, work, 0, algebraic, part.r, mesh.current)
    _solve(s, work, algebraic, count, part.l, mesh.slope)

    for b in range(s.branches):
        branch, current = branches[b], pointer(mesh.current, b * width)
        if branch.current >= 0:
            _put(s, matrix, branch.current, 1.0, pointer(mesh.slope, b * width))
        if 0 <= branch.source < s.states and part.sign[b] != 0.0:
            _put(s, matrix, branch.source, part.sign[b] * branch.weight * part.inv_c[branch.source], current)
    for state in range(s.inductors, s.states):
        matrix[state * s.stride + state] -= part.leak[state]

    # A diode conducts until its current turns, and blocks until its voltage passes its EMF, either way.
    for k in range(s.legs):
        matrix[k * s.stride + s.states + 2 * k], matrix[k * s.stride + s.states + 2 * k + 1] = 1.0, -1.0
    for b in range(s.legs, s.switchables):
        branch, guard, watched = branches[b], s.states + 2 * b, pointer(mesh.current, b * width)
        if part.sign[b] == 0.0:
            _sum_along(s, _reversed(_across(mesh, branch)), mesh.drop, mesh.row)
            watched = mesh.row
            for row in (guard, guard + 1):
                matrix[branch.source * s.stride + row] = branch.weight
        _put(s, matrix, guard, 1.0, watched)
        _put(s, matrix, guard + 1, -1.0, watched)

    for k in range(s.legs):
        feed, outputs = s.first_feed + k, s.rows + layout.OUTPUTS * k
        _put(s, matrix, outputs + layout.OUTPUT_I2, 1.0, pointer(mesh.current, feed * width))
        _sum_along(s, mesh.paths[branches[feed].end], mesh.drop, mesh.row)
        _put(s, matrix, outputs + layout.OUTPUT_V_LOAD, 1.0, mesh.row)
        # From the filter's side, where no megohm multiplies a rounded current.
        _sum_along(s, mesh.paths[branches[feed].start], mesh.drop, mesh.row)
        _add(s, mesh.row, 0, -s.r2, mesh.current, feed)
        _add(s, mesh.row, 0, p.l_line - part.l[feed], mesh.slope, feed)
        _put(s, matrix, outputs + layout.OUTPUT_V_OUT, 1.0, mesh.row)
    _bound_rates(s, mode)


@inline
def _bound_rates(s: Record, mode: Pointer) -> None:
    """Inductors and capacitors trade energy, which rings; each kind alone only decays."""
    matrix, ringing, decay = pointer(mode, s.matrix_at), 0.0, 0.0
    for state in range(s.states):
        decay += abs(matrix[state * s.stride + state])
    for inductor in range(s.inductors):
        for capacitor in range(s.inductors, s.states):
            ringing -= matrix[capacitor * s.stride + inductor] * matrix[inductor * s.stride + capacitor]
    # Both are traces, so sums over the eigenvalues, which bound the largest.
    omega = np.sqrt(abs(ringing))
    mode[layout.RATE], mode[layout.LONGEST], mode[layout.MAPS_BUILT] = (
        omega + decay,
        _EVENT_RADIANS / omega,
        0.0,
    )


@inline
def _tied_current(part: Part, state: int) -> float:
    """What Kirchhoff's law makes of an inductor's current in the present mode."""
    total, left = 0.0, integers(pointer(layout.current_mode(part), layout.MODE_HEAD))[state]
    while left:
        (other, sign), left = _lowest(left), left & (left - 1)
        total += sign * part.z[other]
    return total


@inline
def has_lost_path(s: Record, part: Part) -> bool:
    """Whether an inductor's current misses Kirchhoff's law by more than a tolerance."""
    for state in range(s.legs, s.inductors):
        if abs(_tied_current(part, state) - part.z[state]) > _TIE_TOLERANCES * s.ampere_tolerance:
            return True
    return False


@inline
def tie_currents(s: Record, part: Part) -> None:
    """Make the inductors' currents obey Kirchhoff's law exactly, where they nearly do."""
    for state in range(s.legs, s.inductors):
        part.z[state] = _tied_current(part, state)


@inline
def _follow_currents(s: Record, branches: np.ndarray, part: Part) -> None:
    """A bridge behind an inductance conducts in the direction of that inductor's current."""
    for b in range(s.legs, s.switchables):
        state = branches[b].current
        if state >= 0 and part.enabled[b] and abs(part.z[state]) > s.ampere_tolerance:
            part.sign[b] = np.sign(part.z[state])


@helper
def interrupt(s: Record, branches: np.ndarray, memory: Pointer, work: Pointer) -> None:
    """Carry the inductors' currents over a sudden change of the circuit.

    Each loop keeps its flux. Where that takes an impulse across a bridge, the bridge conducts instead.
    """
    part, mesh = layout.carve(s, memory), _carve(s, work)
    _follow_currents(s, branches, part)
    for _ in range(s.switchables):  # each turn but the last opens a bridge
        algebraic, count = _span_tree(s, branches, memory, work)
        _clear(mesh.current, 3 * s.branches * s.width)
        largest = 0.0
        for b in range(s.branches):
            if branches[b].current >= 0 and (b < s.legs or part.sign[b] != 0.0):
                mesh.drop[b * s.width] = -part.l[b] * part.z[branches[b].current]
                largest = max(largest, abs(mesh.drop[b * s.width]))
        _solve(s, work, algebraic, count, part.l, mesh.current)
        # The first that qualifies, as with guards: by that rule the change-overs cannot go in a circle.
        for b in range(s.legs, s.switchables):
            if part.sign[b] == 0.0 and part.enabled[b]:
                _sum_along(s, _across(mesh, branches[b]), mesh.drop, mesh.row)
                if abs(mesh.row[0]) > _LEAST_IMPULSE * largest:
                    part.sign[b] = np.sign(mesh.row[0])
                    break
        else:
            break
    for b in range(s.branches):
        if branches[b].current >= 0:
            part.z[branches[b].current] = mesh.current[b * s.width] * abs(part.sign[b])
    _follow_currents(s, branches, part)
