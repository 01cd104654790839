"""Grids, L filters and three-level legs against an ODE solver."""

import warnings
from itertools import product

import numba
import numpy as np
import pytest

import gate_signals
import grid_ode
from inverter_gym._plant import episode
from inverter_gym._support.rng import STRIDE, mix
from inverter_gym._support.seeds import stream_states
from nodal import CHANNELS, OFF
from support import DT, make, measured, replay

STEPS, EXACT = 80, 1e-6
UNCLIPPED = np.tile([*[1e6] * 8, 1, 1, 1, 1], 3)
LCL = {"u_dc": 375, "l1": 3e-3, "r1": 0.1, "c": 10e-6, "r_c": 0.3, "l2": 2e-3, "r2": 0.1}
LCL |= {"l_line": 5e-4, "r_line": 0.07}
CIRCUITS = {
    "LCL": LCL,
    "LC": LCL | {"l2": 0, "r2": 0},
    "L": LCL | {"c": 0, "r_c": 0, "l2": 0, "r2": 0, "l_line": 5e-3},
    "split L": LCL | {"c": 0, "r_c": 0},
}
GRID = {
    "rating": 12e3,
    "short_circuit_ratio": 8,
    "harmonics": {"3": 0.03, "5": 0.05, "7": 0.04},
    "steps": [
        {"time": 9.5 * DT, "frequency": 53},
        {"time": 20 * DT, "jump": -25},
        {"time": 30 * DT, "voltage": 0.8},
    ],
    "faults": [{"time": 44.2 * DT, "duration": 20 * DT, "voltage": 0.3, "phases": "bc"}],
}
DRIFTING = {"capacitance": 1e-4, "offset": 15}
LAGGING = {"current": {"bandwidth": 20e3}, "voltage": {"bandwidth": 5e3}}
WIRINGS, ACTIONS = ("three-wire", "four-wire"), ("switches", "duty")


def plant(circuit="LCL", wiring="three-wire", levels=3, action="switches", **others):
    """Settings with every effect that is exact. The long dead time lets many currents die in it."""
    settings = {
        "circuit": CIRCUITS[circuit],
        "wiring": wiring,
        "levels": levels,
        "action": action,
        "reference": {"peak": 300, "frequency": 50, "angles": [10, -110, 130]},
        "dc_link": DRIFTING if levels == 3 else {},
        "spread": {"l1": 0.2, "l2": 0.2, "c": 0.2},
        "control_rate": 1 / DT,
        "carrier_frequency": 0.35 / DT,
        "delay": 1.3 * DT,
        "dead_time": 0.2 * DT,
        "off_mode": "diodes",
        "observation_units": UNCLIPPED,
    }
    return settings | ({} if "load" in others else {"grid": GRID, "start": "steady"}) | others


@numba.njit
def first_parts(params, stream):
    """Each phase's L1, L2 and C in a stream's first episode."""
    return [episode.parts(params[0], mix(stream + np.uint64(3) * STRIDE), k) for k in range(3)]


def lively_actions(env, seed):
    """Most keep i1 around zero, where it dies in dead times. The others are random, and go from rail to rail."""
    generator, actions = np.random.default_rng(seed), []
    info = env.reset(seed=seed)[1]
    for _ in range(STEPS):
        i1, opposed = info["state"][:, 0], info.get("v_grid", info["v_out"])
        if env.action_space.dtype.kind == "f":
            calm = np.clip((opposed - 15 * i1) / LCL["u_dc"], -1, 1)  # 15 Ω is stable under the delay
            wild = generator.choice([-1, -0.97, -0.4, -0.02, 0, 0.05, 0.6, 0.9, 1], 3)
        else:
            calm, wild = (i1 > 0).astype(int), generator.integers(3, size=3)
        actions.append(np.where(generator.random(3) < 0.35, wild, calm).astype(env.action_space.dtype))
        info = env.step(actions[-1])[4]
    return np.array(actions)


def build(settings):
    with warnings.catch_warnings(action="ignore"):
        return make(**settings)


def run_both(settings, seed=0, actions=None):
    """The environment, what it returned, and the ODE solver's episode under the same actions."""
    env = build(settings)
    ours = replay(env, lively_actions(env, seed) if actions is None else actions, seed)
    parts = first_parts(env.unwrapped._plant.tables.params, stream_states([seed])[0])
    return env, ours, grid_ode.solve(settings, parts, ours["state"][0], ours["action"])


def deviations(env, ours, theirs):
    """For all that `info` and the sensors show, the worst difference over the peak."""
    true, sensed = (
        dict(zip(CHANNELS, np.moveaxis(theirs[key], 2, 0), strict=True)) for key in ("true", "sensed")
    )
    pairs = {name: (ours["state"][..., column], true[name]) for column, name in enumerate(CHANNELS[:3])}
    pairs["v_out"] = ours["v_out"], true["v_out"]
    if "v_mid" in ours:
        pairs["v_mid"] = ours["v_mid"], true["v_mid"][:, 0]
    if "v_grid" in ours:
        pairs["v_grid"] = ours["v_grid"], theirs["v_grid"]
    for name in (*CHANNELS[:4], "v_mid" if "v_mid" in ours else "v_load"):
        pairs[f"sensed {name}"] = measured(env, ours["observation"], name), sensed[name]
    return {
        name: np.abs(values - expected).max() / max(np.abs(expected).max(), 1)  # some are zero throughout
        for name, (values, expected) in pairs.items()
    }


