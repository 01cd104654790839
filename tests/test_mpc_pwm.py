import itertools

import numpy as np
import pytest

import inverter_gym
from duty_cases import CASES, FEW_SENSORS, IEC_LOAD, RATED_RESISTOR, tuned
from support import control, make, make_vec
from test_glitches import FAULTS, errors_after_glitches

SHORT = {"max_episode_steps": 1600}


def figures(env, policy, config, episodes=2):
    return inverter_gym.evaluate(env, {"it": policy}, episodes=episodes, config=config)["it"]


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("rectifier", 0.6),
        ("rectifier-few-sensors", 0.6),
        ("inductive", 1.0),
        ("3kVA-rectifier", 0.6),  # with a period and a half of delay
        ("40kVA-rectifier", 0.6),  # with two, on three wires
        ("100kVA-inductive", 1.0),  # with half a period, and slow sensors
    ],
)
def test_its_distortion_beside_the_tuned_resonant_controllers(case, most):
    _, env, config = CASES[case]
    ours, theirs = (figures(env, policy, config)["distortion"] for policy in ("mpc-pwm", tuned(case)))
    assert ours < most * theirs


@pytest.mark.parametrize(
    "change",
    [
        {"delay": 0},
        {"delay": 85e-6},
        {"delay": 100e-6},
        {"sensors.voltage.bandwidth": 8e3, "sensors.current.bandwidth": 8e3},
        {"sensors.missing": ["i2", "v_out", "v_load", "u_dc"]},
    ],
    ids=str,
)
def test_delay_lag_and_missing_sensors_cost_little(change):
    usual, changed = (
        figures("UPS", "mpc-pwm", IEC_LOAD | SHORT | each)["distortion"] for each in ({}, change)
    )
    assert changed < 1.25 * usual


@pytest.mark.parametrize("scenario", ["UPS", "UPSThreeWire"])
def test_a_long_dead_time_costs_little(scenario):
    """Its duties then reach their bounds, where an edge can lie between two halves of the carrier."""
    config = {"load": RATED_RESISTOR, "max_episode_steps": 1200}
    usual, long = (figures(scenario, "mpc-pwm", config | each) for each in ({}, {"dead_time": 5e-6}))
    assert long["steady_rms_error"] < 1.3 * usual["steady_rms_error"]


def test_sensors_without_noise_do_no_harm_on_the_papers_plant():
    config = {"action": "duty", "carrier_frequency": 5e3}
    noisy, exact = (figures("Rectifier", "mpc-pwm", config | each)["mae"] for each in ({}, {"noise": None}))
    assert exact < 1.1 * noisy < 3


@pytest.mark.parametrize(
    ("scenario", "config"), [("UPS", {}), ("UPS", FEW_SENSORS), ("UPSThreeWire", {})], ids=str
)
@pytest.mark.parametrize("ohms", [3.0, "short"])
def test_it_holds_the_limit_in_a_fault_and_recovers(scenario, config, ohms):
    fault = {"kind": "constant", "ohms": ohms, "connected": [[0.03, 0.045]]}
    load = {"kind": "parallel", "rating": None, "loads": [RATED_RESISTOR, fault]}
    run = control(make_vec(scenario, 4, diagnostics=True, load=load, **config), "mpc-pwm", 1200)
    earlier_duties = slice(600, 608)
    assert 40 < np.delete(run["peak_current"], earlier_duties, axis=0).max() < 1.03 * 60
    assert np.abs(run["v_out"] - run["v_ref"])[1000:].mean() < 4


def test_a_limit_of_its_own():
    assert 30 < figures("UPS", "mpc-pwm:current_limit=35", IEC_LOAD | SHORT)["peak_current"] < 36.5


def test_on_a_resistor_it_errs_as_little_as_the_best_sine():
    """Least squares give the best sine of duties, in open loop on a damped ideal plant."""
    config = {"action": "duty", "carrier_frequency": 5e3, "max_episode_steps": 1200, "start": "steady"}
    config |= {"load": {"kind": "constant", "ohms": 15}}

    class Sine:
        def __init__(self, parts):
            self.parts = parts

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            angles = 2 * np.pi * 50 * 50e-6 * (state or 0) + np.radians([[30, 150, 270]])
            return self.parts[0] * np.sin(angles) + self.parts[1] * np.cos(angles), (state or 0) + 1

    def errors(policy):
        wave = inverter_gym.record_waveform("Nominal", policy, samples=4, config=config)
        return (wave["v_out"] - wave["v_ref"])[-1600:].ravel()

    first = np.array([0.47, 0.1])
    at_first = errors(Sine(first))
    slopes = np.transpose([errors(Sine(first + 0.01 * step)) - at_first for step in np.eye(2)]) / 0.01
    best = first - np.linalg.lstsq(slopes, at_first)[0]
    ours, least = (np.linalg.norm(errors(policy)) for policy in ("mpc-pwm", Sine(best)))
    assert ours == pytest.approx(least, rel=0.05)


@pytest.mark.parametrize(
    ("name", "config", "stride"), [("UPS", IEC_LOAD, 1), ("SixPulse", {"action": "duty"}, 7)]
)
def test_a_glitch_is_forgotten_in_two_cycles(name, config, stride):
    read = (0, 1, 2, 3, 5, 6, 7, 8)  # the entries of a block that it uses
    later = itertools.cycle((0.01, 0.08, 0.16, 0.24))
    glitches = [(next(later), *kind) for kind in itertools.product(read, FAULTS)][::stride]
    glitched, twins = errors_after_glitches("mpc-pwm", name, config, glitches)
    assert (glitched < 1.35 * twins + 0.01).all() and glitched.mean() < 1.05 * twins.mean() + 0.01


def test_it_learns_from_the_duties_that_acted_when_they_are_not_its_own():
    """As when it labels a noisy dataset."""
    envs, rng = make_vec("UPS", 2, diagnostics=True, **IEC_LOAD), np.random.default_rng(0)
    policy, (observations, _), state, errors = (
        inverter_gym.make_policy("mpc-pwm", envs),
        envs.reset(seed=0),
        None,
        [],
    )
    for step in range(1600):
        duties, state = policy.predict(observations, state)
        if step < 1100 and step % 25 == 0:
            duties = rng.uniform(-1, 1, duties.shape)
        observations, *_, info = envs.step(duties)
        errors.append(np.abs(info["v_out"] - info["v_ref"]))
    undisturbed = control(envs, policy, 1600)
    assert np.mean(errors[1200:]) < 1.1 * np.abs(undisturbed["v_out"] - undisturbed["v_ref"])[1201:].mean()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"horizon": 1}, "horizon"), ({"smoothing": 0}, "smoothing"), ({"current_limit": -1}, "current_limit")],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy("mpc-pwm", make("UPS"), **options)
