"""Drawing circuits and loads to train on. Features have no units, so one size of link and L1 serves."""

import math
from typing import Any

import numpy as np

from inverter_agents._features import ranges
from inverter_agents._training.dice import Dice
from inverter_gym._internal import Scenario

_U_DC, _L1 = 400.0, 4e-3
# The registered scenarios take this share of the draws, beside the one that is named.
_ANCHOR_SHARE = 0.4
_ANCHORS = {
    "four-wire": ("Realistic-v0", "Realistic-v0", "Rectifier-v0", "Mixed-v0", "Overload-v0"),
    "three-wire": ("ThreeWire-v0", "SixPulse-v0", "SixPulse-v0"),
}
_STEADY_SHARE = 0.7


def first_scenario(named: Scenario, steps: int) -> Scenario:
    """The registered one on resistive loads, in steady operation."""
    return Scenario.resolve(
        _ANCHORS[named.settings.wiring][0], {"max_episode_steps": steps, "start": "steady"}
    )


def draw_linear_scenario(generator: np.random.Generator, named: Scenario, steps: int) -> Scenario:
    while True:
        scenario = draw_scenario(generator, named, steps)
        if not any(load.capacitance for load in scenario.settings.loads):
            return scenario


def draw_scenario(generator: np.random.Generator, named: Scenario, steps: int) -> Scenario:
    wiring = named.settings.wiring
    config = {"max_episode_steps": steps, "trip": False, "random_start": True}
    config["start"] = "steady" if generator.random() < _STEADY_SHARE else "rest"  # type: ignore[assignment]
    if generator.random() >= _ANCHOR_SHARE:
        return Scenario.resolve("Realistic-v0", _draw_circuit(generator, wiring) | config)
    anchors = [(named.id, named.kwargs), *((name, {}) for name in _ANCHORS[wiring])]
    name, own = anchors[generator.integers(len(anchors))]
    return Scenario.resolve(name, own | config)


def _draw_circuit(generator: np.random.Generator, wiring: str) -> dict[str, Any]:
    dice = Dice(generator)

    def between(low: float, high: float, chance: float = 1.0) -> float:
        return dice.between(low, high) * dice.chance(chance)

    limits, three_wire = ranges.RANGES[wiring], wiring == "three-wire"
    frequency = float(generator.choice([50.0, 60.0]))
    dt, radians = 1 / (frequency * between(*limits[ranges.STEPS])), between(*limits[ranges.RESONANCE])
    peak, reactance = _U_DC * generator.uniform(*limits[ranges.MODULATION]), 2 * math.pi * frequency * _L1
    c, ampere_step = (dt / radians) ** 2 / _L1, _U_DC * dt / _L1
    l2 = 0.0 if three_wire else _L1 * between(0.1, limits[ranges.L2][1], 0.72)
    l_line = _L1 * (between(0.08, limits[ranges.LINE][1]) if l2 else between(0.015, 0.08, 0.55))
    ideal = generator.random() < 0.15
    paper = ideal and not three_wire and generator.random() < 0.7

    kind = generator.choice(
        ["steps", "mixed", "bridge", "inductive"],
        p=[0.38, 0.12, 0.42, 0.08] if three_wire else [0.32, 0.44, 0.16, 0.08],
    )
    drawn = {"kind": "random", "distribution": "log-uniform", "per_phase": not three_wire}
    resistor = drawn | {
        "low": 12 * reactance,
        "high": (100 if kind == "steps" else 500) * reactance,
        "mean_interval": 0.02 if kind == "steps" else None,
    }
    rectifier = {
        "capacitance": [2 * c, 70 * c if three_wire else 40 * c],
        "precharge": "steady",
        "r_series": reactance * between(0.1, 1.5, 0.3 if l_line else 1.0),
    }
    bridge = drawn | {
        "low": (50 if three_wire else 25) * reactance,
        "high": (900 if three_wire else 250) * reactance,
        "mean_interval": None,
    }
    bridge["rectifier"] = rectifier | {"bridge": "six-pulse" if three_wire else "single-phase"}
    loads = {
        "steps": resistor,
        "inductive": resistor | {"high": 100 * reactance, "inductance": _L1 * between(1, 20)},
        "bridge": bridge,
        "mixed": {"kind": "parallel", "loads": [resistor, bridge]},
    }
    spread = 0.15 * (not ideal)
    return {
        "wiring": wiring,
        "circuit": {
            "u_dc": _U_DC,
            "l1": _L1,
            "c": c,
            "l2": l2,
            "l_line": l_line,
            "r_line": 0.25 * reactance * between(0.2, 2) * (l_line > 0),
        }
        | {"r1": reactance * between(0.05, 0.5, 0.3), "r_load": 40 * reactance},
        "reference": {"peak": peak, "frequency": frequency},
        "control_rate": 1 / dt,
        "delay": dt * (not paper and generator.random() < 0.9),
        "off_mode": "reset" if paper else "diodes",
        "dead_time": dt * generator.uniform(*limits[ranges.DEAD_TIME]) * (not ideal),
        "noise": {
            "voltage": _U_DC * radians**2 * between(0.05, limits[ranges.NOISE][1], not ideal),
            "current": ampere_step * between(0.005, 0.025, not ideal),
        },
        "spread": {"l1": spread, "l2": spread, "c": spread, "u_dc": spread / 3},
        "load": loads[kind],
    }