def assert_exact(settings, seed=0, actions=None):
    env, ours, theirs = run_both(settings, seed, actions)
    found = deviations(env, ours, theirs)
    assert max(found.values()) < EXACT, found
    counted = sum(gate_signals.turn_ons(settings, own) for own in ours["action"].T)
    np.testing.assert_array_equal(ours["turn_ons"][1:], counted)
    return ours, theirs


@pytest.mark.parametrize(
    ("circuit", "wiring", "levels", "action"), list(product(("LCL", "L"), WIRINGS, (2, 3), ACTIONS))
)
def test_a_disturbed_grid_agrees_with_an_ode_solver(circuit, wiring, levels, action):
    _, theirs = assert_exact(plant(circuit, wiring, levels, action))
    # Without these, the comparison would say nothing of the diodes and the midpoint.
    assert set(theirs["died"]) & ({OFF} if levels == 2 else {(0, 1), (-1, 0)})
    assert levels == 2 or np.ptp(theirs["true"][..., CHANNELS.index("v_mid")]) > 1


@pytest.mark.parametrize(
    ("circuit", "wiring", "levels", "action"),
    [
        ("LCL", "three-wire", 2, "switches"),
        ("LC", "four-wire", 3, "duty"),
        ("L", "three-wire", 3, "switches"),
        ("split L", "four-wire", 2, "duty"),
    ],
)
def test_lagging_sensors_agree_with_an_ode_solver(circuit, wiring, levels, action):
    _, theirs = assert_exact(plant(circuit, wiring, levels, action, sensors=LAGGING), seed=1)
    assert np.abs(theirs["sensed"] - theirs["true"])[..., CHANNELS.index("v_out")].max() > 10


RESISTORS = {"kind": "constant", "ohms": [15, 25, 60]}
MOTOR = {"kind": "constant", "ohms": 10, "inductance": 0.01}
BRIDGE = {"bridge": "six-pulse", "capacitance": 5e-5, "precharge": 20, "r_series": 1}
MIXED = {"kind": "parallel", "loads": [MOTOR, {"kind": "constant", "ohms": 80, "rectifier": BRIDGE}]}
UNSTEADY_LINK = {
    "ripple": 0.05,
    "ripple_frequency": 300,
    "sags": [{"start": 25 * DT, "end": 50 * DT, "depth": 0.4}],
}
BALANCED_FAULT = {"time": 15 * DT, "duration": 30 * DT, "voltage": 0.2, "jump": 20}
VARIANTS = {
    "resistors on four wires": plant(wiring="four-wire", load=RESISTORS),
    "resistors on three wires": plant("LC", action="duty", load=RESISTORS),
    "a motor and a bridge": plant(load=MIXED),
    "a stiff midpoint": plant("L", action="duty", dc_link={}),
    "a link that sags below the grid": plant(dc_link=DRIFTING | UNSTEADY_LINK, delay=30 * DT),
    "a stiff grid": plant(levels=2, grid={"rating": 12e3, "faults": [BALANCED_FAULT]}),
    "a weak grid from rest": plant("split L", grid=GRID | {"short_circuit_ratio": 2}, start="rest"),
    "no delay or dead time": plant("L", delay=0, dead_time=0),
    "a slow carrier": plant("L", action="duty", carrier_frequency=950, delay=DT),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_other_loads_links_and_timings_agree_with_an_ode_solver(name):
    assert_exact(VARIANTS[name], seed=2)


@pytest.mark.parametrize(("levels", "duty", "others"), [(3, -0.4, {}), (2, 0.19999999, {"load": RESISTORS})])
@pytest.mark.parametrize("delay", [0, DT, 1.3 * DT])
def test_a_dead_time_that_ends_a_rounding_before_the_next_duty_is_due(levels, duty, others, delay):
    settings = plant(levels=levels, action="duty", carrier_frequency=1 / DT, delay=delay, **others)
    assert_exact(settings, actions=np.float32([[duty, -0.5, 0.7], [0.9, duty, 0], [0, -0.8, duty]] * 2))


@pytest.mark.parametrize(
    ("circuit", "wiring", "levels", "action", "others"),
    [
        ("L", "three-wire", 3, "switches", {}),
        ("split L", "three-wire", 2, "duty", {"sensors": LAGGING}),
        ("LCL", "four-wire", 3, "switches", {"sensors": LAGGING}),
    ],
)
def test_saturation_agrees_with_an_ode_solver(circuit, wiring, levels, action, others):
    linear = plant(circuit, wiring, levels, action, **others)
    env, ours, theirs = run_both(linear | {"saturation": {"current": 10, "remaining": 0.5}})
    found = deviations(env, ours, theirs)
    assert max(found.values()) < 0.005, found
    assert deviations(env, replay(build(linear), ours["action"]), theirs)["i1"] > 0.03  # it is what is tested
