"""Branch and bound over sequences of switch states, on the objective's triangular form."""

import numpy as np

from inverter_baselines._grid.layout import MAX_HORIZON, MAX_VECTORS
from inverter_baselines._grid.vectors import mode_of, squared
from inverter_gym._internal import Record, helper, inline, load, record_type, store

_STACK = MAX_HORIZON * MAX_VECTORS

# One decision's problem, and the scratch memory to solve it.
PROBLEM = record_type(
    "price slew_price",  # of a turn-on, and the part of that which the triangular form holds
    "horizon max_nodes last",
    ("voltages", "c16", MAX_VECTORS),
    ("step_costs", "f8", MAX_VECTORS),  # of each switch state, in any step
    ("first_costs", "f8", MAX_VECTORS),  # in the first step alone
    # What is left of the targets at each depth: the real parts, then the imaginary ones.
    ("residuals", "f8", (MAX_HORIZON + 1, 2, MAX_HORIZON)),
    ("stack_costs", "f8", _STACK),
    ("stack_nodes", "i8", _STACK),
    ("path", "i8", MAX_HORIZON),
    ("best", "i8", MAX_HORIZON),
)
ANY_LEG = -1
_ROW = 2 * MAX_HORIZON
_VECTOR_BITS = 5  # a node on the stack is its depth and its switch state in one integer


@inline
def _descend(s: Record, shaping: np.ndarray, depth: int, voltage: complex) -> None:
    effect, at = load(shaping, depth * MAX_HORIZON), depth * _ROW
    store(s.residuals, at + _ROW, load(s.residuals, at) - effect * voltage.real)
    store(s.residuals, at + _ROW + MAX_HORIZON, load(s.residuals, at + MAX_HORIZON) - effect * voltage.imag)


@inline
def _step_cost(s: Record, before: Record, index: int, target: complex, gain: float) -> float:
    vector = np.uint64(before.successors[index])
    voltage = s.voltages[vector]
    miss = squared(complex(target.real - gain * voltage.real, target.imag - gain * voltage.imag))
    return (
        miss + s.step_costs[vector] + (s.price * before.turn_ons[index] - s.slew_price * before.slew[index])
    )


@inline
def _target(s: Record, depth: int) -> complex:
    return complex(s.residuals[depth, 0, depth], s.residuals[depth, 1, depth])


@helper
def cost_of_best(s: Record, vectors: np.ndarray, shaping: np.ndarray) -> float:
    """That of the sequence in `s.best`; infinite if a leg would skip a level."""
    cost, before = s.first_costs[s.best[0]], vectors[s.last]
    for depth in range(s.horizon):
        step = np.inf
        for index in range(before.later_count if depth else before.successor_count):
            if before.successors[index] == s.best[depth]:
                step = _step_cost(s, before, index, _target(s, depth), shaping[depth, depth])
        cost += step
        _descend(s, shaping, depth, s.voltages[s.best[depth]])
        before = vectors[s.best[depth]]
    return cost


@helper
def search(s: Record, vectors: np.ndarray, shaping: np.ndarray, bound: float, leg: int, mode: int) -> float:
    """The least cost of a sequence whose first step has `leg` (or ANY_LEG) in `mode`, if under `bound`.

    That sequence is left in `s.best`. After `s.max_nodes` nodes the best so far is taken.
    """
    top, depth, cost, vector, nodes = np.uint64(0), 0, 0.0, s.last, 0
    one = np.uint64(1)
    while True:
        before, target, gain = vectors[np.uint64(vector)], _target(s, depth), shaping[depth, depth]
        cheapest, least = top, np.inf
        for index in range(np.uint64(before.later_count if depth else before.successor_count)):
            child = before.successors[index]
            total = cost + _step_cost(s, before, index, target, gain)
            if depth == 0:
                allowed = leg == ANY_LEG or mode_of(vectors[child].levels[leg]) == mode
                total += s.first_costs[child] if allowed else np.inf
            # Always written and only sometimes kept, which avoids a branch.
            s.stack_costs[top], s.stack_nodes[top] = total, depth << _VECTOR_BITS | child
            cheapest, least = top if total < least else cheapest, min(total, least)
            top += np.uint64(total < bound)
        if least < bound:  # it goes on top, so that the first descent already gives a tight bound
            _swap(s, cheapest, top - one)
        nodes += 1

        while True:
            if top == 0 or (nodes >= s.max_nodes and bound < np.inf):
                return bound
            top -= one
            cost = s.stack_costs[top]
            if cost >= bound:
                continue
            depth, vector = s.stack_nodes[top] >> _VECTOR_BITS, s.stack_nodes[top] & (1 << _VECTOR_BITS) - 1
            s.path[depth] = vector
            if depth < s.horizon - 1:
                break
            bound = cost
            for step in range(s.horizon):
                s.best[step] = s.path[step]
        _descend(s, shaping, depth, s.voltages[vector])
        depth += 1


@inline
def _swap(s: Record, first: np.uint64, second: np.uint64) -> None:
    s.stack_costs[first], s.stack_costs[second] = s.stack_costs[second], s.stack_costs[first]
    s.stack_nodes[first], s.stack_nodes[second] = s.stack_nodes[second], s.stack_nodes[first]


@inline
def fill_costs(s: Record, vectors: np.ndarray, shaping: np.ndarray, least: float, costs: np.ndarray) -> None:
    """`costs` (3, 3) takes the least cost after each leg's each first mode, once `s.best` has cost `least`.

    A mode that no switch state allows is left infinite.
    """
    chosen = vectors[s.best[0]]
    for leg in range(3):
        for mode in range(3):
            costs[leg, mode] = least if mode == mode_of(chosen.levels[leg]) else np.inf
    for leg in range(3):
        for mode in range(3):
            if mode == mode_of(chosen.levels[leg]):
                continue
            cost = search(s, vectors, shaping, costs[leg, mode], leg, mode)
            if cost < costs[leg, mode]:
                # The sequence bounds the other legs' modes too. Only a search cut short can be beaten.
                for other in range(3):
                    its_mode = mode_of(vectors[s.best[0]].levels[other])
                    costs[other, its_mode] = min(costs[other, its_mode], max(cost, least))
