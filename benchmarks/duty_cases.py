"""Cases for controllers that give duties. `tune_pr_pwm.py` finds the best options of `pr-pwm` for each."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from inverter_gym._policies.pairing import pair

TUNING_SEED, TASK_EPISODES = 9000, 8
OPTIONS_FILE = Path(__file__).with_name("pr_pwm_options.json")


class Case(NamedTuple):
    label: str
    env: str
    config: dict[str, Any]


UPS, UPS_THREE_WIRE = "InverterGym/UPS-v0", "InverterGym/UPSThreeWire-v0"
IEC_LOAD = {"load": {"kind": "iec-62040-3", "rating": 10e3 / 3}}
RATED_RESISTOR = {"kind": "constant", "ohms": 15.87}
FEW_SENSORS = TASKS["FewSensors"].config
CASES = {
    "rectifier": Case("UPS, rated rectifier", UPS, IEC_LOAD),
    "rectifier-few-sensors": Case("the same, from i1, v_c and u_dc", UPS, IEC_LOAD | FEW_SENSORS),
    "rectifier-long": Case(
        "the first, for 0.6 s instead of 0.2", UPS, IEC_LOAD | {"max_episode_steps": 12_000}
    ),
    "resistor": Case("UPS, rated resistor", UPS, {"load": RATED_RESISTOR}),
    "light-resistor": Case("a tenth of that", UPS, {"load": {"kind": "constant", "ohms": 158.7}}),
    "inductive": Case(
        "UPS, rated at power factor 0.8", UPS, {"load": RATED_RESISTOR | {"power_factor": 0.8}}
    ),
    "mixed": Case("UPS's own loads", UPS, {}),
    "three-wire": Case("UPSThreeWire's own loads", UPS_THREE_WIRE, {}),
}


def product(
    kva: float,
    volts: float,
    hertz: float,
    carrier: float,
    delay: float,
    sensor_hertz: float,
    **circuit: float,
) -> dict[str, Any]:
    """UPS-v0 at another size, with its cable, limit and sensors in proportion. `delay` is in control periods."""
    ohms, peak, rate = volts**2 / (1e3 * kva / 3), volts * 2**0.5, 2 * carrier
    amperes, scale = peak / ohms, ohms / RATED_RESISTOR["ohms"]
    return {
        "circuit": {
            "r1": 0.05 * scale,
            "l2": 0,
            "l_line": 50e-6 * scale,
            "r_line": 0.03 * scale,
            "r_load": ohms,
        }
        | circuit,
        "reference": {"peak": peak, "frequency": hertz, "angles": [0, -120, 120], "ramp": 1 / hertz},
        "control_rate": rate,
        "carrier_frequency": carrier,
        "delay": delay / rate,
        "dead_time": 0.015 / carrier,
        "max_episode_steps": round(10 * rate / hertz),
        "saturation": {"current": 2 * amperes, "remaining": 0.7},
        "current_limit": 3 * amperes,
        "sensors.voltage": {"offset": 0.006 * peak, "gain": 0.01, "bandwidth": sensor_hertz},
        "sensors.current": {"offset": 0.01 * amperes, "gain": 0.01, "bandwidth": 100e3},
        "noise": {"voltage": 0.001 * peak, "current": 0.002 * amperes},
    }


def rated_loads(env: str, config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """On three wires the rectifier is IEC 62040-3's six-pulse one."""
    ohms, reference = config["circuit"]["r_load"], config["reference"]
    rectifier: dict[str, Any] = {"kind": "iec-62040-3", "rating": reference["peak"] ** 2 / 2 / ohms}
    if env == UPS_THREE_WIRE:
        capacitance = 7.5 / (reference["frequency"] * 2.255 * ohms)
        bridge = {
            "bridge": "six-pulse",
            "capacitance": capacitance,
            "r_series": 0.02 * ohms,
            "precharge": "steady",
        }
        rectifier = {"kind": "constant", "ohms": 2.255 * ohms, "rectifier": bridge}
    resistor = {"kind": "constant", "ohms": ohms}
    return {"rectifier": rectifier, "resistor": resistor, "inductive": resistor | {"power_factor": 0.8}}


PRODUCTS = {
    "3kVA": (UPS, product(3, 120, 60, 20e3, 1.5, 30e3, u_link=400, l1=0.6e-3, c=12e-6)),
    "40kVA": (UPS_THREE_WIRE, product(40, 254, 60, 8e3, 2, 30e3, u_link=750, l1=0.45e-3, c=80e-6)),
    "100kVA": (UPS, product(100, 230, 50, 6e3, 0.5, 10e3, u_link=800, l1=0.2e-3, c=300e-6)),
}
LOAD_LABELS = {"rectifier": "rated rectifier", "resistor": "rated resistor", "inductive": "power factor 0.8"}
for size, (env, config) in PRODUCTS.items():
    for kind, load in rated_loads(env, config).items():
        label = f"{size.replace('kVA', ' kVA')}, {LOAD_LABELS[kind]}"
        CASES[f"{size}-{kind}"] = Case(label, env, config | {"load": load})


def pr_pwm(options: dict[str, float]) -> str:
    """The policy's name for `evaluate`."""
    return "pr-pwm:" + ",".join(f"{key}={value}" for key, value in options.items())


def best_options() -> dict[str, dict[str, dict[str, float]]]:
    """For each case and task, those with "resonators" alone, and on rectifiers with "repetitive" control too."""
    return json.loads(OPTIONS_FILE.read_text("utf-8"))


def tuned(name: str, kind: str = "resonators") -> str:
    return pr_pwm(best_options()[name][kind])


def task_merit(name: str, policy: str, episodes: int) -> float:
    """The score on a task of suite 2, on seeds for tuning and against an oracle that errs by a millivolt."""
    task, seeds = TASKS[name], range(TUNING_SEED, TUNING_SEED + episodes)
    pairing = task.pair(lambda scenario: pair(scenario, policy, allow_pickle=False))
    figures, _ = task.measure(pairing.scenario, pairing.policy, seeds)
    return float(task.scores(figures, {"error": np.full(episodes, 1e-3)}).mean())
