"""The registered scenarios. A released id never changes: a change gets a new version beside it."""

import importlib
import json
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, get_env_id

NAMESPACE = "InverterGym"
ENTRY_POINT = "inverter_gym:InverterEnv"
VECTOR_ENTRY_POINT = "inverter_gym:InverterVectorEnv"
EPISODE_STEPS = 2000

_RANDOM_LOAD = {
    "load": {"kind": "random", "low": 40.0, "high": 200.0, "mean_interval": 0.02},
    "random_start": True,
}
_HARDWARE = {
    "off_mode": "diodes",
    "dead_time": 1e-6,
    "delay": 50e-6,
    "noise": {"voltage": 1.0, "current": 0.05},
    "spread": {"l1": 0.15, "l2": 0.15, "c": 0.15, "u_dc": 0.05},
}
_BRIDGE = {"kind": "constant", "ohms": 150.0, "rectifier": {"capacitance": 330e-6, "precharge": 340.0}}


_ONCE = {"kind": "random", "distribution": "log-uniform", "mean_interval": None}
_NOW_AND_THEN = {"on": [0.02, 0.4], "off": [0.02, 0.4], "chance": 0.7, "per_phase": True}
_MIXED_LOADS = [
    _ONCE | {"low": 40.0, "high": 1000.0, "per_phase": True, "connected": _NOW_AND_THEN},
    _ONCE
    | {"low": 80.0, "high": 600.0, "per_phase": True, "connected": _NOW_AND_THEN}
    | {"rectifier": {"capacitance": [100e-6, 1500e-6], "precharge": "steady"}},
]
_FAULTS = [
    _ONCE
    | {"low": 8.0, "high": 20.0, "per_phase": True}
    | {"connected": {"on": [0.01, 0.03], "off": [0.01, 0.25], "chance": 0.0, "per_phase": True}},
    {
        "kind": "constant",
        "ohms": "short",
        "connected": {"on": [0.005, 0.02], "off": [0.02, 0.12], "chance": 0.0},
    },
]
_THREE_WIRES = {"wiring": "three-wire", "off_mode": "diodes", "random_start": True}
_NOVAK = _THREE_WIRES | {
    "circuit": {
        "u_link": 700.0,
        "l1": 2.4e-3,
        "r1": 0.1,
        "c": 14e-6,
        "l2": 0.0,
        "l_line": 0.0,
        "r_line": 0.0,
        "r_load": 60.0,
    },
    "reference": {"peak": 325.0, "angles": [0.0, -120.0, 120.0]},
    "control_rate": 50e3,
    "delay": 20e-6,
    "current_limit": 30.0,
    "load": {
        "kind": "parallel",
        "loads": [
            {"kind": "constant", "ohms": 60.0},
            {"kind": "constant", "ohms": 60.0, "connected": {"on": [0.005, 0.03], "off": [0.005, 0.03]}},
        ],
    },
}
_MOHAMED = (_HARDWARE | _THREE_WIRES) | {
    "circuit": {"u_link": 500.0, "l1": 3.5e-3, "c": 40e-6, "l2": 0.0, "l_line": 0.1e-3, "r_line": 0.1},
    "reference": {"peak": 200.0, "angles": [0.0, -120.0, 120.0]},
    "control_rate": 30e3,
    "delay": 1 / 30e3,
    "load": _ONCE
    | {"low": 60.0, "high": 1000.0}
    | {"rectifier": {"bridge": "six-pulse", "capacitance": [100e-6, 3000e-6], "precharge": "steady"}},
}

