"""Drawing products for a scaling policy to train on. It has no units, so one size of link and L1 serves."""

import math
import warnings
from typing import Any

import numpy as np

from inverter_agents._features import product_range
from inverter_agents._training.dice import Dice
from inverter_agents._training.product_loads import draw_loads
from inverter_gym import benchmark_task
from inverter_gym._internal import Scenario
from inverter_gym.control import Nominal

_U_DC, _L1, _FREQUENCY = 400.0, 1e-3, 50.0
_SEQUENCES = ([0, -120, 120], [0, 120, -120])  # of the phases' angles
_RIPPLE = (0.2, 1.0)  # what one update adds to i1, over the rated peak current
_RATED_OHMS = (0.8, 6.0)  # over the filter's impedance
_LIMITED_SHARE = {"duty": 0.85, "switches": 0.3}  # of the products. Only a duty policy must learn its limit
# What a duty policy must also meet; see `_troubled`.
_WRONG_LINK_SHARE, _WRONG_LINK, _LEAST_HEADROOM = 0.6, (0.88, 1.18), 1.06
_SHORT_CABLE_SHARE, _SHORTER, _LESS_LOSSY = 0.4, 0.15, 0.05
_FEWER_SENSORS_SHARE = 0.15
_STEADY_SHARE = 0.85  # of the episodes; the others start from rest
_UPDATES = (2, 2, 2, 2, 2, 2, 1, 1, 4)  # control periods in the carrier's, as often as they are drawn
_DELAYS = (0.5, 1.0, 1.0, 1.0, 1.5, 2.0)  # the usual ones, in control periods
_USUAL_LOG_RADIANS = -1.1  # most products with PWM resonate at about a tenth of their carrier

# Circuits of ours that are drawn as they are. A name without a version is a task of suite 2. Factory and
# Aircraft must never be among them.
_ANCHORS = {
    ("duty", "four-wire"): ["UPS", "FewSensors", "Mixed", "Mixed"],
    ("duty", "three-wire"): ["UPSThreeWire"],
    ("switches", "four-wire"): [*["Realistic-v0", "Mixed-v0"] * 2, "UPS", "UPS-v0"],
    ("switches", "three-wire"): ["ThreeWire-v0", *["SixPulse-v0"] * 3, "UPSThreeWire", "UPSThreeWire-v0"],
}
# The ohms that draw their rating, where that is not their r_load.
_ANCHORS_OHMS = {"Realistic": 40.0, "Mixed": 40.0, "ThreeWire": 30.0, "SixPulse": 30.0}
# A duty policy learns its anchors by heart, and more so where it has only one.
_ANCHOR_SHARES = {
    ("duty", "four-wire"): 0.25,
    ("duty", "three-wire"): 0.12,
    ("switches", "four-wire"): 0.4,
    ("switches", "three-wire"): 0.4,
}
_OWN_LOAD_SHARE = 0.5  # of the anchors; the others get drawn loads

Config = dict[str, Any]


def draw_product(generator: np.random.Generator, like: Nominal, steps: int) -> Scenario:
    """With the wiring and the action of `like`, and episodes of so many steps."""
    dice = Dice(generator)
    episodes: Config = {"max_episode_steps": steps, "trip": False, "random_start": True}
    episodes |= {"start": "steady" if dice.chance(_STEADY_SHARE) else "rest"}
    with warnings.catch_warnings(action="ignore"):  # they would be of settings that no user gave
        if dice.chance(_ANCHOR_SHARES[like.action, like.wiring]):
            name = dice.pick(_ANCHORS[like.action, like.wiring])
            is_task = not name.endswith("-v0")
            env, config = benchmark_task(name, like.action) if is_task else (name, {"action": like.action})
            scenario = Scenario.resolve(env, config | episodes)
            ohms = _ANCHORS_OHMS.get(name.removesuffix("-v0"), scenario.settings.circuit.r_load)
            keeps_load = dice.chance(_OWN_LOAD_SHARE)
            scenario = scenario if keeps_load else _varied(dice, scenario)
        else:
            inverter, keeps_load = _Inverter(dice, like), False
            scenario, ohms = Scenario.resolve("Nominal-v0", inverter.config() | episodes), inverter.ohms
        if like.action == "duty":
            scenario = _troubled(dice, scenario)
        return (
            scenario
            if keeps_load
            else scenario.changed(load=draw_loads(dice, scenario.settings.nominal, ohms))
        )


