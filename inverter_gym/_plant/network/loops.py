"""Mesh analysis: the loops of the branches that conduct, and what must flow around them.

Every current and voltage is held as a row: its coefficients over z. The spanning tree takes the branches
without inductance first. A loop that closes through an inductor then has that inductor's current, a state,
and any other loop holds only resistances and EMFs. Floating stars need no case of their own.
"""

import numpy as np

from inverter_gym._plant.network import paths
from inverter_gym._plant.network.layout import CHUNK, Part, Pointer, load_chunk
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store
from inverter_gym._support.records import Record

_ZEROS = np.zeros(CHUNK)


@inline
def clear(values: Pointer, count: int) -> None:
    for at in range(0, count, CHUNK):
        store(values, at, load_chunk(_ZEROS, 0))


@inline
def clear_branches(part: Part) -> None:
    for rows in (part.currents, part.slopes, part.drops):
        clear(rows, part.branches * part.width)


@inline
def row_of(part: Part, rows: Pointer, index: int) -> Pointer:
    return pointer(rows, index * part.width)


@inline
def add_row(part: Part, target: Pointer, factor: float, source: Pointer) -> None:
    for at in range(0, part.width, CHUNK):
        store(target, at, load_chunk(target, at) + factor * load_chunk(source, at))


@inline
def sum_drops(part: Part, path: int, out: Pointer) -> None:
    for at in range(0, part.width, CHUNK):
        total, left = load_chunk(_ZEROS, 0), path
        while left:
            b, sign, left = paths.pop(left)
            total = total + sign * load_chunk(row_of(part, part.drops, b), at)
        store(out, at, total)


@inline
def across(part: Part, branch: Record) -> int:
    """The tree's branches whose drops add up to V(start) − V(end). A floating node has its root at zero."""
    return paths.join(part.descents[branch.start], paths.reverse(part.descents[branch.end]))


@inline
def conducts(part: Part, b: int) -> bool:
    """Every leg does here; `modes.block_legs` takes it from there."""
    return b < part.legs or part.sign[b] != 0.0


@inline
def _take_least_resistive(part: Part, group: int) -> tuple[int, int]:
    """That branch, and the others. In the tree, a megohm's current would be a difference of larger ones."""
    least, _, left = paths.pop(group)
    while left:
        b, _, left = paths.pop(left)
        least = b if part.r[b] < part.r[least] else least
    return least, group & ~paths.single(least)


@inline
def _graft(part: Part, branch: Record, loop: int) -> None:
    """Join the two trees that `branch` connects. `loop` is it and the way back through their roots."""
    kept, moved, shift = part.roots[branch.start], part.roots[branch.end], paths.reverse(loop)
    if moved < kept:  # the midpoint, node 0, stays a root
        kept, moved, shift = moved, kept, loop
    for node in range(part.nodes):
        if part.roots[node] == moved:
            part.roots[node], part.descents[node] = kept, paths.join(part.descents[node], shift)


@helper
def find_loops(part: Part) -> tuple[int, int]:
    """Write the loops, those without inductance first. Returns how many those are, and how many in all."""
    for node in range(part.nodes):
        part.descents[node], part.roots[node] = paths.EMPTY, node
    wires = diodes = resistors = inductors = paths.EMPTY
    for b in range(part.branches):
        if not conducts(part, b):
            continue
        if part.l[b] > 0.0:
            inductors |= paths.single(b)
        elif part.r[b] > 0.0:
            resistors |= paths.single(b)
        elif b < part.switchables:
            diodes |= paths.single(b)
        else:
            wires |= paths.single(b)

    count = resistive = 0
    for group in (wires, diodes, resistors, inductors):
        resistive = count
        while group:
            b, group = _take_least_resistive(part, group)
            branch = part.s.branch[b]
            loop = paths.join(paths.single(b), paths.reverse(across(part, branch)))
            if part.roots[branch.start] != part.roots[branch.end]:
                _graft(part, branch, loop)
            elif part.l[b] > 0.0 or part.r[b] > 0.0:
                part.loops[count], part.links[count] = loop, b
                count += 1
            elif b < part.switchables:  # a short circuit lies across this diode
                part.sign[b] = 0.0
    return resistive, count


@helper
def balance(part: Part, first: int, last: int, weights: Pointer, out: Pointer) -> None:
    """Find what must flow around these loops for the drops to sum to zero, where each is weight × flow.

    It is added to the branches' rows in `out`, and its drops to the drops.
    """
    loops, count = pointer(part.loops, first), last - first
    for i in range(count):
        sum_drops(part, paths.reverse(loops[i]), row_of(part, part.flows, i))
        for j in range(i, count):
            total, common = 0.0, paths.shared(loops[i], loops[j])
            while common:
                b, sign, common = paths.pop(common)
                total += sign * weights[b]
            part.coupling[i * count + j] = total
    _solve(part, count)
    for i in range(count):
        flow, left = row_of(part, part.flows, i), loops[i]
        while left:
            b, sign, left = paths.pop(left)
            add_row(part, row_of(part, out, b), sign, flow)
            add_row(part, row_of(part, part.drops, b), sign * weights[b], flow)


@inline
def _solve(part: Part, count: int) -> None:
    """Divide `flows` by `coupling`, which is symmetric and positive definite, and so needs no pivots."""
    coupling = part.coupling
    for i in range(count):
        inverse = coupling[i * count + i] = 1.0 / coupling[i * count + i]
        for j in range(i + 1, count):
            factor = coupling[i * count + j] * inverse
            if factor != 0.0:
                for k in range(j, count):
                    coupling[j * count + k] -= factor * coupling[i * count + k]
                add_row(part, row_of(part, part.flows, j), -factor, row_of(part, part.flows, i))
    for i in range(count - 1, -1, -1):
        for at in range(0, part.width, CHUNK):
            flow = load_chunk(row_of(part, part.flows, i), at)
            for j in range(i + 1, count):
                flow = flow - coupling[i * count + j] * load_chunk(row_of(part, part.flows, j), at)
            store(row_of(part, part.flows, i), at, flow * coupling[i * count + i])
