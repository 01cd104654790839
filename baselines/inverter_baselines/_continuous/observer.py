"""A few beliefs of what the load is, which compete by how well they have foreseen the readings.

When the likeliest one is surprised, each kind of change that could explain that starts a belief of its own.
"""

import numpy as np

from inverter_baselines._continuous import kalman, rows
from inverter_baselines._continuous.layout import (
    BELIEFS,
    BRIDGE_CURRENT,
    BRIDGE_ELASTANCE,
    BRIDGE_LEAK,
    BRIDGE_OHMS,
    BRIDGE_VOLTS,
    CHANGES,
    ESTIMATED,
    I1,
    LINE_HENRIES,
    READINGS,
    RESISTOR_CURRENT,
    REST_CURRENT,
    REST_QUADRATURE,
    SIEMENS,
    V_C,
    Belief,
    Group,
    belief_at,
)
from inverter_gym._internal import helper, inline

_LOAD_STEP, _OVERLOAD, _SHORT_CIRCUIT, _LOAD_GONE = map(
    CHANGES.index, ("load_step", "overload", "short_circuit", "load_gone")
)
_EARLY_BRIDGE, _NEW_BRIDGE, _CHOKED_BRIDGE, _BRIDGE_GONE = map(
    CHANGES.index, ("early_bridge", "new_bridge", "choked_bridge", "bridge_gone")
)
_ALL_NEW, _LOST_STEP, _WRONG_SAMPLE = map(CHANGES.index, ("all_new", "lost_step", "wrong_sample"))
_KINDS = len(CHANGES)
# In units of a belief's cost: how far behind the best one may fall, and what it loses in each step besides.
_HOPELESS, _AGEING = 40.0, 0.5
_CHOKE_VARIANCE = 1.0  # of its logarithm
_FIRST_WARY_CYCLES = 10
_MOST_MARGIN = 0.6  # of the current limit
_SHORT_RATIO = 100.0  # a short circuit's conductance over an overload's


@inline
def start(g: Group) -> None:
    """From the present readings alone."""
    belief = belief_at(g, g.beliefs, 0)
    rows.fill(belief.memory, 0.0, g.belief_size)
    for quantity in range(ESTIMATED):
        _reset(g, belief, quantity)
    for k in range(g.legs):
        belief.mean[I1 * g.legs + k] = g.measured[k]
        belief.mean[V_C * g.legs + k] = g.measured[2 * g.legs + k]
    kalman.keep_in_bounds(g, belief)
    g.status.beliefs = 1


@inline
def _reset(g: Group, belief: Belief, quantity: int) -> None:
    kalman.forget(g, belief, quantity, g.s.first[quantity], g.s.first_variance[quantity])


@inline
def observe(g: Group) -> None:
    count = g.status.beliefs
    for index in range(count):
        own = _candidate(g, count_so_far=index, parent=index)
        own.head.cost += _AGEING * (index > 0)
        kalman.follow(g, own, True)
        own.head.cost += _implausibility(g, own)
        if index == 0:
            _mind_margin(g)
    likeliest = belief_at(g, g.candidates, 0)
    if likeliest.head.misfit + _implausibility(g, likeliest) > g.surprise:
        for kind in range(_KINDS):
            own = _candidate(g, count_so_far=count, parent=0)
            if _suppose(g, own, kind):
                own.head.cost += g.s.change_costs[kind]
                kalman.follow(g, own, kind != _WRONG_SAMPLE)
                own.head.cost += _implausibility(g, own)
                if kind == _WRONG_SAMPLE:  # only the next readings can tell, so it must last until then
                    own.head.cost = min(own.head.cost, _likeliest(g, count)[1] + g.skip_margin)
                count += 1
    _keep_likeliest(g, count)
    _mind_confusion(g)


@inline
def _mind_margin(g: Group) -> None:
    """After v_c was foreseen badly, as when a short circuit rings, i1 keeps further from its limit."""
    miss = 0.0
    for index in range(2 * g.legs, 3 * g.legs):
        miss = max(miss, abs(g.measured[index] - g.predicted[READINGS * g.legs + index]))
    wanted = min(g.margin_siemens * miss, _MOST_MARGIN * g.current_limit)
    g.status.margin = max(g.margin_kept * g.status.margin, wanted if np.isfinite(wanted) else 0.0)


