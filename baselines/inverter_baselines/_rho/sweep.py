"""All 243 sequences of the paper's horizon at once, with one vector lane for each first mode.

At this size a sweep without branches beats pruning.
"""

from typing import Any

import numpy as np

from inverter_baselines._search.model import BLOCKED, DYNAMICS
from inverter_gym._internal import Column, helper, inline, lane, minimum, pack

SWEEP_STEPS = 5

Node = tuple[Any, Any, Any, Any]  # i1, i2, v_c and cost, as floats or as lanes


@inline
def _node(m: np.ndarray, target: float, i1: Any, i2: Any, v_c: Any, cost: Any) -> Node:
    error = m[DYNAMICS] * v_c + (m[DYNAMICS + 1] * i2 - target)
    return i1, i2, v_c, cost + error * error


@inline
def _children(m: np.ndarray, u_dc: float, target: float, node: Node) -> tuple[Node, Node, Node]:
    a, b, c, cost = node
    i1, i2, v_c = (
        m[0] * a + m[1] * b + m[2] * c,
        m[4] * a + m[5] * b + m[6] * c,
        m[8] * a + m[9] * b + m[10] * c,
    )
    return (
        _node(m, target, i1 + m[3] * u_dc, i2 + m[7] * u_dc, v_c + m[11] * u_dc, cost),
        _node(m, target, i1 - m[3] * u_dc, i2 - m[7] * u_dc, v_c - m[11] * u_dc, cost),
        _node(
            m,
            target,
            0.0 * a,
            m[BLOCKED] * b + m[BLOCKED + 1] * c,
            m[BLOCKED + 2] * b + m[BLOCKED + 3] * c,
            cost,
        ),
    )


@inline
def _earlier(m: np.ndarray, u_dc: float, weights: Column) -> tuple[Column, float, Column]:
    """A weighted sum of the next state, in terms of this one: conducting, what a switch adds, and blocked."""
    a, b, c = weights
    return (
        (a * m[0] + b * m[4] + c * m[8], a * m[1] + b * m[5] + c * m[9], a * m[2] + b * m[6] + c * m[10]),
        (a * m[3] + b * m[7] + c * m[11]) * u_dc,
        (0.0, b * m[BLOCKED] + c * m[BLOCKED + 2], b * m[BLOCKED + 1] + c * m[BLOCKED + 3]),
    )


@inline
def _blocked_error(weights: Column, node: Node, target: float) -> Any:
    return weights[1] * node[1] + (weights[2] * node[2] - target)


@inline
def _error(weights: Column, node: Node, target: float) -> Any:
    return weights[0] * node[0] + _blocked_error(weights, node, target)


@inline
def _leaf(cost: Any, fourth: Any, driven: Any, push: float, blocked: Any) -> Any:
    """Add the fourth step's error, and the least of the fifth's three."""
    fifth = minimum(abs(abs(driven) - push), abs(blocked))
    return fifth * fifth + (fourth * fourth + cost)


@helper
def sweep(models: np.ndarray, targets: np.ndarray, x: Column, u_dc: float) -> Column:
    """The least cost after each first mode."""
    a, b, c = _children(models[0], u_dc, targets[0], (x[0], x[1], x[2], 0.0))
    first = (
        pack((a[0], b[0], c[0], 0.0)),
        pack((a[1], b[1], c[1], 0.0)),
        pack((a[2], b[2], c[2], 0.0)),
        pack((a[3], b[3], c[3], 0.0)),
    )
    # The last two steps need no states: their errors are linear in the third's.
    on5, push5, off5 = _earlier(models[4], u_dc, (0.0, models[4, DYNAMICS + 1], models[4, DYNAMICS]))
    on4, push4, off4 = _earlier(models[3], u_dc, (0.0, models[3, DYNAMICS + 1], models[3, DYNAMICS]))
    on_on, push_on, off_on = _earlier(models[3], u_dc, on5)
    on_off, push_off, off_off = _earlier(models[3], u_dc, off5)
    push5, target4, target5 = abs(push5), targets[3], targets[4]

    best = pack((np.inf, np.inf, np.inf, np.inf))
    for second in _children(models[1], u_dc, targets[1], first):
        for node in _children(models[2], u_dc, targets[2], second):
            fourth = _error(on4, node, target4)
            driven, blocked = _error(on_on, node, target5), _error(on_off, node, target5)
            upper = _leaf(node[3], fourth + push4, driven + push_on, push5, blocked + push_off)
            lower = _leaf(node[3], fourth - push4, driven - push_on, push5, blocked - push_off)
            fourth = _blocked_error(off4, node, target4)
            driven, blocked = _blocked_error(off_on, node, target5), _blocked_error(off_off, node, target5)
            off = _leaf(node[3], fourth, driven, push5, blocked)
            best = minimum(best, minimum(minimum(upper, lower), off))
    return lane(best, 0), lane(best, 1), lane(best, 2)
