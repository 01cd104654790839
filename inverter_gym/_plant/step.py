"""The kernels that Python calls: one step, or one reset, of a batch of environments."""

import numpy as np

from inverter_gym._plant.episode import apply_events, begin_episode, link_voltage
from inverter_gym._plant.gates import enqueue
from inverter_gym._plant.lcl.period import advance, advance_simple, advance_whole
from inverter_gym._plant.reward import score
from inverter_gym._plant.sensors import measure
from inverter_gym._support.jit import helper, inline, kernel
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE

# What `step` does with an environment.
STEP, STEP_OR_RESTART, RESTART_ENDED, OBSERVE = range(4)

_BLOCK = 32


@helper
def _advance_simple(
    p: Record, units: np.ndarray, phases: np.ndarray, maps: np.ndarray, commands: np.ndarray, watched: bool
) -> None:
    counted = watched or p.switching_weight > 0.0 or p.current_limit < np.inf
    for n in range(len(units)):
        u_dc = link_voltage(p, units[n], 0.5)
        for k in range(3):
            advance_simple(phases[n, k], maps[n, np.uint64(k * p.bank_stride)], u_dc, commands[n, k], counted)


@helper
def _advance_general(
    p: Record,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    maps: np.ndarray,
    queues: np.ndarray,
    commands: np.ndarray,
) -> None:
    for n in range(len(units)):
        u_dc = link_voltage(p, units[n], 0.5)
        for k in range(3):
            bank = np.uint64(k * p.bank_stride)
            phases[n, k].command = commands[n, k]
            older, newer = enqueue(queues[n], k, commands[n, k])
            phase, network = phases[n, k], networks[n, bank]
            whole = p.whole_periods != 0 and not np.isnan(newer)
            if not (whole and advance_whole(p, phase, network, maps[n, bank], u_dc, newer)):
                advance(p, phase, network, maps[n, bank], u_dc, older, newer)


@inline
def _tick(unit: Record) -> None:
    unit.step += 1
    unit.noise_stream += np.uint64(4) * STRIDE
    unit.sin, unit.cos = (
        unit.sin * unit.turn_cos + unit.cos * unit.turn_sin,
        unit.cos * unit.turn_cos - unit.sin * unit.turn_sin,
    )


@kernel
def step(
    params: np.ndarray,
    events: np.ndarray,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    maps: np.ndarray,
    queues: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    truths: np.ndarray,
    task: int,
    commands: np.ndarray,
) -> int:
    """Advance or restart each environment as `task` says, and return how many episodes ended.

    commands (n, 3) holds gates or duties. observations (n, 36), rewards (n,) and truths (n, 21 or 0)
    are outputs; RESTART_ENDED only observes the environments that are still running.
    """
    p = params[0]
    stepping, restarting = task <= STEP_OR_RESTART, STEP_OR_RESTART <= task <= RESTART_ENDED
    endings = 0
    # Tight passes over a block that stays in cache are faster than one long loop body.
    for first in range(0, len(units), _BLOCK):
        rows = slice(first, first + _BLOCK)
        if not stepping:
            pass
        elif p.simple:
            _advance_simple(p, units[rows], phases[rows], maps[rows], commands[rows], truths.shape[1] > 0)
        else:
            _advance_general(
                p, units[rows], phases[rows], networks[rows], maps[rows], queues[rows], commands[rows]
            )
        for n in range(first, min(first + _BLOCK, len(units))):
            row = np.uint64(n)
            unit = units[row]
            if unit.ended != 0 and restarting:
                begin_episode(p, unit, phases[row], networks[row], queues[row])
            elif stepping:
                _tick(unit)
            if unit.step == unit.next_event:
                apply_events(p, events, unit, phases[row], networks[row], maps[row])
        measure(p, units[rows], phases[rows], networks[rows], observations[rows], truths[rows])
        if stepping:
            endings += score(p, units[rows], phases[rows], rewards[rows])
    return endings


@kernel
def gates_from_modes(modes: np.ndarray, gates: np.ndarray) -> bool:
    """Turn modes 0, 1, 2 into gates +1, -1, 0, both flat; False if any mode is something else."""
    valid = True
    for index in range(len(modes)):
        mode = modes[index]
        valid &= (mode >= 0) & (mode <= 2)
        gates[index] = (1.0 if mode == 0 else 0.0) - (1.0 if mode == 1 else 0.0)
    return valid