_RATING = 10e3 / 3  # VA on each phase
_RATED_OHMS = 15.87  # which draw that at 230 V
_COME_AND_GO = {"on": [0.02, 0.2], "off": [0.02, 0.2], "chance": 0.6, "per_phase": True}
_LINEAR = _ONCE | {"low": _RATED_OHMS, "high": 10 * _RATED_OHMS, "per_phase": True, "connected": _COME_AND_GO}
_UPS_CIRCUIT = {"l1": 1.2e-3, "r1": 0.05, "c": 20e-6, "l2": 0.0, "l_line": 50e-6, "r_line": 0.03}
_UPS = {
    "circuit": _UPS_CIRCUIT | {"u_link": 750.0, "r_load": _RATED_OHMS},
    "reference": {"peak": 325.27, "angles": [0.0, -120.0, 120.0], "ramp": 0.02},
    "random_start": True,
    "action": "duty",
    "carrier_frequency": 10e3,
    "delay": 50e-6,
    "dead_time": 1.5e-6,
    "off_mode": "diodes",
    "spread": {"l1": 0.1, "c": 0.1, "l_line": 0.6},
    "saturation": {"current": 40.0, "remaining": 0.7},
    "current_limit": 60.0,
    "sensors": {
        "voltage": {"offset": 2.0, "gain": 0.01, "bandwidth": 30e3},
        "current": {"offset": 0.2, "gain": 0.01, "bandwidth": 100e3},
        "missing": ["v_load"],
    },
    "load": {
        "kind": "parallel",
        "rating": _RATING,
        "loads": [
            {"kind": "iec-62040-3", "rating": [_RATING / 10, _RATING], "connected": _COME_AND_GO},
            _LINEAR | {"power_factor": [0.7, 0.95]},
            _LINEAR,
        ],
    },
}
# IEC 62040-3 gives a six-pulse bridge 35.8 Ω at this rating, and 0.32 Ω in each line.
_DRIVE = _ONCE | {
    "low": 35.8,
    "high": 358.0,
    "rectifier": {
        "bridge": "six-pulse",
        "capacitance": [4e-4, 4e-3],
        "r_series": 0.32,
        "precharge": "steady",
    },
    "connected": _COME_AND_GO | {"per_phase": False},
}
_UPS_THREE_WIRE = _UPS | {
    "wiring": "three-wire",
    "circuit": _UPS_CIRCUIT | {"u_link": 700.0, "r_load": _RATED_OHMS},
    "load": {
        "kind": "parallel",
        "rating": _RATING,
        "loads": [_DRIVE, _LINEAR | {"power_factor": [0.7, 1.0]}],
    },
}

# Soft4PES's low-voltage set: 400 V between lines, and 18 A rms. With each of these rewards, mpc-grid earns
# the most when it switches about as often as the carrier would.
_GRID_RATING, _GRID_OHMS = 12471.0, 12.83  # VA, and what would draw that
_A_FIFTH = 2494.2  # of the rating
_SOME_POWER, _POWER_DRAWN = [_A_FIFTH, _GRID_RATING], [-_GRID_RATING, -_A_FIFTH]
_SET_POINTS = {"power": _SOME_POWER, "reactive_power": [-_A_FIFTH, _A_FIFTH]}
_FIRST_STEP, _SECOND_STEP = {"time": [0.08, 0.12]}, {"time": [0.18, 0.22]}
_ON_A_GRID = _THREE_WIRES | {
    "reference": {"peak": 326.6, "angles": [0.0, -120.0, 120.0]},
    "start": "steady",
    **{name: _HARDWARE[name] for name in ("delay", "dead_time", "noise")},
}
_GRID_CIRCUIT = {"u_link": 750.0, "l1": 3e-3, "r1": 0.1, "r_line": 0.07, "r_load": _GRID_OHMS}
_UNKNOWN_GRID = _SET_POINTS | {
    "rating": _GRID_RATING,
    "short_circuit_ratio": [2.0, 20.0],
    "harmonics": {"5": [0.0, 0.05], "7": [0.0, 0.04]},
    "steps": [_FIRST_STEP | _SET_POINTS, _SECOND_STEP | _SET_POINTS],
}
_GRID_FOLLOWING = _ON_A_GRID | {
    "circuit": _GRID_CIRCUIT | {"c": 10e-6, "l2": 3e-3, "r2": 0.1, "l_line": 0.0},
    "spread": {"l1": 0.1, "l2": 0.1, "c": 0.1},
    "grid": _UNKNOWN_GRID,
    "carrier_frequency": 2e3,
    "reward": {"scale": 1.0, "switching": 1.5},
}
_A_FAULT = {"time": [0.05, 0.09], "duration": 0.15}
_SAGS = [_A_FAULT | {"voltage": [0.2, 0.7], "phases": phases} for phases in ("abc", "bc", "a")]
_JUMPS = [_A_FAULT | {"jump": degrees} for degrees in ([10.0, 25.0], [-25.0, -10.0])]
_RIDE_THROUGH = _GRID_FOLLOWING | {
    "grid": _UNKNOWN_GRID | {"faults": _SAGS + _JUMPS},
    "carrier_frequency": 2.5e3,
    "current_limit": 33.09,  # 1.3 times the rated peak
    "reward": {"scale": 1.0, "switching": 0.5},
}
_THREE_LEVEL = _ON_A_GRID | {
    "circuit": _GRID_CIRCUIT | {"c": 0.0, "l2": 0.0, "l_line": 5e-3},
    "levels": 3,
    "dc_link": {"capacitance": 1e-3, "offset": [-20.0, 20.0], "trip_offset": 75.0},
    "grid": {
        "rating": _GRID_RATING,
        "power": _SOME_POWER,
        "steps": [_FIRST_STEP | {"power": _POWER_DRAWN}, _SECOND_STEP | {"power": _SOME_POWER}],
    },
    "carrier_frequency": 950.0,  # with which each switch turns on at 500 Hz
    "reward": {"scale": 3.0, "switching": 1.5, "midpoint": 1e-3},
}
# Of an episode; the others last 0.1.
_SECONDS = {"UPS-v0": 0.2, "UPSThreeWire-v0": 0.2}
_SECONDS |= dict.fromkeys(("GridFollowing-v0", "RideThrough-v0", "ThreeLevel-v0"), 0.3)

