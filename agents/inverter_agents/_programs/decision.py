"""Putting features, network and guard together into one program."""

from collections.abc import Sequence

from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.sets import FeatureSet
from inverter_agents._features.view import Measured, Terms, View, mode_of_gate
from inverter_agents._programs.guard import allowed_current, guard, guard_memory
from inverter_agents._programs.symbols import Program, Value, flat, most, where
from inverter_gym._internal import StandIns, stand_ins_for
from inverter_gym.control import Nominal

_LARGEST = 3e38  # float32's, nearly
_OVERCURRENT = 1e4  # off a choice's score, for each limit's worth by which it would pass the limit


def finite(values: Sequence[Value]) -> Value:
    """Above zero if they all are, since only then is their sum."""
    return _LARGEST - abs(sum(values))


def best(scores: Sequence[Value]) -> Value:
    """The index of the first of the greatest."""
    choice, highest = 0.0, scores[0]
    for index, score in enumerate(scores[1:], 1):
        choice, highest = where(score - highest, float(index), choice), most(highest, score)
    return choice


def answers(
    nominal: Nominal, measured: Sequence[Measured], actions: Sequence[Value], sound: Value
) -> dict[str, list[Value]]:
    """A program's outputs for these duties or gates. Unless `sound` is above zero, all switches are off.

    Only two-level legs have a mode for that. The others have the output "enabled".
    """
    enabled = {"enabled": [where(sound, 1.0, 0.0)]}
    if nominal.action == "duty":
        return {"duties": [where(sound, duty, 0.0) for duty in actions]} | enabled
    if nominal.levels == 3:  # as in the plant, the way from rail to rail leads through the midpoint
        actions = [where(-gate * each.last, 0.0, gate) for gate, each in zip(actions, measured, strict=True)]
    modes = {"modes": [where(sound, mode_of_gate(gate), 2.0) for gate in actions]}
    return modes | enabled if nominal.levels == 3 else modes


def _order(features: FeatureSet, view: View) -> list[Value]:
    """For each group and each of its choices: the mode, or the voltage vector, that this stands for now."""
    modes = [
        list(map(mode_of_gate, view.gates([float(choice)] * features.groups)))
        for choice in range(features.choices)
    ]
    if features.groups == 3:
        return flat(zip(*modes, strict=True))
    return [features.levels**2 * a + features.levels * b + c for a, b, c in modes]


def _penalties(terms: Terms, nominal: Nominal, limit: float | None) -> list[Value]:
    """What each choice loses of its score on a grid: for switching, and for passing the guard's `limit`."""
    if not limit:
        return terms.charges
    allowed = allowed_current(nominal, limit)
    return [
        charge + most(peak - allowed, 0.0) * (_OVERCURRENT / limit)
        for charge, peak in zip(terms.charges, terms.peaks, strict=True)
    ]


def _rows(view: View, nominal: Nominal, limit: float | None) -> list[Value]:
    """What training is shown: each group's features, and then any penalties."""
    return flat(view.features) + (_penalties(view.terms, nominal, limit) if view.terms else [])


def _less(scores: Sequence[Value], penalties: Sequence[Value]) -> list[Value]:
    return [score - penalty for score, penalty in zip(scores, penalties, strict=True)]


def measurements(
    program: Program, nominal: Nominal, read: Sequence[str] = Measured._fields
) -> list[Measured]:
    """The inputs of missing sensors are never read, nor the fields that `read` leaves out."""
    unread = [name for name in Measured._fields if name in nominal.sensors.missing or name not in read]
    absent = dict.fromkeys(unread, 0.0)
    return [Measured(*row)._replace(**absent) for row in program.input("measured", 3, MEASUREMENTS)]


def _stand_ins(features: FeatureSet, nominal: Nominal) -> StandIns:
    return stand_ins_for("a learned policy", nominal, features.needed_sensors(nominal))


def _view(
    features: FeatureSet,
    nominal: Nominal,
    constants: dict[str, float],
    measured: Sequence[Measured],
    memory: Sequence[Sequence[Value]],
) -> View:
    """With stand-ins for missing sensors. Their memory follows the features' own."""
    filled, kept = _stand_ins(features, nominal)(
        [each._asdict() for each in measured], [own[features.memory :] for own in memory]
    )
    view = features.view(
        nominal, constants, [Measured(**each) for each in filled], [own[: features.memory] for own in memory]
    )
    return view._replace(memory=[[*own, *extra] for own, extra in zip(view.memory, kept, strict=True)])


def featurising(features: FeatureSet, nominal: Nominal, constants: dict[str, float]) -> Program:
    """From "measured" and "memory" to "features", "order" and the next "memory"."""
    program = Program()
    measured = measurements(program, nominal, features.fields_read(nominal))
    memory = program.input("memory", 3, memory_size(features, nominal, None))
    view = _view(features, nominal, constants, measured, memory)
    rows = _rows(view, nominal, nominal.current_limit)
    return program.finish(features=rows, order=_order(features, view), memory=flat(view.memory))


def memory_size(features: FeatureSet, nominal: Nominal, limit: float | None) -> int:
    watched = guard_memory(nominal) if limit and not features.on_grid else 0
    return features.memory + _stand_ins(features, nominal).memory + watched


def deciding(
    features: FeatureSet,
    nominal: Nominal,
    constants: dict[str, float],
    limit: float | None,
    exploring: bool = False,
) -> Program:
    """From "measured" and "memory" to "modes", the next "memory", and "guarded": 1 if the guard acted.

    A leg whose values are not finite is turned off, and its memory starts afresh. On three wires all are,
    as `answers` says. On a grid the guard takes the best choice that stays within the limit.

    `exploring` adds an input "noise" on the scores, and the outputs "features", "choices", and "order" or on
    a grid "cost".
    """
    program = Program()
    measured, memory = (
        measurements(program, nominal, features.fields_read(nominal)),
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
    choices, guarded = list(map(best, scores)), 0.0
    if view.terms:
        choices = [best(_less(scores[0], _penalties(view.terms, nominal, limit)))]
        if limit:
            guarded = where(abs(choices[0] - best(_less(scores[0], view.terms.charges))), 1.0, 0.0)
    gates = view.gates(choices)
    if limit and not view.terms:
        gates, guarded, older = guard(nominal, limit, measured, [own[unguarded:] for own in memory], gates)
        following = [
            own + [where(test, gate, 0.0) for gate in queue]
            for own, queue, test in zip(following, older, sound, strict=True)
        ]
    if features.groups == 1:
        given = answers(nominal, measured, gates, sound[0])
    else:
        given = {
            "modes": [where(test, mode_of_gate(gate), 2.0) for test, gate in zip(sound, gates, strict=True)]
        }
    if exploring:
        given |= {"features": _rows(view, nominal, limit), "choices": choices}
        given |= {"cost": [view.terms.cost]} if view.terms else {"order": _order(features, view)}
    return program.finish(**given, memory=flat(following), guarded=[guarded])
