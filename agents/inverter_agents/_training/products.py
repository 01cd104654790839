"""Drawing products for a scaling policy to train on. It has no units, so one size of link and L1 serves."""

import math
import warnings
from typing import Any

import numpy as np

from inverter_agents._features import product_range
from inverter_agents._training.product_loads import Dice, draw_loads
from inverter_gym import benchmark_task
from inverter_gym._internal import Scenario
from inverter_gym.control import Nominal

_U_DC, _L1, _FREQUENCY = 400.0, 1e-3, 50.0
_RIPPLE = (0.2, 1.0)  # what one update adds to i1, over the rated peak current
_RATED_OHMS = (0.8, 6.0)  # over the filter's impedance
_LIMITED_SHARE = {"duty": 0.85, "switches": 0.3}  # of the products. Only a duty policy must learn its limit
_STEADY_SHARE = 0.7  # of the episodes; the others start from rest

# Circuits of ours that are drawn as they are, with the ohms that draw their rating. The tasks of suite 2 go
# by their names. Factory and Aircraft must never be among them.
_ANCHORS = {
    ("duty", "four-wire"): [("UPS", 15.87), ("UPS", 15.87), ("FewSensors", 15.87), ("Mixed", 40.0)],
    ("duty", "three-wire"): [("UPSThreeWire", 15.87)],
    ("switches", "four-wire"): [("Realistic-v0", 40.0), ("Mixed-v0", 40.0), ("UPS", 15.87)],
    ("switches", "three-wire"): [("ThreeWire-v0", 30.0), ("SixPulse-v0", 30.0), ("UPSThreeWire", 15.87)],
}
_ANCHOR_SHARE = {"duty": 0.25, "switches": 0.4}
_OWN_LOAD_SHARE = 0.5  # of the anchors; the others get drawn loads


def draw_product(generator: np.random.Generator, like: Nominal, steps: int) -> Scenario:
    """With the wiring and the action of `like`, and episodes of so many steps."""
    dice = Dice(generator)
    episodes = {"max_episode_steps": steps, "trip": False, "random_start": True}
    episodes |= {"start": "steady" if dice.chance(_STEADY_SHARE) else "rest"}
    with warnings.catch_warnings(action="ignore"):  # they would be of settings that no user gave
        if dice.chance(_ANCHOR_SHARE[like.action]):
            name, ohms = dice.pick(_ANCHORS[like.action, like.wiring])
            env, config = (name, {}) if name.endswith("-v0") else benchmark_task(name, like.action)
            scenario = Scenario.resolve(env, config | episodes)
            if dice.chance(_OWN_LOAD_SHARE):
                return scenario
        else:
            config, ohms = _draw_inverter(dice, like)
            scenario = Scenario.resolve("Nominal-v0", config | episodes)
        return scenario.changed(load=draw_loads(dice, scenario.settings.nominal, ohms))


