"""The scenario that a duty policy practises on: the user's, and what any product meets besides.

That is a start from rest, faults, and no load at all.
"""

import math
import warnings
from typing import Any

import numpy as np

from inverter_gym._internal import Scenario, listed_loads
from inverter_gym.control import Nominal

# The timetable counts beats: cycles of the reference, or longer times where those have few periods.
_BEATS, _LEAST_PERIODS = 5, 400  # in a turn, after which it repeats; and in a beat
# In beats. The first two are left to the start-up, and each event has time to settle before the next.
_FAULTS_AT, _FAULT_LENGTH = (2.5, 4.4), 0.15
_DROPS, _RETURNS = (3.0, 3.2), (3.7, 3.9)  # between which the loads go and come back, one by one
_OVERLOADS = (1.8, 5.0)  # the currents that the second fault would draw from two phases, over the limit
_LEAST_FAULT = 0.01  # of the filter's impedance, where a short circuit would lie straight across C


def _beat_rate(nominal: Nominal) -> float:
    return min(nominal.reference.frequency, nominal.control_rate / _LEAST_PERIODS)


def turn_steps(nominal: Nominal) -> int:
    """In which the timetable has each of its events once."""
    return math.ceil(_BEATS * nominal.control_rate / _beat_rate(nominal))


def practice_scenario(scenario: Scenario, steps: int) -> Scenario:
    """The timetable lasts so many steps. Nothing trips, so that the way back from a fault is learned too."""
    settings, own = scenario.settings, scenario.kwargs.get("load") or {"kind": "constant"}
    rate = _beat_rate(settings.nominal)
    turns = np.arange(0, steps * settings.dt * rate, _BEATS)
    loads = _dropping(listed_loads(own), turns, rate)
    together = own if own["kind"] == "parallel" else {"kind": "parallel"}
    scenario = scenario.changed(start="rest", random_start=True, trip=False, load=together | {"loads": loads})
    faulty = scenario.changed(load=together | {"loads": [*loads, _faults(scenario, turns)]})
    try:
        _ = faulty.settings
    except ValueError as error:
        warnings.warn(f"the policy will meet no short circuits in training, as {error}", stacklevel=2)
        return scenario
    return faulty


def _dropping(loads: list[dict[str, Any]], turns: np.ndarray, rate: float) -> list[dict[str, Any]]:
    """Those that are always connected now leave once in each turn. The others keep their own ways."""
    drops, returns = (np.linspace(*beats, len(loads)) for beats in (_DROPS, _RETURNS))
    changed = []
    for load, drop, back in zip(loads, drops, returns, strict=True):
        spans = np.column_stack([[0.0, *(turns + back)], [*(turns + drop), turns[-1] + 2 * _BEATS]])
        is_always_on = load.get("connected") is None
        changed.append(load | {"connected": (spans / rate).tolist()} if is_always_on else load)
    return changed


def _faults(scenario: Scenario, turns: np.ndarray) -> dict[str, Any]:
    """A short circuit of all phases, and later one that spares some. Being timed, they never wait."""
    settings, circuit = scenario.settings, scenario.settings.circuit
    has_line = circuit.l2 + circuit.l_line + circuit.r2 + circuit.r_line + circuit.r_c > 0
    short = "short" if has_line else _LEAST_FAULT * circuit.impedance
    peak, rate = settings.reference.highest_peak or circuit.u_dc, _beat_rate(settings.nominal)
    limit = settings.current_limit or peak / circuit.impedance
    overloads = [peak / (times * limit) for times in _OVERLOADS]
    partial = [short, short, "open"] if settings.three_wire else [*overloads, short]

    times: list[float] = [0.0]
    ohms: list[Any] = ["open"]
    for turn, first in enumerate(turns.tolist()):
        for start, fault in zip(_FAULTS_AT, (short, partial[turn % 3 :] + partial[: turn % 3]), strict=True):
            times += [(first + start) / rate, (first + start + _FAULT_LENGTH) / rate]
            ohms += [fault, "open"]
    return {"kind": "steps", "times": times, "ohms": ohms}
