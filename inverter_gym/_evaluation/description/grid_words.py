"""A grid in words."""

from inverter_gym._config.grid import Fault, Grid, Range, Step
from inverter_gym._evaluation.description.values import span


def grid_in_words(grid: Grid) -> list[str]:
    ratio = grid.short_circuit_ratio
    strength = f"a short-circuit ratio of {_plain(ratio)}" if ratio else "stiff behind the line"
    harmonics = [f"{_plain(shares, 100)}% of order {order}" for order, shares in grid.harmonics]
    first = Step((0.0, 0.0), grid.power, grid.reactive_power)
    chance = f", with a chance of 1 in {len(grid.faults)}," if len(grid.faults) > 1 else ""
    return [
        ", ".join([strength, *harmonics]),
        *map(_step, (first, *grid.steps)),
        *(f"a fault{chance} {_fault(fault)}" for fault in grid.faults),
    ]


def _plain(ends: Range, factor: float = 1.0) -> str:
    return " to ".join(dict.fromkeys(f"{factor * end:g}" for end in ends))


def _step(step: Step) -> str:
    changes = [
        step.power and span(*step.power, "W"),
        step.reactive_power and span(*step.reactive_power, "var"),
        step.frequency and span(*step.frequency, "Hz"),
        step.voltage and f"{_plain(step.voltage, 100)}% of the voltage",
        step.jump and f"a jump of {_plain(step.jump)}°",
    ]
    return f"from {span(*step.time, 's')}: {', '.join(filter(None, changes)) or 'no change'}"


def _fault(fault: Fault) -> str:
    changes = [f"{_plain(fault.voltage, 100)}% left on {fault.phases}"] * (fault.voltage != (1.0, 1.0))
    changes += [f"a jump of {_plain(fault.jump)}°"] * any(fault.jump)
    when = f"from {span(*fault.time, 's')} for {span(*fault.duration, 's')}"
    return f"{when}, {' and '.join(changes) or 'no change'}"