def _draw_inverter(dice: Dice, like: Nominal) -> tuple[dict[str, Any], float]:
    """Its settings, and the ohms that draw its rating."""
    ranges, gives_duties = product_range.RANGES[like.action], like.action == "duty"

    def up_to(name: str, chance: float = 1.0) -> float:
        return dice.generator.uniform(*ranges[name]) * dice.chance(chance)

    radians, ratio = _draw_filter(dice, like.action)
    root = ratio / (2 * math.pi * _FREQUENCY)  # of L1 C
    hold, impedance = radians * root, _L1 / root
    step = _U_DC * hold / _L1
    updates = dice.pick([2, 2, 2, 2, 2, 2, 1, 1, 4]) if gives_duties else 1
    dt = hold / 2 if updates == 4 else hold
    lowest, highest = ranges["peak"]
    peak = (
        dice.generator.triangular(lowest, highest, highest) * _U_DC * (2 / 3**0.5 if like.three_wire else 1)
    )
    if gives_duties:
        ohms = float(np.clip(peak * dice.between(*_RIPPLE) / step, *impedance * np.array(_RATED_OHMS)))
    else:
        ohms = impedance * dice.between(*_RATED_OHMS)
    # Products allow two to four times their rated peak, and leave room for their ripple.
    limit = max(dice.generator.uniform(2.0, 4.0) * peak / ohms, step / ranges["step over limit"][1])

    has_l2, is_real = dice.chance(0.25), dice.chance(0.85)
    cable = _L1 * dice.between(0.01, ranges["cable"][1]) * dice.chance(0.9)
    circuit = {"u_dc": _U_DC, "l1": _L1, "c": root**2 / _L1, "r_load": ohms}
    circuit |= {"l2": _L1 * dice.between(0.05, ranges["L2"][1]) * has_l2, "l_line": cable}
    circuit |= {"r1": impedance * dice.between(0.002, ranges["r1"][1]), "r_c": impedance * up_to("r_c", 0.15)}
    circuit |= {"r_line": ohms * dice.between(0.001, 0.015)}
    tolerance = dice.generator.uniform(0.05, ranges["tolerance"][1]) * is_real
    resets = not (gives_duties or like.three_wire or is_real) and dice.chance(0.5)
    config = {
        "wiring": like.wiring,
        "action": like.action,
        "circuit": circuit,
        "reference": {"peak": peak, "frequency": _FREQUENCY, "angles": [0, dice.pick([-120, 120]), 0]},
        "control_rate": 1 / dt,
        "carrier_frequency": 1 / (dt * updates),
        "delay": dt
        * dice.pick([0.5, 1.0, 1.0, 1.0, 1.5, 2.0, up_to("delay"), up_to("delay")])
        * (not resets),
        "off_mode": "reset" if resets else "diodes",
        "dead_time": hold * up_to("dead time", 0.95) * (not resets),
        "current_limit": limit if dice.chance(_LIMITED_SHARE[like.action]) else None,
        "spread": dict.fromkeys(("l1", "l2", "c"), tolerance)
        | {"u_dc": 0.05 * dice.chance(0.4), "l_line": 0.6},
        "noise": {
            "voltage": _U_DC * up_to("voltage noise", 0.7) * dice.generator.random(),
            "current": step * up_to("current noise", 0.7) * dice.generator.random(),
        },
        "sensors": {"missing": _draw_missing(dice, has_l2)},
    }
    angles = config["reference"]["angles"]
    angles[2] = -angles[1]
    if is_real:
        config["sensors"] |= {
            "voltage": {"offset": _U_DC * up_to("voltage offset"), "gain": up_to("gain")},
            "current": {"offset": 0.01 * peak / ohms, "gain": up_to("gain")},
        }
        for kind in ("voltage", "current"):
            lag = hold * dice.between(0.02, ranges[f"{kind} lag"][1])
            config["sensors"][kind]["bandwidth"] = 1 / (2 * math.pi * lag)
        config["saturation"] = {"current": limit, "remaining": 1 - up_to("saturation")}
    return config, ohms


def _draw_filter(dice: Dice, action: str) -> tuple[float, float]:
    """The radians of its ringing while one action holds, and the output frequency over its resonance."""
    ranges = product_range.RANGES[action]
    low, high = np.log(ranges["resonance"])
    while True:
        # Most products with PWM resonate at about a tenth of their carrier.
        is_usual = action == "duty" and dice.chance(0.7)
        logarithm = (
            dice.generator.triangular(low, -1.1, high) if is_usual else dice.generator.uniform(low, high)
        )
        radians, ratio = math.exp(logarithm), dice.between(*ranges["frequency over resonance"])
        if ranges["frequency"][0] <= radians * ratio <= ranges["frequency"][1]:
            return radians, ratio


def _draw_missing(dice: Dice, has_l2: bool) -> list[str]:
    """Behind L2 the output must be measured, or nothing could know it."""
    missing = dice.pick([[], [], [], [], ["v_out"], ["i2"], ["i2", "v_out"], ["i2", "v_out"]])
    return [name for name in missing if not (has_l2 and name == "v_out")] + ["u_dc"] * dice.chance(0.1)
