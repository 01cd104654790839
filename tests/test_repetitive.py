import numpy as np
import pytest

import inverter_gym
from duty_cases import IEC_LOAD, RATED_RESISTOR
from inverter_gym.control import UnsupportedCircuit
from support import control, make

REPETITIVE = "pr-pwm:repetitive_gain=0.5"


def cycles(run, steps):
    """The errors, as (cycles, steps, 3)."""
    return (run["v_out"] - run["v_ref"])[1:].reshape(-1, steps, 3)


@pytest.mark.parametrize(("frequency", "steps"), [(50, 400), (60, 1000)], ids=["whole", "with a fraction"])
def test_it_removes_a_rectifiers_odd_harmonics_and_stays_stable(frequency, steps):
    config = {"load": {"kind": "iec-62040-3", "rating": 1500}, "reference.frequency": frequency}
    bins = np.array([3, 5, 7]) * round(steps * frequency / 20e3)
    plain, learning = (
        cycles(control(make("UPS", max_episode_steps=-1, **config), policy, 20_000), steps)
        for policy in ("pr-pwm", REPETITIVE)
    )
    before, after = (np.abs(np.fft.rfft(each[-1], axis=0))[bins] for each in (plain, learning))
    assert (after < 0.3 * before).all()
    assert learning[-1].std() < 1.05 * learning[len(learning) // 2].std() < plain[-1].std()


def test_a_short_circuit_does_not_wind_it_up():
    fault = {"kind": "constant", "ohms": "short", "connected": [[0.1, 0.3]]}
    load = {"kind": "parallel", "rating": None, "loads": [RATED_RESISTOR, fault]}
    alone = f"{REPETITIVE},resonant_rate=0"
    errors = cycles(control(make("UPS", max_episode_steps=-1, load=load), alone, 12_000), 400)
    assert np.abs(errors[16]).max() < 0.25 * 325 and errors[-1].std() < 1.2 * errors[4].std()


def test_its_options_rebuild_it():
    env = make("UPS", **IEC_LOAD)
    policy = inverter_gym.make_policy(REPETITIVE, env)
    again = inverter_gym.make_policy("pr-pwm", env, **policy.options)
    assert np.array_equal(control(env, policy, 500)["action"], control(env, again, 500)["action"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("repetitive_gain=3", "repetitive_gain"),
        ("repetitive_lead=1e-4", "need a repetitive_gain"),
        ("repetitive_gain=1,repetitive_lead=0.01", "half a cycle"),
        ("repetitive_gain=1,repetitive_cutoff=10", "half a cycle"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy(f"pr-pwm:{options}", make("UPS"))


def test_it_refuses_a_frequency_that_changes():
    with pytest.raises(UnsupportedCircuit, match="frequency"):
        inverter_gym.make_policy(
            REPETITIVE, make("UPS", **{"reference.steps": [{"time": 0.1, "frequency": 60}]})
        )
