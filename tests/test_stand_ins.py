"""A controller that needs a missing sensor gets a stand-in, or says that it cannot run."""

import gymnasium
import numpy as np
import pytest

import inverter_agents
import inverter_gym
from inverter_gym.control import Controller, UnsupportedCircuit, measurements
from support import control, mae, make, measured

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(not trained|outside the range|infers the missing|short circuit)"
)
LOSSY = {"r2": 0.2, "r_c": 0.3}


def without(*names):
    return {"sensors": {"missing": list(names)}}


def ups(scenario, *missing, **config):
    sensors = gymnasium.spec(f"InverterGym/{scenario}-v0").kwargs["sensors"]
    return make(scenario, sensors=sensors | {"missing": list(missing)}, **config)


class Reader(Controller):
    """It notes what it is given for one sensor, and leaves the legs off."""

    def __init__(self, env, name):
        super().__init__(env)
        self.name, self.seen = name, []

    def decide(self, measured, memory):
        self.seen.append(getattr(measured, self.name)[0])
        return np.full((len(memory), 3), 2), memory


@pytest.mark.parametrize(
    ("scenario", "name", "circuit", "tolerance"),
    [
        ("LoadShift", "v_load", LOSSY, 1e-3),
        ("LoadShift", "v_out", LOSSY, 1e-3),
        ("LoadShift", "u_dc", {}, 1e-3),
        ("LoadShift", "v_out", LOSSY | {"l2": 0.0}, 1e-3),
        ("LoadShift", "v_load", {"l2": 0.0, "l_line": 50e-6}, 0.5),
        ("ThreeWire", "i2", {}, 0.5),
    ],
)
def test_a_stand_in_follows_the_sensor_that_it_replaces(scenario, name, circuit, tolerance):
    config = {"noise": None} | ({"circuit": circuit} if circuit else {})
    whole, lacking = make(scenario, **config), make(scenario, **config, **without(name))
    run = control(whole, "mpc-anyload", 300)
    reader, (observation, _), state = Reader(lacking, name), lacking.reset(seed=0), None
    for action in run["action"]:
        _, state = reader.predict(observation, state)
        observation, *_ = lacking.step(action)
    truth = measured(whole, run["observation"][:-1], name)
    assert np.abs(reader.seen - truth)[60:].max() < tolerance < 0.1 * np.abs(truth).max()


@pytest.mark.parametrize("policy", ["rho-rls", "mpc", "mpc-anyload", "imitation", "universal", Reader])
def test_what_nothing_stands_in_for_is_refused_by_name(policy):
    env = make(**without("v_out", "v_load"))
    with pytest.raises(UnsupportedCircuit, match=r"v_out \(L2 lies between"):
        inverter_gym.make_policy(policy, env) if isinstance(policy, str) else policy(env, "i1")
    with pytest.raises(UnsupportedCircuit, match=r"v_load \(the line's 5 mH"):
        inverter_gym.make_policy("mpc", make(circuit={"l_line": 5e-3}, **without("v_load")))


def test_a_sensor_that_was_not_declared_cannot_be_read():
    class Frugal(Reader):
        needed_sensors = ("i2",)

    env = make(**without("v_out", "v_load"))
    observation, _ = env.reset(seed=0)
    Frugal(env, "i2").predict(observation)
    with pytest.raises(UnsupportedCircuit, match="no sensor of v_out, and Frugal.needed_sensors"):
        Frugal(env, "v_out").predict(observation)
    with pytest.raises(UnsupportedCircuit, match="no sensor of v_load"):
        _ = measurements(observation, env).v_load
    env = make(**without("i2", "u_dc"))
    seen = measurements(env.reset(seed=0)[0], env)
    assert seen.u_dc == pytest.approx([800] * 3)
    with pytest.raises(UnsupportedCircuit, match="only a Controller"):
        _ = seen.i2


def test_a_policy_built_for_a_sensor_is_not_run_without_it():
    built = inverter_gym.make_policy("mpc", make())
    with pytest.raises(UnsupportedCircuit, match="sensor of v_load, which this one lacks"):
        inverter_gym.evaluate("Nominal-v0", [built], episodes=1, config=without("v_load"))


@pytest.mark.parametrize(
    ("policy", "scenario", "name"),
    [
        *(
            (policy, "Realistic", name)
            for policy in ("mpc", "imitation-realistic")
            for name in ("v_load", "u_dc")
        ),
        ("rho-rls", "LoadShift", "v_load"),
        ("imitation", "RandomLoad", "v_load"),
        ("universal", "Mixed", "v_out"),
        ("fcs-mpc", "ThreeWire", "i2"),
        ("fcs-mpc", "ThreeWire", "v_out"),
    ],
)
def test_a_stand_in_costs_little(policy, scenario, name):
    whole, lacking = (mae(control(make(scenario, **each), policy, 800)) for each in ({}, without(name)))
    assert lacking < 1.2 * whole


@pytest.mark.parametrize("scenario", ["UPS", "UPSThreeWire"])
def test_pr_pwm_runs_a_ups_on_three_sensors(scenario):
    whole = control(ups(scenario), "pr-pwm", 1200)
    assert np.array_equal(whole["action"], control(ups(scenario, "v_load"), "pr-pwm", 1200)["action"])
    frugal = control(ups(scenario, "i2", "v_out", "v_load"), "pr-pwm", 1200)
    assert mae(whole) < 0.025 * 325 and mae(frugal) < 1.5 * mae(whole)


def test_the_stand_ins_memory_travels_in_the_state_and_restarts():
    env = make("Mixed", **without("i2"))
    with pytest.warns(UserWarning, match="infers the missing i2"):
        policy = inverter_gym.make_policy("mpc-anyload", env)
    first, second = control(env, policy, 60)["observation"][-2:]
    _, state, _ = policy.predict_with_costs(first, episode_start=True)
    fresh, restarted, carried = (
        policy.prepare(second, given, start)[0].i2
        for given, start in ((None, True), (state, True), (state, False))
    )
    assert np.array_equal(fresh, restarted) and not np.allclose(fresh, carried)
    with pytest.raises(ValueError, match="state must come from"):
        policy.predict(second, state[:1])


def test_a_learned_policy_names_the_hardware_that_it_was_not_trained_with(tmp_path):
    config = {"max_episode_steps": 128, "saturation": {"current": 25.0, "remaining": 0.7}} | without("i2")
    with pytest.warns(UserWarning, match="not trained with this hardware: a stand-in for i2; 70% of L1"):
        inverter_gym.make_policy("universal", make("Mixed", **config))
    inverter_gym.generate_dataset("lacking/small-v0", "Mixed-v0", "mpc-anyload", episodes=1, config=config)
    small = {"dataset": "lacking/small-v0", "rounds": 1, "updates": 2, "monitor_episodes": 0}
    with pytest.warns(UserWarning, match="plant with another sensors, saturation"):
        inverter_agents.train("bc", "Mixed-v0", out=tmp_path / "p.npz", **small)
    trained = inverter_gym.make_policy(tmp_path / "p.npz", make("Mixed", **config))
    assert trained._cautions_on(trained.nominal) == []
