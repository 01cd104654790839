"""`mpc-anyload`, and `pr-pwm` on three wires, with a slow carrier and with a limit. Seeds are not the tuning ones."""

import numpy as np
import pytest

import inverter_gym
from support import control, make, make_vec


def compare(env, *policies, episodes=3, **config):
    result = inverter_gym.evaluate(env, policies, episodes=episodes, config=config)
    return [result[policy] for policy in policies]


def bridge(ohms, capacitance, **more):
    return {
        "kind": "constant",
        "ohms": ohms,
        "rectifier": {"capacitance": capacitance, "precharge": "steady"} | more,
    }


@pytest.mark.parametrize(
    ("load", "ratio"),
    [
        ({"kind": "random"}, 1.05),
        (bridge(150, 330e-6), 0.4),
        (bridge(80, 1500e-6), 0.4),
        (bridge(400, 100e-6), 0.4),
        ({"kind": "iec-62040-3", "rating": 2000}, 0.4),
        (bridge(60, 2e-3, precharge=0), 0.7),
        ({"kind": "constant", "ohms": 40, "inductance": 0.05}, 1.4),  # mpc is told the inductance
    ],
    ids=str,
)
def test_it_works_out_the_load(load, ratio):
    ours, theirs = compare("Realistic", "mpc-anyload", "mpc", load=load)
    assert ours["mae"] < ratio * theirs["mae"]


@pytest.mark.parametrize(
    ("env", "config"),
    [
        ("ThreeWire", {}),
        ("SixPulse", {}),
        ("ThreeWire", {"load": {"kind": "constant", "ohms": [20, 30, 60], "inductance": 0.03}}),
    ],
)
def test_it_beats_the_one_step_controller_on_three_wires(env, config):
    ours, theirs = compare(env, "mpc-anyload", "fcs-mpc", **config)
    assert (
        ours["mae"] < 0.9 * theirs["mae"]
        and ours["switching_frequency"] < 1.05 * theirs["switching_frequency"]
    )


def test_it_is_told_nothing_of_the_load():
    inductive = {"kind": "constant", "ohms": 40, "inductance": 0.05}
    runs = [
        control(make("Mixed"), inverter_gym.make_policy("mpc-anyload", env), 200)
        for env in (make("Mixed"), make("Mixed", load=inductive))
    ]
    assert np.array_equal(runs[0]["action"], runs[1]["action"])


@pytest.mark.parametrize(("name", "horizon"), [("Mixed", 5), ("Overload", 5), ("SixPulse", 3)])
def test_its_search_is_exact_and_its_costs_agree(name, horizon):
    envs = make_vec(name, 3)
    quick, slow = (
        inverter_gym.make_policy("mpc-anyload", envs, horizon=horizon, solver=solver)
        for solver in ("branch-and-bound", "enumeration")
    )
    observations, state = envs.reset(seed=0)[0], None
    for _ in range(500):
        expected, plain = (
            slow.predict_with_costs(observations, state)[2],
            quick.predict(observations, state)[0],
        )
        actions, state, costs = quick.predict_with_costs(observations, state)
        np.testing.assert_allclose(costs, expected, rtol=1e-12)
        assert np.array_equal(actions, plain) and np.array_equal(
            np.take_along_axis(costs, actions[..., None], 2)[..., 0], costs.min(axis=2)
        )
        observations = envs.step(actions)[0]


def test_a_node_budget_and_a_switching_penalty():
    exact, bounded, greedy, calm = compare(
        "Mixed",
        *(
            f"mpc-anyload{options}"
            for options in ("", ":max_nodes=300", ":max_nodes=24", ":switching_penalty=20")
        ),
    )
    assert bounded["mae"] < 1.3 * exact["mae"] < greedy["mae"]
    assert calm["switching_frequency"] < 0.6 * exact["switching_frequency"]
    with pytest.raises(ValueError, match="max_nodes"):
        inverter_gym.make_policy("mpc-anyload:max_nodes=23", make())


@pytest.mark.parametrize("wiring", ["four-wire", "three-wire"])
@pytest.mark.parametrize("policy", ["mpc-anyload", "pr-pwm", "pr-pwm:carrier_frequency=5000"])
def test_limits_hold_through_faults(policy, wiring):
    (result,) = compare("Overload", policy, episodes=8, wiring=wiring)
    assert 18 < max(result["episodes"]["peak_current"]) < 1.05 * 25


@pytest.mark.parametrize(
    ("env", "policy", "config", "hertz", "volts"),
    [
        ("Realistic", "pr-pwm:carrier_frequency=5000", {}, 5000, 2),
        ("Realistic", "pr-pwm", {"control_rate": 5000}, 5000, 5),
        ("Realistic", "pr-pwm", {"carrier_frequency": 7000}, 7000, 2),
        ("ThreeWire", "pr-pwm:carrier_frequency=8300", {}, 8300, 1.5),
        (
            "ThreeWire",
            "pr-pwm",
            {"reference": {"peak": 390}},
            50_000,
            0.5,
        ),  # beyond a rail, within the link's reach
    ],
)
def test_pr_pwm_at_other_carriers_and_on_three_wires(env, policy, config, hertz, volts):
    (result,) = compare(env, policy, **config)
    assert result["mae"] < volts and result["switching_frequency"] == pytest.approx(hertz, rel=0.02)


UPS = {  # 100 kVA at 10 kHz, where v_c's ripple is 8 V from peak to peak
    "control_rate": 10_000,
    "delay": 1e-4,
    "circuit": {"l1": 150e-6, "c": 200e-6, "l2": 0, "l_line": 0, "r_line": 0, "r_load": 1.6, "u_link": 800},
    "reference": {"peak": 326.6},
    "load": {"kind": "constant", "ohms": 1.6},
}


@pytest.mark.parametrize(
    "config",
    [
        UPS | {"current_limit": 400},
        UPS | {"delay": 50e-6},
        UPS | {"delay": 30e-6},
        UPS | {"delay": 30e-6, "wiring": "three-wire"},
        UPS | {"carrier_frequency": 20_000 / 3},
        UPS | {"carrier_frequency": 5000},
        {"delay": 12e-6},
        {"delay": 130e-6},
        {"control_rate": 5000},
        {"control_rate": 5000, "delay": 0, "load": bridge(150, 330e-6)},
    ],
)
def test_pr_pwm_leaves_no_dc(config):
    """In the true waveform: the control instants all meet the ripple at one place."""
    config = {"load": {"kind": "constant", "ohms": 60}} | config
    config["max_episode_steps"] = round(0.1 * config.get("control_rate", 20_000))
    wave = inverter_gym.record_waveform("Realistic-v0", "pr-pwm", samples=8, config=config)
    last_three_cycles = wave["v_out"][1:][round(0.4 * (len(wave["v_out"]) - 1)) :]
    assert np.abs(last_three_cycles.mean(axis=0)).max() < 0.001 * wave["v_ref"].max()


def test_pr_pwm_is_as_it_was_where_it_had_no_dc():
    policy = "pr-pwm:carrier_frequency=5000"
    result = inverter_gym.evaluate("Realistic-v0", policy, episodes=2, seed=9000)
    assert result[policy]["mae"] == pytest.approx(1.5659560, rel=1e-5)
