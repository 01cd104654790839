"""The exact search over switching sequences, by branch and bound or by plain enumeration."""

import numpy as np

from inverter_baselines._search.model import DYNAMICS, hardware_step, ideal_step
from inverter_gym._internal import Column, Record, helper, inline

MAX_HORIZON = 15
NODE_SIZE = 6  # i1, i2, v_c, cost so far, step, mode
ANY_MODE = -1.0
_OVERCURRENT_COST = 1e6  # V² for each A²: more than any tracking that the excess could buy

Node = tuple[float, float, float, float]


@inline
def gate_of(mode: float) -> float:
    return 1.0 * (mode == 0.0) - (mode == 1.0)


@inline
def fill_reference(p: Record, v_ref: float, dv_ref: float, targets: np.ndarray) -> None:
    """Continue a sine from its value and slope, one sub-step at a time."""
    quadrature = dv_ref / p.omega
    for index in range(p.steps * p.substeps):
        v_ref, quadrature = (
            v_ref * p.turn_cos + quadrature * p.turn_sin,
            quadrature * p.turn_cos - v_ref * p.turn_sin,
        )
        targets[index] = v_ref


@inline
def _child(
    p: Record,
    m: np.ndarray,
    targets: np.ndarray,
    step: np.uint64,
    node: Node,
    gate: float,
    previous: float,
    u_dc: float,
    plain: bool,
) -> Node:
    x, cost = node[:3], node[3]
    if plain:
        x = ideal_step(m, x, gate, u_dc)
        error = m[DYNAMICS] * x[2] + m[DYNAMICS + 1] * x[1] - targets[step]
        return x[0], x[1], x[2], cost + error * error
    cost += p.switching_penalty * abs(gate) * (gate != previous)
    for substep in range(p.substeps):
        x = hardware_step(p, m, x, gate, previous if substep == 0 else gate, u_dc)
        error = m[DYNAMICS] * x[2] + m[DYNAMICS + 1] * x[1] - targets[np.int64(step) * p.substeps + substep]
        excess = max(abs(x[0]) - p.current_limit, 0.0)
        cost += (abs(error) if p.absolute else error * error) + _OVERCURRENT_COST * excess * excess
    return x[0], x[1], x[2], cost


@inline
def _search(
    p: Record,
    models: np.ndarray,
    targets: np.ndarray,
    x: Column,
    u_dc: float,
    last_gate: float,
    first: float,
    plan: np.ndarray,
    stack: np.ndarray,
    path: np.ndarray,
    plain: bool,
) -> float:
    best, top = np.inf, np.uint64(0)
    node, step, mode, previous = (x[0], x[1], x[2], 0.0), np.uint64(0), 0.0, last_gate
    steps, period, prune = p.steps, p.period, p.prune != 0
    while True:
        m = models[step]
        upper = _child(p, m, targets, step, node, 1.0, previous, u_dc, plain)
        lower = _child(p, m, targets, step, node, -1.0, previous, u_dc, plain)
        off = _child(p, m, targets, step, node, 0.0, previous, u_dc, plain)
        # Within a PWM period the modes come in order.
        least = 0.0 if period == 1 or np.int64(step) % period == 0 else mode
        low, high = (first, first) if step == 0 and first >= 0.0 else (least, 2.0)

        if step == steps - 1:
            for child, choice in ((upper, 0.0), (lower, 1.0), (off, 2.0)):
                if (child[3] < best) & (low <= choice) & (choice <= high):
                    best, path[step] = child[3], choice
                    for index in range(steps):
                        plan[index] = path[index]
        else:
            # The plan's own mode goes on last, so that it comes off first and gives a tight bound.
            liked = plan[step]
            one, two, three = (
                (off, 2.0) if liked == 0.0 else (upper, 0.0),
                (off, 2.0) if liked == 1.0 else (lower, 1.0),
                (upper, 0.0) if liked == 0.0 else ((lower, 1.0) if liked == 1.0 else (off, 2.0)),
            )
            bound = best if prune else np.inf
            top = _push(stack, top, one, step, low, high, bound)
            top = _push(stack, top, two, step, low, high, bound)
            top = _push(stack, top, three, step, low, high, bound)

        while top > 0 and prune and stack[top - np.uint64(1), 3] >= best:
            top -= np.uint64(1)
        if top == 0:
            return best
        top -= np.uint64(1)
        node = (stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3])
        step, mode = np.uint64(np.int64(stack[top, 4])), stack[top, 5]
        path[step], previous = mode, gate_of(mode)
        step += np.uint64(1)


@inline
def _push(
    stack: np.ndarray,
    top: np.uint64,
    entry: tuple[Node, float],
    step: np.uint64,
    low: float,
    high: float,
    bound: float,
) -> np.uint64:
    """Always writes, and keeps the node only if it is allowed and promising, which avoids a branch."""
    node, mode = entry
    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = node
    stack[top, 4], stack[top, 5] = np.int64(step), mode
    return top + np.uint64((node[3] < bound) & (low <= mode) & (mode <= high))


@helper
def search(
    p: Record,
    models: np.ndarray,
    targets: np.ndarray,
    x: Column,
    u_dc: float,
    last_gate: float,
    first: float,
    plan: np.ndarray,
    stack: np.ndarray,
    path: np.ndarray,
) -> float:
    """The least cost of any allowed sequence that begins with mode `first` (or ANY_MODE).

    `plan` (steps,) brings a guess and takes the best sequence. `models` has a row for each step.
    `stack` (2 · steps + 2, NODE_SIZE) and `path` (2 · steps,) are scratch.
    """
    extras = p.diodes or p.absolute or p.dead_share or p.switching_penalty or p.current_limit < np.inf
    if p.substeps == 1 and not extras:
        return _search(p, models, targets, x, u_dc, last_gate, first, plan, stack, path, True)
    return _search(p, models, targets, x, u_dc, last_gate, first, plan, stack, path, False)


@inline
def decide(
    p: Record,
    models: np.ndarray,
    targets: np.ndarray,
    x: Column,
    u_dc: float,
    last_gate: float,
    plan: np.ndarray,
    stack: np.ndarray,
    path: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Replace the last `plan` by the best one. `costs`, unless empty, takes each first mode's least cost."""
    for index in range(p.steps - 1):
        plan[index] = plan[index + 1]
    search(p, models, targets, x, u_dc, last_gate, ANY_MODE, plan, stack, path)
    trial = path[p.steps :]  # so that asking for costs leaves the decisions as they are
    for mode in range(len(costs)):
        for index in range(p.steps):
            trial[index] = plan[index]
        costs[mode] = search(p, models, targets, x, u_dc, last_gate, float(mode), trial, stack, path)
