"""Putting features, network and guard together into one program."""

from collections.abc import Sequence

from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.sets import FeatureSet
from inverter_agents._features.view import Measured, View, mode_of_gate
from inverter_agents._programs.guard import guard, guard_memory
from inverter_agents._programs.symbols import Program, Value, flat, most, where
from inverter_gym._internal import StandIns, stand_ins_for
from inverter_gym.control import Nominal

_LARGEST = 3e38  # float32's, nearly


def finite(values: Sequence[Value]) -> Value:
    """Above zero if they all are, since only then is their sum."""
    return _LARGEST - abs(sum(values))


def best(scores: Sequence[Value]) -> Value:
    """The index of the first of the greatest."""
    choice, highest = 0.0, scores[0]
    for index, score in enumerate(scores[1:], 1):
        choice, highest = where(score - highest, float(index), choice), most(highest, score)
    return choice


def _order(features: FeatureSet, view: View) -> list[Value]:
    """For each group and each of its choices: the mode, or the voltage vector, that this stands for now."""
    modes = [
        list(map(mode_of_gate, view.gates([float(choice)] * features.groups)))
        for choice in range(features.choices)
    ]
    return (
        flat(zip(*modes, strict=True)) if features.groups == 3 else [4 * a + 2 * b + c for a, b, c in modes]
    )


def measurements(program: Program, nominal: Nominal) -> list[Measured]:
    """The inputs of missing sensors are never read."""
    absent = dict.fromkeys(nominal.sensors.missing, 0.0)
    return [Measured(*row)._replace(**absent) for row in program.input("measured", 3, MEASUREMENTS)]


def _stand_ins(nominal: Nominal) -> StandIns:
    return stand_ins_for("a learned policy", nominal, nominal.sensors.missing)  # the features read them all


def _view(
    features: FeatureSet,
    nominal: Nominal,
    constants: dict[str, float],
    measured: Sequence[Measured],
    memory: Sequence[Sequence[Value]],
) -> View:
    """With stand-ins for missing sensors. Their memory follows the features' own."""
    filled, kept = _stand_ins(nominal)(
        [each._asdict() for each in measured], [own[features.memory :] for own in memory]
    )
    view = features.view(
        nominal, constants, [Measured(**each) for each in filled], [own[: features.memory] for own in memory]
    )
    return view._replace(memory=[[*own, *extra] for own, extra in zip(view.memory, kept, strict=True)])


def featurising(features: FeatureSet, nominal: Nominal, constants: dict[str, float]) -> Program:
    """From "measured" and "memory" to "features", "order" and the next "memory"."""
    program = Program()
    measured = measurements(program, nominal)
    memory = program.input("memory", 3, memory_size(features, nominal, None))
    view = _view(features, nominal, constants, measured, memory)
    return program.finish(
        features=flat(view.features), order=_order(features, view), memory=flat(view.memory)
    )


def memory_size(features: FeatureSet, nominal: Nominal, limit: float | None) -> int:
    return features.memory + _stand_ins(nominal).memory + (guard_memory(nominal) if limit else 0)


def deciding(
    features: FeatureSet,
    nominal: Nominal,
    constants: dict[str, float],
    limit: float | None,
    exploring: bool = False,
) -> Program:
    """From "measured" and "memory" to "modes", the next "memory", and "guarded": 1 if the guard acted.

    A leg whose values are not finite is turned off, and its memory starts afresh. On three wires all are.
    `exploring` adds an input "noise" on the scores, and the outputs "features", "order" and "choices".
    """
    program = Program()
    measured, memory = (
        measurements(program, nominal),
        program.input("memory", 3, memory_size(features, nominal, limit)),
    )
    unguarded = memory_size(features, nominal, None)
    view = _view(features, nominal, constants, measured, [own[:unguarded] for own in memory])
    # Sums of squares in the memory overflow before all else.
    totals = [sum(each) + sum(own) for each, own in zip(measured, view.memory, strict=True)]
    sound = [finite(totals if features.groups == 1 else [total]) for total in totals]
    following = [
        [where(test, value, 0.0) for value in own] for test, own in zip(sound, view.memory, strict=True)
    ]

    scores: list[list[Value]] = program.network(view.features, features.choices)
    if exploring:
        noise = program.input("noise", features.groups, features.choices)
        scores = [
            [score + extra for score, extra in zip(*each, strict=True)]
            for each in zip(scores, noise, strict=True)
        ]
    choices = list(map(best, scores))
    gates, guarded = view.gates(choices), 0.0
    if limit:
        gates, guarded, older = guard(nominal, limit, measured, [own[unguarded:] for own in memory], gates)
        following = [
            own + [where(test, gate, 0.0) for gate in queue]
            for own, queue, test in zip(following, older, sound, strict=True)
        ]
    modes = [where(test, mode_of_gate(gate), 2.0) for test, gate in zip(sound, gates, strict=True)]
    extras = (
        {"features": flat(view.features), "order": _order(features, view), "choices": choices}
        if exploring
        else {}
    )
    return program.finish(modes=modes, memory=flat(following), guarded=[guarded], **extras)
