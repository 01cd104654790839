"""Laws that hold on every circuit. `make sweep` runs the first two tests on thousands of them."""

import os
from itertools import product

import numpy as np
import pytest

import sweep
from support import make, make_vec, random_actions, replay

CIRCUITS = int(os.environ.get("SWEEP_CIRCUITS", 60))


def assert_lawful(settings, actions):
    found = sweep.breaches(settings, actions)
    assert all(value <= 1 for value in found.values()), (found, settings)


@pytest.mark.parametrize("seed", range(CIRCUITS))
def test_no_current_jumps_no_energy_is_created_and_the_step_does_not_matter(seed):
    assert_lawful(*sweep.random_case(seed))


@pytest.mark.parametrize(
    ("family", "seed"),
    [*product(["grid"], range(CIRCUITS // 5)), *product(["three-level"], range(CIRCUITS // 20))],
)
def test_the_laws_hold_on_a_grid_and_with_three_levels(family, seed):
    assert_lawful(*sweep.random_case(seed, family))


def bridge(kind, ohms, capacitance, **others):
    rectifier = {"bridge": kind, "capacitance": capacitance, **others}
    return {"kind": "constant", "ohms": ohms, "rectifier": rectifier}


@pytest.mark.parametrize("wiring", ["four-wire", "three-wire"])
@pytest.mark.parametrize("r_series", [0, 1e-3])
def test_a_gigaohm_beside_a_six_pulse_bridge_is_as_good_as_open(wiring, r_series):
    def v_out(ohms):
        loads = [
            bridge("six-pulse", 80, 1e-3, r_series=r_series, precharge=300),
            {"kind": "constant", "ohms": ohms},
        ]
        circuit = {"l1": 2e-3, "c": 15e-6, "l2": 0, "l_line": 1e-4, "r_line": 0.1}
        env = make(
            circuit=circuit, off_mode="diodes", wiring=wiring, load={"kind": "parallel", "loads": loads}
        )
        return replay(env, np.random.default_rng(0).integers(2, size=(200, 3)))["v_out"]

    opened = v_out("open")
    assert np.abs(v_out(1e9) - opened).max() < 1e-6 * np.abs(opened).max()


def test_a_diode_turns_off_when_its_new_current_dips_for_less_than_a_step():
    """Bridges that float hand a current of zero from phase to phase, so each starts without a slope."""
    loads = [
        bridge("single-phase", 250, 1.5e-3, precharge=270),
        bridge("six-pulse", 80, 5e-4, precharge=500, r_series=1),
    ]
    settings = {"circuit": {"u_dc": 380, "l1": 4e-3, "c": 5e-6, "l2": 0, "l_line": 2.5e-4, "r_line": 0}}
    settings |= {"wiring": "three-wire", "off_mode": "diodes", "load": {"kind": "parallel", "loads": loads}}
    actions = random_actions(300, 256)
    whole, halved = (
        replay(make_vec("Nominal", 256, diagnostics=True, control_rate=2e4 * hold, **settings), actions.repeat(hold, axis=0))["state"][::hold]
        for hold in (1, 2)
    )  # fmt: skip
    assert np.abs(whole - halved).max() < 1e-7 * np.abs(whole).max()


@pytest.mark.parametrize("r_series", [1e-4, 1e-9])
def test_a_token_resistance_between_two_bridges_is_as_good_as_a_small_one(r_series):
    def v_out(ohms):
        loads = [
            bridge("single-phase", 10, 2e-5, r_series=ohms),
            bridge("single-phase", 150, 1e-5, r_series=ohms),
        ]
        return replay(make(load={"kind": "parallel", "loads": loads}), random_actions(100))["v_out"]

    np.testing.assert_allclose(v_out(r_series), v_out(1e-3), atol=0.02)


def test_a_rounding_error_in_a_cut_current_does_not_show_a_bridges_voltage():
    motor = {"kind": "constant", "ohms": 30, "inductance": 1e-3, "connected": [[0, 5 * 50e-6]]}
    loads = [motor, bridge("single-phase", 100, 1e-4, precharge=50)]
    env = make(load={"kind": "parallel", "loads": loads})
    env.reset(seed=0, options={"state": np.full((3, 3), 1e-13)})
    assert max(np.abs(env.step([2, 2, 2])[4]["v_out"]).max() for _ in range(10)) < 1e-6


@pytest.mark.parametrize("kernel", ["network", "lcl"])
def test_diodes_that_never_settle_are_an_error(kernel):
    """The tables are spoiled to bring it about."""
    env = make("SixPulse" if kernel == "network" else "Rectifier").unwrapped
    env.reset(seed=0)
    if kernel == "network":
        env._plant.tables._shape[["volt_tolerance", "bridge_tolerance", "debug"]] = (-1e4, -1e4, 0)
    else:
        env._plant.state[2]["inv_l"] *= -1  # a current then leaves a diode the wrong way
        env._plant.tables.params["whole_periods"] = 0
    with pytest.raises(ValueError, match="diodes changed over a million times"):
        for _ in range(200):
            env.step([0, 1, 2])