@inline
def _mind_confusion(g: Group) -> None:
    """A load that the model cannot describe makes it find ever new bridges, and the plan then rings.

    So for a while, and twice as long each time, it turns wary: the bridge may then change freely, and the
    plan is calmer.
    """
    status, likeliest = g.status, belief_at(g, g.beliefs, 0)
    is_fault = likeliest.mean[SIEMENS * g.legs] > 0.5 * g.fault_siemens
    status.confusion += (likeliest.head.has_new_bridge and not is_fault) - status.confusion / g.cycle_steps
    likeliest.head.has_new_bridge = False
    if status.confusion > g.most_confusion and not kalman.is_wary(g):
        status.wary_steps = max(2 * status.wary_steps, int(_FIRST_WARY_CYCLES * g.cycle_steps))
        status.wary_until, status.confusion = status.step + status.wary_steps, 0.0


@inline
def _candidate(g: Group, count_so_far: int, parent: int) -> Belief:
    own = belief_at(g, g.candidates, count_so_far)
    rows.copy(own.memory, belief_at(g, g.beliefs, parent).memory, g.belief_size)
    if not _has_bridge(g, own):  # or its leak would bring it back
        kalman.forget(g, own, BRIDGE_VOLTS, g.absent_volts, 0.0)
    return own


@inline
def _has_bridge(g: Group, belief: Belief) -> bool:
    return belief.mean[BRIDGE_VOLTS * g.legs] < 0.5 * g.absent_volts


@inline
def _port_volts(g: Group, belief: Belief, k: int) -> float:
    return belief.mean[V_C * g.legs + k] - (belief.mean[V_C * 3 + (k + 1) % 3] if g.three_wire else 0.0)


@inline
def _highest_volts(g: Group, belief: Belief) -> float:
    highest = 0.0
    for k in range(g.legs):
        highest = max(highest, abs(_port_volts(g, belief, k)))
    return highest


@helper
def _suppose(g: Group, belief: Belief, kind: int) -> bool:
    """Change the belief as it was a step ago. Returns whether that kind of change is possible."""
    if kind == _WRONG_SAMPLE:
        return not belief.head.skipped
    if kind == _EARLY_BRIDGE:
        return _has_bridge(g, belief) and _turn_bridge_on(g, belief)
    if kind in (_NEW_BRIDGE, _CHOKED_BRIDGE):
        belief.head.has_new_bridge = True
        volts = _highest_volts(g, belief) - g.early_bridge_volts
        kalman.forget(g, belief, BRIDGE_VOLTS, volts, g.new_bridge_volts**2)
        for quantity in (BRIDGE_OHMS, BRIDGE_ELASTANCE, BRIDGE_LEAK):
            _reset(g, belief, quantity)
        _reset(g, belief, LINE_HENRIES)
        for index in range(SIEMENS * g.legs, (SIEMENS + 1) * g.legs):
            belief.covariance[index * (g.width + 1)] += (g.bridge_frees * belief.mean[index]) ** 2
        if kind == _CHOKED_BRIDGE:  # its own inductance counts as the line's
            kalman.forget(g, belief, LINE_HENRIES, g.choked_line, _CHOKE_VARIANCE)
    elif kind == _BRIDGE_GONE:
        if not _has_bridge(g, belief):
            return False
        _remove_bridge(g, belief)
    elif kind == _LOAD_GONE:
        _remove_linear_load(g, belief)
    elif kind == _ALL_NEW:
        _remove_bridge(g, belief)
        _remove_linear_load(g, belief)
        _reset(g, belief, LINE_HENRIES)
        kalman.forget(g, belief, SIEMENS, 0.5 * g.step_siemens, 0.0)
    elif kind in (_OVERLOAD, _SHORT_CIRCUIT):
        _remove_linear_load(g, belief)
        kalman.forget(g, belief, SIEMENS, g.fault_siemens * (1.0 if kind == _OVERLOAD else _SHORT_RATIO), 0.0)
        _reset(g, belief, LINE_HENRIES)
    elif kind == _LOST_STEP:
        kalman.widen(g, belief, I1, g.s.first_variance[I1])
        kalman.widen(g, belief, V_C, g.s.first_variance[V_C])
    if kind in (_LOAD_STEP, _OVERLOAD, _SHORT_CIRCUIT, _LOAD_GONE, _ALL_NEW, _LOST_STEP):
        _free_linear_load(g, belief)
    return True