SCENARIOS: dict[str, tuple[str, dict[str, Any]]] = {
    "Nominal-v0": ("the paper's plant, on a 1600 V link, with a constant 100 Ω load", {}),
    "LoadShift-v0": (
        "the paper's load shifts: 100, 150, 50, 100 Ω",
        {"load": {"kind": "steps", "times": [0.0, 0.02, 0.05, 0.08], "ohms": [100.0, 150.0, 50.0, 100.0]}},
    ),
    "RandomLoad-v0": ("the paper's plant with random load steps, 40 to 200 Ω", _RANDOM_LOAD),
    "Realistic-v0": ("RandomLoad with diodes, dead time, delay, noise and spread", _RANDOM_LOAD | _HARDWARE),
    "Rectifier-v0": (
        "Realistic hardware feeding a diode bridge",
        {"load": _BRIDGE, "random_start": True} | _HARDWARE,
    ),
    "Mixed-v0": (
        "Realistic hardware; a resistor and a rectifier on each phase, which come and go",
        {"load": {"kind": "parallel", "loads": _MIXED_LOADS}, "random_start": True} | _HARDWARE,
    ),
    "Overload-v0": (
        "Mixed with a 25 A limit, overloads and short circuits",
        {"load": {"kind": "parallel", "loads": _MIXED_LOADS + _FAULTS}, "random_start": True}
        | _HARDWARE
        | {"current_limit": 25.0},
    ),
    "ThreeWire-v0": ("Novak et al.'s three-wire LC inverter on a 700 V link, with load steps", _NOVAK),
    "SixPulse-v0": (
        "Mohamed et al.'s three-wire LC inverter on a 500 V link, with a six-pulse bridge",
        _MOHAMED,
    ),
    "UPS-v0": ("a 10 kVA, 230 V four-wire product with real parts and sensors, on PWM", _UPS),
    "UPSThreeWire-v0": (
        "the same on three wires, with unbalanced loads and a six-pulse bridge",
        _UPS_THREE_WIRE,
    ),
    "GridFollowing-v0": (
        "a 12.5 kVA LCL inverter feeds a distorted grid of unknown strength",
        _GRID_FOLLOWING,
    ),
    "RideThrough-v0": ("the same through a sag or a phase jump, with a current limit", _RIDE_THROUGH),
    "ThreeLevel-v0": ("three-level legs on a grid, with a midpoint that must be held", _THREE_LEVEL),
}


def register() -> None:
    for name, (_, kwargs) in SCENARIOS.items():
        gymnasium.register(
            f"{NAMESPACE}/{name}",
            entry_point=ENTRY_POINT,
            vector_entry_point=VECTOR_ENTRY_POINT,
            max_episode_steps=round(_SECONDS.get(name, 0.1) * kwargs.get("control_rate", 20e3)),
            kwargs=json.loads(json.dumps(kwargs)),  # a copy that shares no part
        )


def find_spec(env: str) -> EnvSpec:
    """The registration of an id of ours, as `gymnasium.make` takes it. The namespace may be left out too."""
    module, _, name = env.rpartition(":") if isinstance(env, str) else ("", "", "")
    if module:
        try:
            importlib.import_module(module)
        except (ImportError, TypeError) as error:
            raise ValueError(f"cannot import the module of the environment {env!r}: {error}") from None
    known = {key: spec for key, spec in gymnasium.registry.items() if spec.entry_point == ENTRY_POINT}
    for full in (name, f"{NAMESPACE}/{name}"):
        versions = [
            spec for key, spec in known.items() if full in (key, get_env_id(spec.namespace, spec.name, None))
        ]
        if versions:
            return max(versions, key=lambda spec: spec.version or 0)
    raise ValueError(f"unknown environment {env!r}; the ids are {', '.join(known)}")
