import numpy as np
import pytest

import inverter_gym
from inverter_gym.control import UnsupportedCircuit
from support import control, make

CYCLE, RATED = 400, 25.46  # steps, and A
STEADY = {"grid.steps": [], "grid.power": 10e3, "grid.reactive_power": 0.0, "grid.short_circuit_ratio": 10.0}
DISTORTED = STEADY | {"grid.harmonics": {"5": 0.05, "7": 0.04}}
L_FILTER = {"circuit.c": 0.0, "circuit.l2": 0.0, "carrier_frequency": 5e3}
LOSSLESS = {"circuit.r1": 0.0, "circuit.r2": 0.0, "circuit.r_line": 0.0}
IDLE = {"grid.steps": [], "grid.power": 0.0}


def run(name, config, options="", cycles=3):
    env = make(name, action="duty", **config)
    return control(env, "pi-pwm" + (options and f":{options}"), cycles * CYCLE, seed=9000)


def last_errors(episode):
    """Of the grid's current in the last cycle, over the rated peak, shape (steps, 3)."""
    return (episode["state"][-CYCLE:, :, 1] - episode["i_ref"][-CYCLE:]) / RATED


def distortion(episode):
    return np.sqrt(2 * np.mean(last_errors(episode) ** 2))


def order(episode, number):
    return 2 * np.abs(np.fft.rfft(last_errors(episode), axis=0)[number]).max() / CYCLE


def switching_frequency(episode, devices):
    return episode["turn_ons"][-2 * CYCLE :].sum() / devices / 0.04


@pytest.mark.parametrize(
    ("config", "most"),
    [
        pytest.param({"grid.short_circuit_ratio": 2.0}, 0.007, id="weak grid"),
        pytest.param({"grid.short_circuit_ratio": None, "carrier_frequency": 3e3}, 0.012, id="stiff grid"),
        pytest.param({"reference.frequency": 60.0, "reference.angles": [0, 120, 240]}, 0.02, id="60 Hz, acb"),
        pytest.param({"wiring": "four-wire", "carrier_frequency": 4e3}, 0.01, id="four wires"),
        pytest.param({"delay": 330e-6, "carrier_frequency": 3e3}, 0.012, id="long delay"),
        pytest.param({"delay": 0.0, "carrier_frequency": 20e3}, 0.004, id="fast carrier"),
        pytest.param(L_FILTER, 0.035, id="L filter"),
    ],
)
def test_it_tracks_on_other_circuits(config, most):
    assert distortion(run("GridFollowing", DISTORTED | config)) < most


def test_the_resonators_remove_their_harmonics_at_another_frequency_too():
    config = DISTORTED | {"carrier_frequency": 4e3}
    bare, usual = (run("GridFollowing", config, options) for options in ("highest_harmonic=1", ""))
    assert all(order(usual, number) < 0.1 * order(bare, number) for number in (5, 7))
    shifted = config | {"grid.steps": [{"time": 0.001, "frequency": 50.5}]}
    assert distortion(run("GridFollowing", shifted, cycles=8)) < 1.3 * distortion(usual)


def test_discontinuous_modulation_distorts_less_for_the_same_switching():
    plain = run("GridFollowing", DISTORTED)
    resting = run("GridFollowing", DISTORTED | {"carrier_frequency": 2950.0}, "discontinuous=true")
    assert switching_frequency(resting, 6) <= switching_frequency(plain, 6) == pytest.approx(2000, rel=0.005)
    assert distortion(resting) < 0.6 * distortion(plain)


def test_unequal_inductors_add_no_harmonics():
    config = STEADY | {"carrier_frequency": 2950.0, "noise": {"voltage": 0.0, "current": 0.0}}
    equal, unequal = (
        run("GridFollowing", config | {"spread.l1": spread}, "discontinuous=true", 5) for spread in (0.0, 0.2)
    )
    assert distortion(unequal) < 1.15 * distortion(equal)


def test_it_makes_up_for_the_dead_time():
    config = STEADY | {"carrier_frequency": 10e3, "grid.harmonics": {}, "dead_time": 3e-6}
    env, untold = (make("GridFollowing", action="duty", **config | told) for told in ({}, {"dead_time": 0.0}))
    told, blind = (
        control(env, inverter_gym.make_policy("pi-pwm:highest_harmonic=1", each), 2 * CYCLE, seed=9000)
        for each in (env, untold)
    )
    assert order(told, 5) < 0.4 * order(blind, 5)