def _troubled(dice: Dice, scenario: Scenario) -> Scenario:
    """Gradients find whatever a simulation holds exactly, and the policy then fails where it does not hold.

    So the link is often off its nominal value, and the cable is often short and nearly lossless. Such a cable
    rings with C in a short circuit, and the policy must not keep that going.
    """
    nominal, changes = scenario.settings.nominal, dict[str, Any]()
    if dice.chance(_WRONG_LINK_SHARE) and "u_dc" not in nominal.sensors.missing:
        least = _LEAST_HEADROOM * nominal.reference.peak / product_range.reach(nominal)
        changes["mismatch"] = {"u_dc": dice.between(max(_WRONG_LINK[0], least), _WRONG_LINK[1])}
    if dice.chance(_SHORT_CABLE_SHARE):
        changes["circuit.l_line"] = nominal.circuit.l_line * dice.between(_SHORTER, 1.0)
        changes["circuit.r_line"] = nominal.circuit.r_line * dice.between(_LESS_LOSSY, 1.0)
    if dice.chance(_FEWER_SENSORS_SHARE) and not nominal.circuit.l2:
        changes["sensors.missing"] = ["i2", "v_out", "v_load"]
    return Scenario.resolve(scenario.id, scenario.config | changes)


def _varied(dice: Dice, anchor: Scenario) -> Scenario:
    """Perhaps with less noise or dead time, or those traits would be no more than this circuit's name."""
    quieter, shorter = (dice.pick([0.0, 1.0, 1.0, dice.generator.random()]) for _ in range(2))
    noise = {kind: quieter * value for kind, value in vars(anchor.settings.noise).items()}
    return anchor.changed(noise=noise, dead_time=shorter * anchor.settings.dead_time)


