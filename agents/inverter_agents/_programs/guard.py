"""The current guard's formula."""

import math
from collections.abc import Sequence

from inverter_agents._features.view import Measured, rail
from inverter_agents._programs.headroom import (
    MARGIN,
    NOISE_REACH,
    Bounds,
    Watch,
    commands_kept,
    drive_bounds,
    less_mean,
)
from inverter_agents._programs.symbols import Value, clip, least, most, where
from inverter_gym.control import Nominal, UnsupportedCircuit

_WATCHED = len(Watch._fields)


def predictable(nominal: Nominal) -> bool:
    """Whether one prediction of i1 will do: for switch states, with a linear L1 and sensors that tell all."""
    blind = {"i2", "u_dc"} & set(nominal.sensors.missing)
    rough = nominal.saturation or nominal.spread.delay or nominal.spread.l_line or not nominal.sensors.exact
    return nominal.action == "switches" and not (blind or rough)


def require_guardable(nominal: Nominal, anticipate: bool = False) -> None:
    """The formula knows two-level legs and a capacitor. Its allowance for faults reads v_ref."""
    if nominal.levels == 3:
        lack = "three-level legs"
    elif not nominal.circuit.c:
        lack = "an L filter"
    elif nominal.grid and (anticipate or not predictable(nominal)):
        lack = "a grid with duties, anticipate, saturation, imperfect sensors or a spread of delay or line"
    else:
        return
    raise UnsupportedCircuit(
        f"the current guard is not made for {lack}; imitation-grid and its kin from `train` have a guard of "
        "their own, which takes current_limit"
    )


def guard_memory(nominal: Nominal, anticipate: bool = False) -> int:
    """For each phase: any `Watch`, and the commands before the last that are still to act."""
    if anticipate or not predictable(nominal):
        return _WATCHED + commands_kept(nominal)
    steps, rest = nominal.delay_in_steps
    return max(steps + bool(rest) - 1, 0)


def guard(
    nominal: Nominal,
    limit: float,
    measured: Sequence[Measured],
    memory: Sequence[Sequence[Value]],
    asked: Sequence[Value],
    anticipate: bool = False,
) -> tuple[list[Value], Value, list[list[Value]]]:
    """Gates or duties that keep |i1| within the limit, 1 if it changed any, and the next memory."""
    if predictable(nominal) and not anticipate:
        safe, following = _predicted_gates(nominal, limit, measured, memory, asked)
    else:
        queues = [[each.last, *own[_WATCHED:]] for each, own in zip(measured, memory, strict=True)]
        watches = [Watch(*own[:_WATCHED]) for own in memory]
        bounds, watches = drive_bounds(nominal, limit, measured, queues, watches, anticipate)
        if nominal.action == "duty":
            safe = _bounded_duties(nominal, bounds, asked)
        else:
            safe = _bounded_gates(nominal, bounds, measured, asked)
        following = [[*watch, *queue[:-1]] for watch, queue in zip(watches, queues, strict=True)]
    changes = sum(abs(new - old) for new, old in zip(safe, asked, strict=True))
    return safe, where(changes, 1.0, 0.0), following


def _excess(bounds: Sequence[Bounds], drives: Sequence[Value]) -> Value:
    """Above zero if any drive is out of its bounds."""
    a, b, c = (most(drive - high, low - drive) for drive, (low, high) in zip(drives, bounds, strict=True))
    return most(most(a, b), c)


def _reachable(bounds: Bounds, reach: float) -> Bounds:
    """Bounds that cross leave only the drive midway between them."""
    middle = 0.5 * (bounds.low + bounds.high)
    return Bounds(
        clip(least(bounds.low, middle), -reach, reach), clip(most(bounds.high, middle), -reach, reach)
    )


def _bounded_duties(nominal: Nominal, bounds: Sequence[Bounds], asked: Sequence[Value]) -> list[Value]:
    if not nominal.three_wire:
        return [clip(duty, *_reachable(own, 1.0)) for duty, own in zip(asked, bounds, strict=True)]
    wanted, within = less_mean(nominal, asked), [_reachable(own, 4 / 3) for own in bounds]
    drives = [clip(drive, *own) for drive, own in zip(wanted, within, strict=True)]
    # The drives must sum to zero, so the phases with room to spare make up for what one is denied.
    surplus = sum(drives)
    spare = [
        where(surplus, drive - low, high - drive) + 1e-6
        for drive, (low, high) in zip(drives, within, strict=True)
    ]
    a, b, c = (drive - surplus * own / sum(spare) for drive, own in zip(drives, spare, strict=True))
    centre, excess = 0.5 * (most(most(a, b), c) + least(least(a, b), c)), _excess(bounds, wanted)
    return [
        where(excess, clip(drive - centre, -1.0, 1.0), duty)
        for drive, duty in zip((a, b, c), asked, strict=True)
    ]


def _bounded_gates(
    nominal: Nominal, bounds: Sequence[Bounds], measured: Sequence[Measured], asked: Sequence[Value]
) -> list[Value]:
    """A leg at fault is turned off. On three wires each leg is turned the way that has the more room."""
    if not nominal.three_wire:
        return [
            where(where(gate, 1.0 - high, 1.0 + low), 0.0, gate)
            for gate, (low, high) in zip(asked, bounds, strict=True)
        ]
    rails = [rail(gate, each.i1) for gate, each in zip(asked, measured, strict=True)]
    excess = _excess(bounds, less_mean(nominal, rails))
    return [
        where(excess, where(low + high, 1.0, -1.0), gate)
        for gate, (low, high) in zip(asked, bounds, strict=True)
    ]


def allowed_current(nominal: Nominal, limit: float) -> float:
    """What a prediction of |i1| may reach, in A: the limit, less what noise and the dead time may add."""
    per_henry = 1.0 / (nominal.circuit.l1 * (1.0 - nominal.spread.l1))
    dead = 2 * nominal.circuit.u_dc * nominal.dead_time * per_henry * nominal.three_wire
    return (1 - MARGIN) * limit - NOISE_REACH * nominal.noise.current - dead if limit < math.inf else limit


def _predicted_gates(
    nominal: Nominal,
    limit: float,
    measured: Sequence[Measured],
    older: Sequence[Sequence[Value]],
    gates: Sequence[Value],
) -> tuple[list[Value], list[list[Value]]]:
    """Gates that keep |i1| within the limit, and the next `older` commands.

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

    allowed = allowed_current(nominal, limit)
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
    return safe, [queue[:-1] for queue in queues]