def test_the_limiter_holds_a_deep_sag():
    sag = {"grid.faults": [{"time": 0.02, "duration": 0.02, "voltage": 0.2}], "grid.power": 12471.0}
    config = STEADY | sag | {"grid.short_circuit_ratio": 20.0}
    held, free = (run("RideThrough", config, options) for options in ("", "current_limit=100"))
    assert held["peak_current"].max() < 33.09 < free["peak_current"].max()


def test_a_voltage_beyond_the_rails_does_not_wind_it_up():
    swell = {"grid.faults": [{"time": 0.005, "duration": 0.035, "voltage": 1.6}]}
    episode = run("GridFollowing", STEADY | swell, cycles=4)
    assert np.abs(episode["action"][CYCLE : 2 * CYCLE]).max(axis=1).min() == 1
    assert distortion(episode) < 0.03


@pytest.mark.parametrize(
    ("config", "most"),
    [({"grid.power": 10e3}, 3), ({"grid.power": -10e3}, 3), ({}, 15), ({"wiring": "four-wire"}, 3)],
    ids=["feeding", "drawing", "idle", "four wires"],
)
def test_it_balances_the_midpoint_at_the_budget(config, most):
    episode = run("ThreeLevel", IDLE | {"dc_link.offset": 40.0} | config, cycles=5)
    assert abs(episode["v_mid"][-CYCLE:].mean()) < most
    assert switching_frequency(episode, 12) < 510 and episode["peak_current"].max() < 1.3 * RATED


def test_its_options_rebuild_it_and_the_units_do_not_matter():
    env = make("ThreeLevel", action="duty")
    policy = inverter_gym.make_policy("pi-pwm:bandwidth=200,current_limit=20", env)
    named = zip(env.unwrapped.observation_names, env.unwrapped.observation_units, strict=True)
    units = [unit if name.startswith("last_action") else 2 * unit for name, unit in named]
    other = make("ThreeLevel", action="duty", observation_units=units)
    again = inverter_gym.make_policy("pi-pwm", other, **policy.options)
    assert np.array_equal(control(env, policy, 200)["action"], control(other, again, 200)["action"])


def test_each_inverter_of_a_batch_decides_as_it_would_alone():
    env = make("RideThrough", action="duty")
    policy, state = inverter_gym.make_policy("pi-pwm", env), None
    alone = [control(env, policy, 60, seed) for seed in (1, 2)]
    for step in range(60):
        duties, state = policy.predict(np.array([each["observation"][step] for each in alone]), state)
        assert np.array_equal(duties, [each["action"][step] for each in alone])


@pytest.mark.parametrize(
    ("config", "causes"),
    [
        ({"carrier_frequency": 1600.0}, ["rings at 1299 Hz"]),
        (LOSSLESS | {"carrier_frequency": 1100.0}, ["no gains that are stable", "rings at 1299 Hz"]),
        ({"delay": 330e-6, "current_limit": 33.0}, ["too late to hold"]),
        ({"circuit.u_link": 570.0}, ["the rated power takes 336 V"]),
    ],
)
def test_it_warns_where_it_does_badly(config, causes):
    env = make("GridFollowing", action="duty", **config)
    with pytest.warns(UserWarning) as caught:
        inverter_gym.make_policy("pi-pwm", env)
    assert all(cause in str(warning.message) for cause, warning in zip(causes, caught, strict=True))


@pytest.mark.parametrize(
    ("name", "options", "error", "cause"),
    [
        ("GridFollowing", "bandwidth=-1", ValueError, "bandwidth"),
        ("GridFollowing", "weakest_grid=0.5", ValueError, "weakest_grid"),
        ("GridFollowing", "current_limit=0", ValueError, "current_limit"),
        ("GridFollowing", "discontinuous=2", ValueError, "true or false"),
        ("ThreeLevel", "highest_harmonic=19", ValueError, "between 1 and 18"),
        ("ThreeLevel", "discontinuous=true", UnsupportedCircuit, "two-level legs"),
        ("Nominal", "bandwidth=500", UnsupportedCircuit, "grid"),
    ],
)
def test_it_refuses_with_the_cause(name, options, error, cause):
    with pytest.raises(error, match=cause):
        inverter_gym.make_policy(f"pi-pwm:{options}", make(name, action="duty"))
