"""A recurrent policy as one program. A test holds it equal to its twin in torch, `_training/recurrent.py`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverter_agents._features import plain_inputs
from inverter_agents._features.plain_inputs import MEMORY_BOUND, Blueprint
from inverter_agents._features.view import Measured, gate_of_mode, gates_of_vector
from inverter_agents._programs.decision import answers, best, finite, measurements
from inverter_agents._programs.guard import guard, guard_memory
from inverter_agents._programs.symbols import Program, Value, clip, flat, least, most, where
from inverter_gym._internal import stand_ins_for
from inverter_gym.control import Nominal


class _Memory(NamedTuple):
    """Of one phase."""

    network: Sequence[Value]
    stand_ins: Sequence[Value]
    guard: Sequence[Value]
    carrier: Sequence[Value]  # its count, if there is a carrier. All phases hold the same


def recurring(
    blueprint: Blueprint, shortcut: np.ndarray, nominal: Nominal, limit: float | None, exploring: bool = False
) -> Program:
    """From "measured" and "memory" to the next "memory", "guarded", and "modes" or "duties" and "enabled".

    One network serves each phase, with the linear `shortcut` beside it. It works as if the phase's reference
    were positive, since the circuit answers opposite actions in the opposite way. `limit` is the guard's.

    A value that is not finite turns all switches off, and the memory starts afresh; the carrier's count goes
    on. `exploring` adds an input "noise" on the scores, and the outputs "inputs", "sides" and "choices".
    """
    program, heads = Program(), blueprint.heads
    stand_ins = stand_ins_for("a learned policy", nominal, blueprint.sensors)
    sizes = [len(shortcut) - heads, stand_ins.memory, guard_memory(nominal) if limit else 0]
    sensed = measurements(program, nominal)
    rows = program.input("memory", 3, sum(sizes) + blueprint.gives_duties)
    memory = [_Memory(*map(list, np.split(np.array(row), np.cumsum(sizes)))) for row in rows]
    filled, history = stand_ins([each._asdict() for each in sensed], [own.stand_ins for own in memory])
    measured = [Measured(**each) for each in filled]

    sides = [where(each.v_ref, 1.0, -1.0) for each in measured]
    has_link = "u_dc" in blueprint.sensors
    link = most(measured[0].u_dc / blueprint.u_dc, plain_inputs.LEAST_LINK) if has_link else 1.0
    position, count = carrier(nominal, *memory[0].carrier) if blueprint.gives_duties else (0.0, [])
    inputs = []
    for side, own, *signals in zip(
        sides, memory, *plain_inputs.signals(blueprint, measured).values(), strict=True
    ):
        seen = signals if blueprint.gives_duties else map(plain_inputs.bounded, signals)
        context = plain_inputs.context(blueprint, position, link, side).values()
        inputs.append([side * value for value in (*seen, *context, *own.network)])
    outputs, program.shortcut = program.network(inputs, len(shortcut)), shortcut

    extras: dict[str, list[Value]] = {}
    if blueprint.gives_duties:
        actions = _duties(blueprint, measured, sides, link, outputs)
    else:
        choices = _choices(blueprint, sides, outputs, program if exploring else None)
        actions = _gates(choices)
        extras = {"inputs": flat(inputs), "sides": sides, "choices": choices} if exploring else {}
    guarded, watched = 0.0, [list[Value]()] * 3
    if limit:
        actions, guarded, watched = guard(nominal, limit, sensed, [own.guard for own in memory], actions)

    # Clipping may hide a NaN, so the values are tested before it.
    sound = finite([*flat(sensed), *flat(outputs), *flat(history), *flat(watched)])
    following = []
    for side, own, past, watch in zip(sides, outputs, history, watched, strict=True):
        kept = [side * clip(value, -MEMORY_BOUND, MEMORY_BOUND) for value in own[heads:]]
        following += [*(where(sound, value, 0.0) for value in (*kept, *past, *watch)), *count]
    given = answers(nominal, sensed, actions, sound)
    return program.finish(**given, memory=following, guarded=[guarded], **extras)


def carrier(nominal: Nominal, count: Value) -> tuple[Value, list[Value]]:
    """The share of its period that the carrier has run, and the memory that holds its next count."""
    rise, period = plain_inputs.carrier_ratio(nominal).as_integer_ratio()
    counted = count + rise
    return count / period, [where(counted - (period - 0.5), counted - period, counted)]


def _duties(
    blueprint: Blueprint,
    measured: Sequence[Measured],
    sides: Sequence[Value],
    link: Value,
    outputs: Sequence[Sequence[Value]],
) -> list[Value]:
    duties = []
    for each, side, own, holding in zip(
        measured, sides, outputs, plain_inputs.holding_duties(blueprint, measured), strict=True
    ):
        duty = abs(each.v_ref) / blueprint.u_dc + own[0]
        if blueprint.current_limit:
            low, high = (side * holding + plain_inputs.BOUND_GAIN * shift for shift in own[1:3])
            duty = clip(duty, low - blueprint.bound_width, high + blueprint.bound_width)
        duties.append(side * duty / link)
    a, b, c = duties
    centre = 0.5 * (most(most(a, b), c) + least(least(a, b), c)) if blueprint.three_wire else 0.0
    return [clip(duty - centre, -1.0, 1.0) for duty in duties]


def _choices(
    blueprint: Blueprint, sides: Sequence[Value], outputs: Sequence[Sequence[Value]], noisy: Program | None
) -> list[Value]:
    """Each phase's mode, or on three wires one voltage vector."""
    scores = [
        [where(side, own[upright], own[turned]) for upright, turned in sources.T]
        for side, own, sources in zip(
            sides, outputs, plain_inputs.score_sources(blueprint.three_wire), strict=True
        )
    ]
    if blueprint.three_wire:
        scores = [[sum(opinions) for opinions in zip(*scores, strict=True)]]
    if noisy is not None:
        scores = (np.array(scores) + np.array(noisy.input("noise", len(scores), blueprint.heads))).tolist()
    return list(map(best, scores))


def _gates(choices: Sequence[Value]) -> list[Value]:
    return list(map(gate_of_mode, choices)) if len(choices) == 3 else gates_of_vector(choices[0], 2)
