"""The circuits and loads of suite 2, as changes to our scenarios. None of them may ever change."""

from typing import Any

Config = dict[str, Any]

_UPS_OHMS = 15.87  # which draw the UPS's rating


def _drawn(low: float, high: float, connected: Config, per_phase: bool = True, **rest: Any) -> Config:
    """A load whose ohms are drawn once for each episode, and that comes and goes."""
    once = {"kind": "random", "distribution": "log-uniform", "mean_interval": None, "per_phase": per_phase}
    return once | {"low": low, "high": high, "connected": connected | {"per_phase": per_phase}} | rest


def _now_and_then(frequency: float) -> Config:
    """On and off for one to ten cycles each."""
    times = [1 / frequency, 10 / frequency]
    return {"on": times, "off": times, "chance": 0.6}


def _rectifier(least: float, most: float, frequency: float) -> Config:
    connected = _now_and_then(frequency) | {"per_phase": True}
    return {"kind": "iec-62040-3", "rating": [least, most], "connected": connected}


def _sensors(volts: float, amperes: float, bandwidth: float) -> Config:
    return {
        "voltage": {"offset": volts, "gain": 0.01, "bandwidth": bandwidth},
        "current": {"offset": amperes, "gain": 0.01, "bandwidth": 4 * bandwidth},
        "missing": ["v_load"],
    }


FEW_SENSORS: Config = {"sensors.missing": ["i2", "v_out", "v_load"]}

# Half the rating for each ordinary load, as a shared rating would keep the faults waiting.
FAULTS: Config = {
    "load": {
        "kind": "parallel",
        "rating": None,
        "loads": [
            _rectifier(333.0, 1667.0, 50.0),
            _drawn(2 * _UPS_OHMS, 10 * _UPS_OHMS, _now_and_then(50.0)),
            _drawn(1.5, 3.5, {"on": [0.005, 0.02], "off": [0.03, 0.3], "chance": 0.0}),
            {
                "kind": "constant",
                "ohms": "short",
                "connected": {"on": [0.003, 0.015], "off": [0.04, 0.16], "chance": 0.0},
            },
        ],
    }
}

# A running motor, one whose rotor is still at rest, and a light unbalanced load beside them.
MOTORS: Config = {
    "load": {
        "kind": "parallel",
        "rating": None,
        "loads": [
            _drawn(1.5 * _UPS_OHMS, 6 * _UPS_OHMS, _now_and_then(50.0), False, power_factor=[0.6, 0.88]),
            _drawn(
                _UPS_OHMS,
                2 * _UPS_OHMS,
                {"on": [0.03, 0.08], "off": [0.03, 0.12], "chance": 0.0},
                False,
                power_factor=[0.25, 0.45],
            ),
            _drawn(5 * _UPS_OHMS, 20 * _UPS_OHMS, _now_and_then(50.0)),
        ],
    }
}

MIXED: Config = {"action": "duty", "carrier_frequency": 5e3}

_FACTORY_OHMS = 0.768  # 300 kVA at 277 V
FACTORY: Config = {
    "circuit": {"l2": 0.0, "u_link": 850.0, "l1": 130e-6, "r1": 3e-3, "c": 700e-6}
    | {"l_line": 8e-6, "r_line": 2e-3, "r_load": _FACTORY_OHMS},
    "reference": {"peak": 391.9, "frequency": 60.0, "angles": [0.0, -120.0, 120.0], "ramp": 1 / 60},
    "control_rate": 9e3,
    "carrier_frequency": 4.5e3,
    "delay": 1 / 9e3,
    "dead_time": 3e-6,
    "max_episode_steps": 1500,
    "saturation": {"current": 900.0, "remaining": 0.75},
    "current_limit": 1300.0,
    "sensors": _sensors(2.5, 4.0, 15e3),
    "noise": {"voltage": 0.5, "current": 1.0},
    "load": {
        "kind": "parallel",
        "rating": 100e3,
        "loads": [
            _drawn(
                1.73,
                17.3,
                _now_and_then(60.0),
                False,
                rectifier={"bridge": "six-pulse", "capacitance": [7e-3, 7e-2]}
                | {"r_series": 0.015, "precharge": "steady"},
            ),
            _drawn(_FACTORY_OHMS, 10 * _FACTORY_OHMS, _now_and_then(60.0), power_factor=[0.7, 1.0]),
        ],
    },
}

_AIRCRAFT_OHMS = 26.45  # 1.5 kVA at 115 V
AIRCRAFT: Config = {
    "circuit": {"l2": 0.0, "u_link": 400.0, "l1": 450e-6, "r1": 0.1, "c": 3.3e-6}
    | {"l_line": 10e-6, "r_line": 0.05, "r_load": _AIRCRAFT_OHMS},
    "reference": {"peak": 162.6, "frequency": 400.0, "angles": [0.0, -120.0, 120.0], "ramp": 2.5e-3},
    "control_rate": 100e3,
    "carrier_frequency": 50e3,
    "delay": 10e-6,
    "dead_time": 0.2e-6,
    "max_episode_steps": 2500,
    "saturation": {"current": 12.0, "remaining": 0.7},
    "current_limit": 18.0,
    "sensors": _sensors(1.0, 0.06, 150e3),
    "noise": {"voltage": 0.2, "current": 0.02},
    "load": {
        "kind": "parallel",
        "rating": 500.0,
        "loads": [
            _rectifier(50.0, 500.0, 400.0),
            _drawn(_AIRCRAFT_OHMS, 10 * _AIRCRAFT_OHMS, _now_and_then(400.0), power_factor=[0.7, 0.95]),
            _drawn(_AIRCRAFT_OHMS, 10 * _AIRCRAFT_OHMS, _now_and_then(400.0)),
        ],
    },
}
