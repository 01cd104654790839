"""The current guard's formula."""

import math
from collections.abc import Sequence

from inverter_agents._features.view import Measured, rail
from inverter_agents._programs.symbols import Value, clip, most, where
from inverter_gym.control import Nominal

_MARGIN, _NOISE_REACH = 0.01, 3.0  # of the limit, and in standard deviations


def guard_memory(nominal: Nominal) -> int:
    """How many commands before the last are still to act, on each phase."""
    steps, rest = nominal.delay_in_steps
    return max(steps + bool(rest) - 1, 0)


def guard(
    nominal: Nominal,
    limit: float,
    measured: Sequence[Measured],
    older: Sequence[Sequence[Value]],
    gates: Sequence[Value],
) -> tuple[list[Value], Value, list[list[Value]]]:
    """Gates that keep |i1| within the limit, 1 if they differ from those asked for, and the next `older`.

    It predicts with the least L1 that the spread allows. On four wires a leg at fault is turned off, so
    that a diode takes its current down. On three, each leg is turned against its own current.
    """
    circuit, (steps, rest) = nominal.circuit, nominal.delay_in_steps
    queues = [[each.last, *own] for each, own in zip(measured, older, strict=True)]
    pending = [
        ([queue[age] for queue in queues], rest if age == steps else nominal.dt)
        for age in reversed(range(steps + bool(rest)))
    ]
    per_henry = 1.0 / (circuit.l1 * (1.0 - nominal.spread.l1))
    currents, voltages = [each.i1 for each in measured], [each.v_c for each in measured]
    for index, (commands, span) in enumerate([*pending, (gates, nominal.dt)]):
        rises = [
            (current - each.i2) * (span / circuit.c) for current, each in zip(currents, measured, strict=True)
        ]
        drives = [
            rail(gate, current) * each.u_dc - voltage - 0.5 * rise
            for gate, current, each, voltage, rise in zip(
                commands, currents, measured, voltages, rises, strict=True
            )
        ]
        star = sum(drives) * (nominal.three_wire / 3)
        for k in range(3):
            end = currents[k] + (drives[k] - star) * (span * per_henry)
            if not nominal.three_wire and index < len(pending):  # a diode's current stops at zero
                dying = where(end * currents[k], end, 0.0) * (nominal.off_mode == "diodes")
                end = where(abs(commands[k]), end, dying)
            currents[k], voltages[k] = end, voltages[k] + rises[k]

    dead = 2 * circuit.u_dc * nominal.dead_time * per_henry * nominal.three_wire
    allowed = (
        (1 - _MARGIN) * limit - _NOISE_REACH * nominal.noise.current - dead if limit < math.inf else limit
    )
    if nominal.three_wire:
        excess = most(most(abs(currents[0]), abs(currents[1])), abs(currents[2])) - allowed
        safe = [
            where(excess, where(current, -1.0, 1.0), gate)
            for gate, current in zip(gates, currents, strict=True)
        ]
    else:
        safe = [
            where(gate * current - allowed, 0.0, gate) for gate, current in zip(gates, currents, strict=True)
        ]
    acted = clip(sum(abs(new - old) for new, old in zip(safe, gates, strict=True)), 0.0, 1.0)
    return safe, acted, [queue[:-1] for queue in queues]
