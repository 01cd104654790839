"""A Stable-Baselines3 model's decision as a program: the observation, its wrappers, and the action."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverter_agents._features.plain_inputs import triangles
from inverter_agents._features.view import Measured, gate_of_mode, gates_of_vector, squash
from inverter_agents._programs.decision import answers, best, finite, measurements
from inverter_agents._programs.guard import guard, guard_memory
from inverter_agents._programs.recurrent import carrier
from inverter_agents._programs.symbols import Program, Value, clip, flat, where
from inverter_gym._internal import layout
from inverter_gym.control import Nominal

_SINE_TERMS = 6  # of its series, which are then within 1e-7 over a quarter turn


class Normaliser(NamedTuple):
    """`VecNormalize`'s (x − mean) · scale, clipped to ±bound."""

    mean: list[float]
    scale: list[float]
    bound: float

    def __call__(self, values: Sequence[Value]) -> list[Value]:
        return [
            clip((value - mean) * scale, -self.bound, self.bound)
            for value, mean, scale in zip(values, self.mean, self.scale, strict=True)
        ]


class Inputs(NamedTuple):
    """What a model is shown: `frames` observations in `units` (12,), of one phase or of all three."""

    units: np.ndarray
    per_phase: bool
    carrier: bool
    frames: int
    normaliser: Normaliser | None


def model_program(
    inputs: Inputs, outputs: int, bound: float, nominal: Nominal, limit: float | None
) -> Program:
    """As `Exportable` describes it, for a network with so many outputs. Duties are clipped to ±`bound`.

    A value that is not finite turns all switches off, and the memory starts afresh; the carrier's count
    goes on.
    """
    program = Program()
    measured = measurements(program, nominal)
    groups, width = (3, layout.BLOCK) if inputs.per_phase else (1, layout.OBSERVATION + 2 * inputs.carrier)
    past, watched = groups * width * (inputs.frames - 1), 3 * guard_memory(nominal) if limit else 0
    memory = flat(program.input("memory", 3, math.ceil((past + watched + inputs.carrier) / 3)))

    blocks = [_block(each, inputs.units.tolist(), nominal) for each in measured]
    entries, count = _carrier(nominal, memory[past + watched]) if inputs.carrier else ([], [])
    frames = blocks if inputs.per_phase else [flat(blocks) + entries]
    stacks, features = [], []
    for frame, earlier in zip(frames, _rows(memory[:past], groups), strict=True):
        stack, seen = _stacked(frame, earlier, inputs.normaliser)
        stacks += stack[width:]
        features.append(seen)
    scores = program.network(features, outputs)

    gives_duties = nominal.action == "duty"
    actions = [clip(score, -bound, bound) for score in scores[0]] if gives_duties else _gates(scores)
    guarded, watches = 0.0, list[list[Value]]()
    if limit:
        actions, guarded, watches = guard(
            nominal, limit, measured, _rows(memory[past:][:watched], 3), actions
        )

    sound = finite([*flat(measured), *flat(scores), *flat(watches)])
    following = [*(where(sound, value, 0.0) for value in stacks + flat(watches)), *count]
    given = answers(nominal, measured, actions, sound)
    padding = [0.0] * (len(memory) - len(following))
    return program.finish(**given, memory=following + padding, guarded=[guarded])


def _rows(values: Sequence[Value], count: int) -> list[Sequence[Value]]:
    size = len(values) // count
    return [values[row * size : (row + 1) * size] for row in range(count)]


def _block(phase: Measured, units: list[float], nominal: Nominal) -> list[Value]:
    """One phase's part of the observation. The entries that need a missing sensor or capacitor read 0."""
    missing, bound = nominal.sensors.missing, layout.OBSERVATION_BOUND
    if nominal.grid:
        has_capacitor = nominal.circuit.c > 0
        phase = phase if has_capacitor else phase._replace(v_c=0.0)
        errors = [
            0.0 if "i2" in missing else phase.i2 - phase.i_ref,
            phase.i1 - phase.i_ref,
            phase.v_c - phase.v_out - nominal.circuit.l2 * phase.di_ref if has_capacitor else 0.0,
        ]
    else:
        errors = [
            0.0 if "v_out" in missing else phase.v_out - phase.v_ref,
            phase.v_c - phase.v_ref,
            0.0 if "i2" in missing else phase.i1 - phase.i2 - nominal.circuit.c * phase.dv_ref,
        ]
    scaled = [value * (1.0 / unit) for value, unit in zip((*phase, *errors), units, strict=True)]
    direct = [clip(value, -bound, bound) for value in scaled[: layout.FIRST_ERROR]]
    return direct + list(map(squash, scaled[layout.FIRST_ERROR :]))


def _stacked(
    frame: list[Value], earlier: Sequence[Value], normaliser: Normaliser | None
) -> tuple[list[Value], list[Value]]:
    """The frames, the newest last, and the network's inputs. The statistics may be of one frame or of all."""
    if normaliser is not None and len(normaliser.mean) == len(frame):
        stack = [*earlier, *normaliser(frame)]
        return stack, stack
    stack = [*earlier, *frame]
    return stack, stack if normaliser is None else normaliser(stack)


def _carrier(nominal: Nominal, count: Value) -> tuple[list[Value], list[Value]]:
    """The cosine and sine of its angle, as `CarrierPosition` gives them, and the next count."""
    position, following = carrier(nominal, count)
    return [_sine(each * (math.pi / 2)) for each in triangles(position)], following


def _sine(angle: Value) -> Value:
    series = 1.0
    for order in range(2 * _SINE_TERMS - 1, 1, -2):
        series = 1.0 - angle * angle * series * (1.0 / (order * (order - 1)))
    return angle * series


def _gates(scores: Sequence[Sequence[Value]]) -> list[Value]:
    """From three scores for each phase, or one for each of `DiscreteAction`'s 8 or 27 choices."""
    every = flat(scores)
    if len(every) == 9:
        return [gate_of_mode(best(own)) for own in _rows(every, 3)]
    return gates_of_vector(best(every), round(len(every) ** (1 / 3)))
