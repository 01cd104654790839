"""The scenario that a duty policy practises on: the user's, started from rest, with faults now and then."""

import warnings
from typing import Any

import numpy as np

from inverter_gym._internal import Scenario

CYCLES = 5  # of the reference, in which each fault comes once
_STARTS, _LENGTH = (2.5, 3.9), 0.15  # of the two faults, in cycles
_OVERLOADS = (1.8, 5.0)  # the currents that the second would draw from two phases, over the limit
_LEAST_FAULT = 0.01  # of the filter's impedance, where a short circuit would lie straight across C


def practice_scenario(scenario: Scenario, steps: int) -> Scenario:
    """The faults recur for so many steps. Nothing trips, so that the way back from one is learned too."""
    scenario = scenario.changed(start="rest", random_start=True, trip=False)
    own = scenario.kwargs.get("load") or {"kind": "constant"}
    together = own if own["kind"] == "parallel" else {"kind": "parallel", "loads": [own]}
    faulty = scenario.changed(load=together | {"loads": [*together["loads"], _faults(scenario, steps)]})
    try:
        _ = faulty.settings
    except ValueError as error:
        warnings.warn(f"the policy will meet no short circuits in training, as {error}", stacklevel=2)
        return scenario
    return faulty


def _faults(scenario: Scenario, steps: int) -> dict[str, Any]:
    """A short circuit of all phases, and later one that spares some. Being timed, they never wait."""
    settings, circuit = scenario.settings, scenario.settings.circuit
    has_line = circuit.l2 + circuit.l_line + circuit.r2 + circuit.r_line + circuit.r_c > 0
    short = "short" if has_line else _LEAST_FAULT * circuit.impedance
    peak, frequency = settings.reference.highest_peak or circuit.u_dc, settings.reference.frequency
    limit = settings.current_limit or peak / circuit.impedance
    overloads = [peak / (times * limit) for times in _OVERLOADS]
    partial = [short, short, "open"] if settings.three_wire else [*overloads, short]

    times: list[float] = [0.0]
    ohms: list[Any] = ["open"]
    for turn, first in enumerate(np.arange(0, steps * settings.dt * frequency, CYCLES).tolist()):
        for start, fault in zip(_STARTS, (short, partial[turn % 3 :] + partial[: turn % 3]), strict=True):
            times += [(first + start) / frequency, (first + start + _LENGTH) / frequency]
            ohms += [fault, "open"]
    return {"kind": "steps", "times": times, "ohms": ohms}