@inline
def _bridge_current(g: Group, belief: Belief, k: int) -> float:
    """With its sign."""
    return np.copysign(belief.mean[BRIDGE_CURRENT * g.legs + k], _port_volts(g, belief, k))


@helper
def _remove_bridge(g: Group, belief: Belief) -> None:
    """The line's current goes on, into the conductance."""
    for k in range(g.legs):
        belief.mean[RESISTOR_CURRENT * g.legs + k] += _bridge_current(g, belief, k)
    kalman.forget(g, belief, BRIDGE_VOLTS, g.absent_volts, 0.0)
    kalman.forget(g, belief, BRIDGE_CURRENT, 0.0, 0.0)
    kalman.widen(g, belief, RESISTOR_CURRENT, g.step_amperes**2)


@helper
def _remove_linear_load(g: Group, belief: Belief) -> None:
    for k in range(g.legs):
        belief.mean[RESISTOR_CURRENT * g.legs + k] += belief.mean[REST_CURRENT * g.legs + k]
    for quantity in (SIEMENS, REST_CURRENT, REST_QUADRATURE):
        kalman.forget(g, belief, quantity, 0.0, 0.0)
    kalman.widen(g, belief, RESISTOR_CURRENT, g.step_amperes**2)


@inline
def _implausibility(g: Group, belief: Belief) -> float:
    """A cost for a rest of the load that gives power back. It would cancel a false bridge or conductance."""
    cost = 0.0
    for k in range(g.legs):
        rest, own = belief.mean[REST_CURRENT * g.legs + k], belief.mean[RESISTOR_CURRENT * g.legs + k]
        own += _bridge_current(g, belief, k)
        cost += (min(abs(rest), abs(own)) / g.cancelled_amperes) ** 2 * (rest * own < 0.0)
    return cost


@inline
def _free_linear_load(g: Group, belief: Belief) -> None:
    """Each part of it may have gone, and another may have come."""
    for quantity in (SIEMENS, REST_CURRENT, REST_QUADRATURE):
        for index in range(quantity * g.legs, (quantity + 1) * g.legs):
            belief.covariance[index * (g.width + 1)] += (g.step_growth * belief.mean[index]) ** 2
    kalman.widen(g, belief, SIEMENS, g.step_siemens**2)
    kalman.widen(g, belief, REST_CURRENT, g.step_amperes**2)
    kalman.widen(g, belief, REST_QUADRATURE, g.step_quadrature**2)


@inline
def _turn_bridge_on(g: Group, belief: Belief) -> bool:
    """While the model has it off, no reading depends on its voltage. So take its turning on as one."""
    index = BRIDGE_VOLTS * g.legs
    miss = _highest_volts(g, belief) - g.early_bridge_volts - belief.mean[index]
    if miss >= 0.0:
        return False
    rows.fill(g.correction, 0.0, g.width)
    rows.fill(g.jacobian, 0.0, g.width)
    g.jacobian[index] = 1.0
    kalman.absorb(g, belief, g.jacobian, miss, g.early_bridge_volts**2)
    rows.add(belief.mean, 1.0, g.correction, g.states)
    kalman.keep_in_bounds(g, belief)
    return True


@inline
def _likeliest(g: Group, count: int) -> tuple[int, float]:
    """Of the first so many candidates, with its cost."""
    best, cost = 0, np.inf
    for index in range(count):
        if belief_at(g, g.candidates, index).head.cost < cost:
            best, cost = index, belief_at(g, g.candidates, index).head.cost
    return best, cost


@inline
def _keep_likeliest(g: Group, count: int) -> None:
    least, g.status.beliefs = 0.0, 0
    for place in range(min(count, BELIEFS)):
        best, cost = _likeliest(g, count)
        least = cost if place == 0 else least
        if not cost - least < _HOPELESS:
            break
        chosen, kept = belief_at(g, g.candidates, best), belief_at(g, g.beliefs, place)
        rows.copy(kept.memory, chosen.memory, g.belief_size)
        kept.head.cost, chosen.head.cost, g.status.beliefs = cost - least, np.inf, place + 1