class _Inverter:
    """One from within `product_range.RANGES`. Its filter, timing and rating are drawn first.

    Attributes:
        ohms: those that draw its rating.
    """

    def __init__(self, dice: Dice, like: Nominal) -> None:
        self._dice, self._like, self._ranges = dice, like, product_range.RANGES[like.action]
        self._updates = dice.pick(_UPDATES) if like.action == "duty" else 1
        radians, ratio = _draw_filter(dice, like.action, self._updates)
        self._root = ratio / (2 * math.pi * _FREQUENCY)  # of L1 C, in s
        self._hold, self._impedance = radians * self._root, _L1 / self._root
        self._step = _U_DC * self._hold / _L1  # what one update adds to i1
        lowest, highest = self._ranges["peak"]
        reach = 2 / 3**0.5 if like.three_wire else 1
        self._peak = dice.generator.triangular(lowest, highest, highest) * _U_DC * reach
        if like.action == "duty":
            ohms = self._peak * dice.between(*_RIPPLE) / self._step
            self.ohms = float(np.clip(ohms, *self._impedance * np.array(_RATED_OHMS)))
        else:
            self.ohms = self._impedance * dice.between(*_RATED_OHMS)
        # Products allow two to four times their rated peak, and leave room for their ripple.
        usual = dice.generator.uniform(2.0, 4.0) * self._peak / self.ohms
        self._limit = max(usual, self._step / self._ranges["step over limit"][1])

    def config(self) -> Config:
        dice, like, up_to = self._dice, self._like, self._up_to
        has_l2, has_real_parts = dice.chance(0.25), dice.chance(0.85)
        config: Config = {"wiring": like.wiring, "action": like.action, "circuit": self._circuit(has_l2)}
        tolerance = dice.generator.uniform(0.05, self._ranges["tolerance"][1]) * has_real_parts
        is_papers = not (like.action == "duty" or like.three_wire or has_real_parts) and dice.chance(0.5)
        config["reference"] = {"peak": self._peak, "frequency": _FREQUENCY, "angles": dice.pick(_SEQUENCES)}
        config |= self._timing() | (
            {"off_mode": "reset", "delay": 0.0, "dead_time": 0.0} if is_papers else {}
        )
        has_limit, has_loose_link = dice.chance(_LIMITED_SHARE[like.action]), dice.chance(0.4)
        spread = dict.fromkeys(("l1", "l2", "c"), tolerance) | {"u_dc": 0.05 * has_loose_link, "l_line": 0.6}
        noise = {
            "voltage": _U_DC * up_to("voltage noise", 0.7) * dice.generator.random(),
            "current": self._step * up_to("current noise", 0.7) * dice.generator.random(),
        }
        sensors: Config = {"missing": _draw_missing(dice, has_l2)}
        if has_real_parts:
            sensors |= self._sensors()
            config["saturation"] = {"current": self._limit, "remaining": 1 - up_to("saturation")}
        limit = self._limit if has_limit else None
        return config | {"current_limit": limit, "spread": spread, "noise": noise, "sensors": sensors}

    def _up_to(self, name: str, chance: float = 1.0) -> float:
        """Evenly within that range with this chance, or else zero."""
        low, high = self._ranges[name]
        return self._dice.generator.uniform(low, high) * self._dice.chance(chance)

    def _circuit(self, has_l2: bool) -> Config:
        dice, most = self._dice, {name: bounds[1] for name, bounds in self._ranges.items()}
        return {
            "u_dc": _U_DC,
            "l1": _L1,
            "c": self._root**2 / _L1,
            "r_load": self.ohms,
            "l_line": _L1 * dice.between(0.01, most["cable"]) * dice.chance(0.9),
            "l2": _L1 * dice.between(0.05, most["L2"]) * has_l2,
            "r1": self._impedance * dice.between(0.002, most["r1"]),
            "r_c": self._impedance * self._up_to("r_c", 0.15),
            "r_line": self.ohms * dice.between(0.001, 0.015),
        }

    def _timing(self) -> Config:
        dt = self._hold / max(self._updates / 2, 1)  # the modulator takes a duty twice in its period at most
        return {
            "control_rate": 1 / dt,
            "carrier_frequency": 1 / (dt * self._updates),
            "delay": dt * self._dice.pick([*_DELAYS, self._up_to("delay"), self._up_to("delay")]),
            "dead_time": self._hold * self._up_to("dead time", 0.95),
            "off_mode": "diodes",
        }

    def _sensors(self) -> Config:
        sensors = {
            "voltage": {"offset": _U_DC * self._up_to("voltage offset"), "gain": self._up_to("gain")},
            "current": {"offset": 0.01 * self._peak / self.ohms, "gain": self._up_to("gain")},
        }
        for kind, sensor in sensors.items():
            lag = self._hold * self._dice.between(0.02, self._ranges[f"{kind} lag"][1])
            sensor["bandwidth"] = 1 / (2 * math.pi * lag)
        return sensors


def _draw_filter(dice: Dice, action: str, updates: int) -> tuple[float, float]:
    """The radians of its ringing while one action holds, and the output frequency over its resonance."""
    ranges = product_range.RANGES[action]
    low, high = np.log(ranges["resonance"])
    while True:
        if action == "duty" and dice.chance(0.7):
            usual = high if updates == 1 else _USUAL_LOG_RADIANS  # one update holds twice as long
            logarithm = dice.generator.triangular((low + usual) / 2 if updates == 1 else low, usual, high)
        else:
            logarithm = dice.generator.uniform(low, high)
        radians, ratio = math.exp(logarithm), dice.between(*ranges["frequency over resonance"])
        if ranges["frequency"][0] <= radians * ratio <= ranges["frequency"][1]:
            return radians, ratio


def _draw_missing(dice: Dice, has_l2: bool) -> list[str]:
    """Behind L2 the output must be measured, or nothing could know it."""
    missing = dice.pick([[], [], [], [], ["v_out"], ["i2"], ["i2", "v_out"], ["i2", "v_out"]])
    return [name for name in missing if not (has_l2 and name == "v_out")] + ["u_dc"] * dice.chance(0.1)
