"""One decision for each inverter of a batch: estimate, carry the state over the delay, and search."""

import numpy as np

from inverter_baselines._anyload import model
from inverter_baselines._anyload.belief import LEVEL, MAX_HORIZON
from inverter_baselines._anyload.filter import track
from inverter_baselines._anyload.load import identify
from inverter_baselines._anyload.model import NODE_SIZE, PHASE_SIZE, Pointer
from inverter_baselines._anyload.search import ANY_CHOICE, MOST_CHOICES, search
from inverter_gym._internal import Record, helper, kernel, layout, pointer


@helper
def _root(
    p: Record, units: np.ndarray, blocks: np.ndarray, group: np.ndarray, models: np.ndarray, nodes: Pointer
) -> Pointer:
    """The node at which the next decision will act. It leaves the models for whole periods."""
    head, x, spare, size = group[0], nodes, pointer(nodes, NODE_SIZE), len(group)
    x[model.NODE_LEVEL] = head.bridge[LEVEL] if head.has_bridge else np.inf
    for k in range(size):
        belief, own = group[k], pointer(x, k * PHASE_SIZE)
        # The load's current is a second reading of its voltage, and under a heavy load the better one.
        conductance, v_load = belief.acting_conductance, belief.v_load
        if belief.polarity == 0.0:
            current = (
                belief.i2 - belief.susceptance * blocks[k, layout.DV_REF] * units[layout.DV_REF] / p.omega
            )
            weight = (
                conductance
                * p.voltage_variance
                / (conductance**2 * p.voltage_variance + p.current_variance + 1e-30)
            )
            noise = 4.0 * np.sqrt(p.voltage_variance)
            v_load += min(max(weight * (current - conductance * v_load), -noise), noise)
            belief.v_load = v_load
        own[model.I1], own[model.I2], own[model.V_C], own[model.V_LOAD] = (
            belief.i1,
            belief.i2,
            belief.v_c,
            v_load,
        )
        own[model.POLARITY], own[model.GATE] = belief.polarity, belief.gates[p.delay_steps]

    time = 0.0
    for age in range(p.delay_steps, -2, -1):
        span = p.delay_rest if age == p.delay_steps else p.dt
        for k in range(size if span > 0.0 and age >= p.delay_steps - 1 else 0):
            v_ref, dv_ref = (
                blocks[k, layout.V_REF] * units[layout.V_REF],
                blocks[k, layout.DV_REF] * units[layout.DV_REF],
            )
            model.prepare(p, group[k], head, v_ref, dv_ref / p.omega, span, models[k])
        if span > 0.0 and age >= 0:
            gates = (head.gates[age], group[size // 2].gates[age], group[size - 1].gates[age])
            model.advance(p, pointer(models, 0), x, gates, time, spare, size > 1)
            x, spare, time = spare, x, time + span
    x[model.NODE_COST] = 0.0
    return x


@kernel("mpc-anyload")
def predict(
    params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    beliefs: np.ndarray,
    models: np.ndarray,
    targets: np.ndarray,
    tree: np.ndarray,
    paths: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """`costs` (n, groups, choices) takes the least cost after each first choice, unless it has no choices."""
    p, nodes = params[0], pointer(tree, MAX_HORIZON * MOST_CHOICES * NODE_SIZE)
    size, delay = 3 if p.three_wire else 1, p.delay_steps * p.dt + p.delay_rest
    ahead = complex(np.cos(p.omega * delay), np.sin(p.omega * delay))
    turn = complex(np.cos(p.omega * p.dt), np.sin(p.omega * p.dt))
    for n in range(len(blocks)):
        track(p, units, blocks[n], beliefs[n], tree)
        for first in range(0, 3, size):
            seen, group = blocks[n, first : first + size], beliefs[n, first : first + size]
            identify(p, units, seen, group, tree)
            root, plan = _root(p, units, seen, group, models, nodes), group[0].plan
            for k in range(size):
                phasor = ahead * complex(
                    seen[k, layout.DV_REF] * units[layout.DV_REF] / p.omega,
                    seen[k, layout.V_REF] * units[layout.V_REF],
                )
                for depth in range(p.horizon):
                    phasor *= turn
                    targets[k, depth, 0], targets[k, depth, 1] = (
                        phasor.imag,
                        p.omega * phasor.real / group[k].inv_c,
                    )
            for depth in range(p.horizon - 1):
                plan[depth] = plan[depth + 1]
            scratch = (pointer(models, 0), pointer(targets, 0), root)
            best = search(
                p, *scratch, np.int64(ANY_CHOICE), pointer(plan, 0), pointer(tree, 0), pointer(paths, 0)
            )
            for k in range(size):
                actions[n, first + k] = plan[0] >> (2 - k) & 1 if p.three_wire else plan[0]
            for choice in range(costs.shape[2]):
                for depth in range(p.horizon):  # on a copy, so that asking for costs changes no decision
                    paths[1, depth] = plan[depth]
                trial = (pointer(paths, MAX_HORIZON), pointer(tree, 0), pointer(paths, 0))
                costs[n, first, choice] = best if choice == plan[0] else search(p, *scratch, choice, *trial)
