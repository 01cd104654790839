"""Branch and bound over one group's switching sequences.

A choice is a mode on four wires. On three wires it is a voltage vector, 4a + 2b + c.
"""

from typing import Any

import numpy as np

from inverter_baselines._anyload import model
from inverter_baselines._anyload.belief import MAX_HORIZON
from inverter_baselines._anyload.model import (
    GATE,
    I1,
    I2,
    MODEL_SIZE,
    NODE_COST,
    NODE_SIZE,
    PHASE_SIZE,
    Pointer,
)
from inverter_gym._internal import Record, helper, inline, pointer

ANY_CHOICE, MOST_CHOICES = -1, 8
_OVERCURRENT_COST = 1e6  # V² for each A²: more than any tracking that the excess could buy


@inline
def gates_of(choice: int, coupled: bool) -> tuple[float, float, float]:
    if coupled:
        return 1.0 - 2.0 * (choice >> 2), 1.0 - 2.0 * (choice >> 1 & 1), 1.0 - 2.0 * (choice & 1)
    return 1.0 * (choice == 0) - (choice == 1), 0.0, 0.0


@inline
def _child(
    p: Record,
    models: Pointer,
    targets: Pointer,
    x: Pointer,
    choice: int,
    depth: int,
    out: Pointer,
    coupled: bool,
) -> None:
    gates, cost, common = gates_of(choice, coupled), x[NODE_COST], 0.0
    model.advance(p, models, x, gates, (depth + p.delay_steps) * p.dt + p.delay_rest, out, coupled)
    for k in range(3 * coupled):
        common += model.output(p, pointer(models, k * MODEL_SIZE), pointer(out, k * PHASE_SIZE)) * (1 / 3)
    for k in range(3 if coupled else 1):
        own = pointer(out, k * PHASE_SIZE)
        error = abs(
            model.output(p, pointer(models, k * MODEL_SIZE), own)
            - common
            - targets[2 * (k * MAX_HORIZON + depth)]
        )
        excess, near = max(abs(own[I1]) - p.current_limit, 0.0), min(error, p.knee)
        cost += near * (2.0 * error - near) + _OVERCURRENT_COST * excess * excess
        if coupled:  # so short a horizon does not see where the capacitor's current leads
            cost += p.current_weight * (own[I1] - own[I2] - targets[2 * (k * MAX_HORIZON + depth) + 1]) ** 2
        cost += p.switching_penalty * abs(own[GATE]) * (own[GATE] != x[k * PHASE_SIZE + GATE])
    out[NODE_COST] = cost


@inline
def _search(
    p: Record,
    models: Pointer,
    targets: Pointer,
    root: Pointer,
    first: int,
    plan: Any,
    tree: Pointer,
    path: Any,
    coupled: bool,
) -> float:
    choices, best, nodes, depth, parent = MOST_CHOICES if coupled else 3, np.inf, 0, 0, root
    while True:
        children = pointer(tree, depth * MOST_CHOICES * NODE_SIZE)
        for choice in range(choices):
            _child(p, models, targets, parent, choice, depth, pointer(children, choice * NODE_SIZE), coupled)
            if depth == 0 and first != ANY_CHOICE and choice != first:
                children[choice * NODE_SIZE + NODE_COST] = np.inf
        nodes += choices
        while True:  # take the cheapest child that is left, going back up where there is none
            children, chosen, least = pointer(tree, depth * MOST_CHOICES * NODE_SIZE), 0, np.inf
            for choice in range(choices):
                cost = children[choice * NODE_SIZE + NODE_COST]
                chosen, least = (choice, cost) if cost < least else (chosen, least)
            # The first way down follows the last plan, which gives a tight bound at once.
            if (
                best == np.inf
                and depth < p.horizon - 1
                and children[plan[depth] * NODE_SIZE + NODE_COST] < least + _OVERCURRENT_COST * 1e-3
            ):
                chosen = plan[depth]
            path[depth] = chosen
            if depth == p.horizon - 1 and least < best:
                best = least
                for index in range(p.horizon):
                    plan[index] = path[index]
            exhausted = best < np.inf and nodes + choices > p.max_nodes
            if depth < p.horizon - 1 and least < (best if p.prune else np.inf) and not exhausted:
                break
            if depth == 0:
                return best
            depth -= 1
            tree[(depth * MOST_CHOICES + path[depth]) * NODE_SIZE + NODE_COST] = np.inf
        parent, depth = pointer(children, chosen * NODE_SIZE), depth + 1


@helper
def search(
    p: Record,
    models: Pointer,
    targets: Pointer,
    root: Pointer,
    first: Any,
    plan: Any,
    tree: Pointer,
    path: Any,
) -> float:
    """The least cost of the sequences that begin with the choice `first`, or ANY_CHOICE.

    `plan` brings a guess and takes the best sequence. `tree` and `path` are scratch.
    """
    if p.three_wire:
        return _search(p, models, targets, root, first, plan, tree, path, True)
    return _search(p, models, targets, root, first, plan, tree, path, False)
