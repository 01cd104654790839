"""From a whole episode's actions to the instants at which each switch of a leg changes, as the manual words it.

Times count control periods. The switches are those of a neutral-point-clamped leg, from top to bottom.
A two-level leg is one whose upper two move as one, as do its lower two.
"""

from itertools import pairwise

import numpy as np

SWITCHES = {1: (1, 1, 0, 0), 0: (0, 1, 1, 0), -1: (0, 0, 1, 1), None: (0, 0, 0, 0)}  # for each level
DIGITS = 9  # instants that agree to these are one


def _switch_levels(actions, three_levels):
    level = None
    for step, action in enumerate(actions):
        wanted = (1, -1, 0 if three_levels else None)[action]
        level = 0 if three_levels and {level, wanted} == {1, -1} else wanted
        yield step, level


def _compare(duty, carrier, three_levels):
    """The level for a carrier between 0 and 1. On three levels a second one runs below it, from -1 to 0."""
    if three_levels:
        return int(duty > carrier) - int(duty < carrier - 1)
    return 1 if duty > 2 * carrier - 1 else -1


def _duty_levels(duties, three_levels, half_carrier):
    level = None
    for half in range(int(np.ceil(round(len(duties) / half_carrier, DIGITS)))):
        duty, falling = float(duties[int(round(half * half_carrier, DIGITS))]), half % 2 == 0
        height = duty % 1 if three_levels else (1 + duty) / 2  # at which the carrier meets the duty
        pieces = []
        for start, end in pairwise(sorted({0, 1 - height if falling else height, 1})):
            middle = (start + end) / 2
            pieces.append((start, _compare(duty, 1 - middle if falling else middle, three_levels)))
        if three_levels and {level, pieces[0][1]} == {1, -1}:
            pieces = [(0, 0)]
        level = pieces[-1][1]
        yield from (((half + start) * half_carrier, each) for start, each in pieces)


def commands(settings, actions):
    """One leg's changes of level as (time, level), after the modulator, the rail-to-rail rule and the delay."""
    rate, three_levels = settings["control_rate"], settings["levels"] == 3
    if settings["action"] == "duty":
        levels = _duty_levels(actions, three_levels, rate / settings["carrier_frequency"] / 2)
    else:
        levels = _switch_levels(actions, three_levels)
    changes = [(0, None)]
    for time, level in levels:
        if level != changes[-1][1]:
            changes.append((round(time + settings["delay"] * rate, DIGITS), level))
    return changes


def switch_states(settings, actions):
    """One leg's (time, SWITCHES) with the dead time. Of those at the same time, the last holds."""
    changes = [*commands(settings, actions), (np.inf, None)]
    states = [(0, SWITCHES[None])]
    for (_, before), (time, level), (until, _) in zip(changes, changes[1:], changes[2:], strict=False):
        stay_on = tuple(on & wanted for on, wanted in zip(states[-1][1], SWITCHES[level], strict=True))
        states.append((time, stay_on))
        wait = 0 if before is None else settings["dead_time"] * settings["control_rate"]
        if time + wait < until:
            states.append((round(time + wait, DIGITS), SWITCHES[level]))
    return states


def turn_ons(settings, actions):
    """How many devices of one leg are told to turn on in each period, on a grid or with three levels.

    A two-level leg's switch that comes back after both were off counts twice, as the other's diode stood in.
    """
    counts, last_on = np.zeros(len(actions)), None
    for (_, before), (time, level) in pairwise(commands(settings, actions)):
        if time >= len(actions) or level is None:
            continue
        if settings["levels"] == 3:
            counts[int(time)] += np.greater(SWITCHES[level], SWITCHES[before]).sum()
        else:
            counts[int(time)] += 2 if level == last_on else 1
        last_on = level
    return counts
