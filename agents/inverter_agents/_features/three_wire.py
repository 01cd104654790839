"""The `universal-three-wire` feature set. Policy files name it, so it may never change.

The phases are sorted by their references and mirrored so that the middle one is positive. That folds the
twelve sectors of a cycle into one. A quantity is then its highest phase less its lowest, and its middle one.
"""

from collections.abc import Sequence

from inverter_agents._features.observer import OBSERVER_MEMORY, Scales, observe
from inverter_agents._features.view import Measured, View, squash
from inverter_agents._programs.symbols import Value, clip, where
from inverter_gym.control import Nominal

FEATURES, MEMORY = 20, OBSERVER_MEMORY + 1


def view(nominal: Nominal, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> View:
    k, circuit = Scales(nominal), nominal.circuit
    xs = observe(k, measured, [own[:OBSERVER_MEMORY] for own in memory])
    a, b, c = (x.v_ref for x in xs)
    ab, ac, bc = (where(difference, 0.5, -0.5) for difference in (a - b, a - c, b - c))
    ranks = (ab + ac, bc - ab, 0.0 - ac - bc)  # 1 for the highest, -1 for the lowest
    is_middle = [1.0 - abs(rank) for rank in ranks]
    flip = where(sum(weight * x.v_ref for weight, x in zip(is_middle, xs, strict=True)), 1.0, -1.0)
    middle = [flip * (weight - 1 / 3) for weight in is_middle]  # less the mean, which no controller moves

    def folded(values: Sequence[Value], unit: Value) -> list[Value]:
        return [
            sum(w * value for w, value in zip(weights, values, strict=True)) * unit
            for weights in (ranks, middle)
        ]

    link = clip(measured[0].u_dc * (1 / circuit.u_dc), 0.1, 10.0)
    per_ampere = 3.0 / (link * k.ampere * sum(x.l1_gain for x in xs))
    per_volt = per_ampere * (3 * circuit.c / k.dt) / sum(x.c_gain for x in xs)
    drops = [m.v_out - m.v_c if circuit.l2 else 0.0 for m in measured]
    error = folded([x.v_c + drop - x.v_ref for x, drop in zip(xs, drops, strict=True)], per_volt)
    current = folded([x.i1 - x.i2 - x.dv_ref * circuit.c / x.c_gain for x in xs], per_ampere)
    drawn, growth = folded([x.i2 for x in xs], per_ampere), folded([x.i2_change for x in xs], per_ampere)
    reference = folded([x.v_ref for x in xs], 1.0)
    level = folded([m.v_load for m in measured], 1.0)[0]

    # Where a bridge last began to conduct.
    onset, was_conducting = memory[0][-1], memory[1][-1]
    conducting = where(drawn[0] - 7 * k.ampere_noise / k.ampere, 1.0, 0.0)
    onset = where(conducting - was_conducting, level, onset)
    features = [
        *(clip(scale * each, -6.0, 6.0) for each, scale in zip(error, (1.2, 2.0), strict=True)),
        *(4.0 * squash(0.05 * each) for each in error),
        *(clip(scale * each, -6.0, 6.0) for each, scale in zip(current, (1.2, 2.0), strict=True)),
        *(4.0 * squash(0.1 * each) for each in current),
        reference[0] / link * (3 / circuit.u_dc) - 3.5,
        reference[1] / link * (6 / circuit.u_dc) - 1.0,
        *folded([m.last for m in measured], 1.0),
        flip * sum(m.last for m in measured) * 0.5,
        3.0 * squash(0.3 * drawn[0]),
        2.0 * squash(drawn[1]),
        *(clip(3.0 * each, -4.0, 4.0) for each in growth),
        2.0 * squash(0.2 * (reference[0] - where(conducting, level, onset)) * per_volt),
        clip(folded([x.dv_ref for x in xs], per_volt)[0] * k.dt, -3.0, 3.0),
        3.0 * k.line_coupling - 2.0,
    ]

    def gates(choices: Sequence[Value]) -> list[Value]:
        left, bits = choices[0], []
        for weight in (4.0, 2.0, 1.0):  # of the highest, middle and lowest phase, as in `Discrete(8)`
            bits.append(where(left - (weight - 0.5), -1.0, 1.0))
            left = left - (0.5 * weight) * (1.0 - bits[-1])
        high, low = where(flip, bits[0], -bits[2]), where(flip, bits[2], -bits[0])
        return [where(rank, high, where(-rank, low, flip * bits[1])) for rank in ranks]

    own = (onset, conducting, 0.0)
    return View([features], [[*x.memory, extra] for x, extra in zip(xs, own, strict=True)], gates)
