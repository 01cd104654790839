"""The current guard on duties, and on hardware that it knows only roughly."""

import warnings

import gymnasium
import numpy as np
import pytest

import inverter_gym
from inverter_agents import CurrentGuard
from inverter_gym.control import Controller, nominal
from support import make, make_vec

pytestmark = pytest.mark.filterwarnings("ignore:.*(short circuit|not trained)")
SCENARIOS = pytest.mark.parametrize("scenario", ["UPS", "UPSThreeWire"])


class FullDrive(Controller):
    needed_sensors = ()

    def __init__(self, env):
        self.action_type = nominal(env).action
        super().__init__(env)

    def decide(self, measured, memory):
        action = np.float32([1, -1, -1]) if self.action_type == "duty" else [0, 1, 1]
        return np.tile(action, (len(memory), 1)), memory


def with_shorts(scenario, per_phase, count=8, **config):
    loads = gymnasium.spec(f"InverterGym/{scenario}-v0").kwargs["load"]["loads"]
    connected = {"on": [0.003, 0.01], "off": [0.015, 0.03], "chance": 0.0, "per_phase": per_phase}
    load = {
        "kind": "parallel",
        "loads": [*loads, {"kind": "constant", "ohms": "short", "connected": connected}],
    }
    return make_vec(scenario, count, load=load, diagnostics=True, **config)


def built(policy, envs):
    return inverter_gym.make_policy(policy, envs) if isinstance(policy, str) else policy(envs)


def run(envs, policy, steps=800):
    """The peak of |i1|, the MAE, and the last state."""
    (observations, _), state, peak, error = envs.reset(seed=0), None, 0.0, 0.0
    for _ in range(steps):
        actions, state = policy.predict(observations, state)
        observations, _, _, _, info = envs.step(actions)
        peak = max(peak, info["peak_current"].max())
        error += np.abs(info["v_out"] - info["v_ref"]).mean() / steps
    return peak, error, state


@SCENARIOS
@pytest.mark.parametrize(
    ("action", "policy", "per_phase"),
    [
        ("duty", "pr-pwm", True),
        ("duty", "pr-pwm", False),
        ("duty", "random", True),
        ("duty", FullDrive, False),
        ("switches", "random", False),
        ("switches", FullDrive, True),
    ],
)
def test_it_holds_the_limit_through_short_circuits(scenario, action, policy, per_phase):
    envs = with_shorts(scenario, per_phase, action=action)
    bare = built(policy, envs)
    guarded = CurrentGuard(envs, bare, anticipate=policy == "pr-pwm")
    held, free = run(envs, guarded)[0], run(envs, bare)[0]
    assert 30 < held < 1.05 * 60 and free > max(held, 60)


@pytest.mark.parametrize(
    "config",
    [
        {"sensors": {"missing": ["i2", "v_out", "v_load", "u_dc"]}},
        {"sensors": {"current": {"range": 40.0, "offset": 2.0, "gain": 0.05, "bandwidth": 20e3}}},
        {"spread": {"l1": 0.2, "l_line": 0.6, "delay": 0.4}},
        {"carrier_frequency": 5e3},
        {"carrier_frequency": 20e3},
    ],
)
@pytest.mark.filterwarnings("ignore:one pulse")
def test_it_allows_for_other_hardware(config):
    envs = with_shorts("UPS", True, **config)
    assert 30 < run(envs, CurrentGuard(envs, FullDrive(envs)))[0] < 1.05 * 60


@pytest.mark.parametrize("policy", ["universal", "guarded:policy=random"])
@pytest.mark.parametrize(
    "config",
    [
        {"saturation": {"current": 25.0, "remaining": 0.7}},
        {"saturation": {"current": 25.0, "remaining": 0.5}},
        {"sensors": {"current": {"range": 20.0}}},
    ],
)
def test_it_holds_with_saturation_and_a_sensor_that_clips(policy, config):
    envs = with_shorts("Overload", True, 4, **config)
    assert 20 < run(envs, built(policy, envs))[0] < 1.05 * 25


@pytest.mark.filterwarnings("ignore:sensors.current.range")
def test_its_answer_to_a_clipped_reading_does_not_ring_the_filter():
    config = {"load": {"kind": "constant", "ohms": 20}, "sensors": {"current": {"range": 16}}}
    envs = make_vec("UPS", 4, current_limit=35, diagnostics=True, **config)
    assert 16 < run(envs, built("guarded:policy=pr-pwm", envs), 2000)[0] < 35


def test_it_leaves_a_good_controller_alone_at_the_rated_load():
    envs = make_vec("UPS", 4, load={"kind": "iec-62040-3", "rating": 10e3 / 3}, diagnostics=True)
    guarded = built("guarded:policy=pr-pwm", envs)
    _, error, state = run(envs, guarded, 2000)
    assert guarded.guard_share(state).mean() < 0.02
    assert error < 1.05 * run(envs, built("pr-pwm", envs), 2000)[1]


@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_its_own_caution_does_not_keep_the_output_down():
    envs = make_vec("UPSThreeWire", 8, action="switches", diagnostics=True)
    guarded, bare = (
        run(envs, built(f"universal-three-wire:guard={on}", envs), 3000)[1] for on in ("true", "false")
    )
    assert guarded < 1.6 * bare  # an alarm that never ends more than doubles it


def test_evaluate_gives_it_the_action_of_its_policy():
    result = inverter_gym.evaluate("Overload-v0", ["guarded:policy=pr-pwm,current_limit=15"], episodes=2)
    scores = result["guarded:policy=pr-pwm,current_limit=15"]
    assert scores["guard_share"] > 0 and max(scores["episodes"]["peak_current"]) < 1.05 * 15


def test_duties_that_are_not_finite_are_refused():
    class Broken(FullDrive):
        def decide(self, measured, memory):
            return np.full((1, 3), np.nan), memory

    env = make("UPS")
    with pytest.raises(ValueError, match="three finite duties"):
        CurrentGuard(env, Broken(env)).predict(env.reset(seed=0)[0])


@pytest.mark.parametrize(
    ("scenario", "config", "expected"),
    [
        ("Overload", {"action": "duty"}, []),
        ("Overload", {"saturation": {"current": 25.0, "remaining": 0.5}}, []),
        ("Overload", {"saturation": {"current": 5.0, "remaining": 0.5}}, ["one period moves"]),
        (
            "Overload",
            {"action": "duty", "carrier_frequency": 1e3},
            ["one pulse", "a limit of", "a short circuit"],
        ),
        ("Overload", {"action": "duty", "carrier_frequency": 7e3}, ["the carrier drifts"]),
        ("Overload", {"sensors": {"voltage": {"range": 300.0}}}, ["the voltage sensors clip"]),
        ("UPS", {}, ["a short circuit"]),
    ],
)
def test_it_warns_where_it_cannot_hold(scenario, config, expected):
    env = make(scenario, **config)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        CurrentGuard(env, "random")
    assert len(caught) == len(expected)
    assert all(str(each.message).startswith(start) for each, start in zip(caught, expected, strict=True))
