"""Observation units and the carrier: pinning them, and scoring a policy under those that it was made for."""

import csv
import json
import warnings
from functools import partial
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import inverter_agents
import inverter_gym
from inverter_gym._plant.observation import in_other_units
from inverter_gym.sb3 import SB3VecEnv
from models import trained
from support import control, mae, make, make_vec, posix_only, random_actions, replay

STEPS = 100
LOW = {"circuit": {"u_dc": 390}}  # its voltages have units four times smaller than the paper's
OWN, LOW_UNITS = (make(**config).unwrapped.observation_units for config in ({}, LOW))
ODD = OWN * np.tile([2, 4, 0.5, 8, 0.25, 2, 4, 0.5, 1, 4, 2, 0.5], 3)  # powers of two, which round alike
SLOW = {"action": "duty", "carrier_frequency": 5000}


def evaluated(policy, wrappers=None, **config):
    config |= {"max_episode_steps": STEPS}
    return inverter_gym.evaluate(
        "RandomLoad-v0", {"it": policy}, episodes=1, config=config, wrappers=wrappers, allow_pickle=True
    )


def plain_loop(model, **settings):
    greedy = SimpleNamespace(predict=partial(model.predict, deterministic=True))
    return control(make("RandomLoad", **settings), greedy, STEPS)


def looped(model, **settings):
    return pytest.approx(mae(plain_loop(model, **settings)), rel=1e-6)


@pytest.fixture(scope="module")
def model():
    return trained(sb3.PPO, make("RandomLoad", **LOW, **SLOW))


@pytest.mark.parametrize("scenario", ["Realistic", "ThreeWire"])
def test_pinned_units_change_the_observations_scale_and_nothing_else(scenario):
    own, pinned = (make(scenario, reward={"current": 1}, observation_units=units) for units in (None, ODD))
    plain, scaled = (replay(env, random_actions(50)) for env in (own, pinned))
    assert np.array_equal(pinned.unwrapped.observation_units, ODD)
    assert np.array_equal(plain["reward"], scaled["reward"]) and np.array_equal(
        plain["state"], scaled["state"]
    )
    ratios = (own.unwrapped.observation_units / ODD)[:12]
    np.testing.assert_allclose(scaled["observation"], in_other_units(plain["observation"], ratios), atol=1e-6)


@pytest.mark.parametrize("units", [OWN[:12], -OWN, 2 * OWN, [*OWN[:24], *LOW_UNITS[24:]], "paper"])
def test_units_that_no_environment_has_are_refused(units):
    with pytest.raises(ValueError, match="observation_units"):
        make(observation_units=units)


@pytest.mark.filterwarnings("error")
def test_units_that_clip_ordinary_signals_warn():
    small = make(circuit={"u_dc": 12}, reference={"peak": 6}).unwrapped.observation_units
    with pytest.warns(UserWarning, match=r"too small.*i1 at 16 .*v_out at 400 .*u_dc at 800"):
        env = make(observation_units=small)
    assert np.abs(replay(env, random_actions(50))["observation"]).max() == 64
    assert (
        np.abs(control(make("Overload", observation_units=LOW_UNITS), "mpc", 400)["observation"]).max() < 64
    )


@pytest.mark.filterwarnings("ignore:the policy was trained")
@pytest.mark.parametrize("name", [*inverter_gym.list_policies()])
def test_our_policies_decide_the_same_in_any_units(name):
    scenario = "ThreeWire" if name in ("fcs-mpc", "universal-three-wire") else "Overload"
    scenario = "RideThrough" if name in ("pi-pwm", "mpc-grid", "imitation-grid") else scenario
    action = "duty" if name.endswith("pwm") else "switches"
    odd = ODD / OWN * make(scenario).unwrapped.observation_units
    own, pinned = (control(make(scenario, action=action, observation_units=u), name, 60) for u in (None, odd))
    assert np.array_equal(own["action"], pinned["action"])


@pytest.mark.parametrize(
    "build",
    [
        partial(make, **LOW, **SLOW),
        lambda: SB3VecEnv(make_vec(num_envs=2, **LOW, **SLOW)),
        lambda: SB3VecEnv(make_vec(num_envs=2, vectorization_mode="sync", **LOW, **SLOW)),
        pytest.param(lambda: SubprocVecEnv([partial(make, **LOW, **SLOW)], "fork"), marks=posix_only),
    ],
)
def test_a_live_model_is_scored_as_it_was_trained(build):
    model = trained(sb3.PPO, build())
    result = evaluated(model)
    model.get_env().close()
    assert result["it"]["mae"] == looped(model, observation_units=LOW_UNITS, **SLOW) != looped(model, **SLOW)
    assert result["it"]["as_trained"] == ["observation_units", "carrier_frequency"]
    assert not result["it"]["cautions"] and "100 V" in str(result) and "5 kHz carrier" in str(result)
    with warnings.catch_warnings(action="ignore"):  # closed workers leave only the note on the spaces
        assert evaluated(model)["it"]["mae"] > 0  # a closed environment is no error


def test_every_way_of_running_a_model_follows_its_training(model):
    run = plain_loop(model, observation_units=LOW_UNITS, **SLOW)
    config = {"max_episode_steps": STEPS}
    waveform = inverter_gym.record_waveform("RandomLoad-v0", model, samples=1, config=config)
    np.testing.assert_allclose(waveform["v_out"], run["v_out"], atol=1e-3)
    dataset = inverter_gym.generate_dataset("test/slow-v0", "RandomLoad-v0", model, episodes=1, config=config)
    np.testing.assert_allclose(dataset.arrays()["next_observations"], run["observation"][1:], atol=1e-4)
    assert json.loads(dataset.metadata["env_spec"])["kwargs"]["observation_units"] == LOW_UNITS.tolist()
    result = inverter_gym.benchmark(model, scenarios="LoadShift")
    figures = result["PPO"]["scenarios"]["LoadShift"]
    assert figures["switching_frequency"] == pytest.approx(5000, rel=0.01) and "5 kHz carrier" in str(result)


def test_the_users_own_settings_win_with_a_caution(model):
    with pytest.warns(UserWarning, match="was made for"):
        result = evaluated(model, observation_units=None, carrier_frequency=10_000)["it"]
        too_slow = evaluated(model, control_rate=4000)["it"]
    assert result["mae"] == looped(model, action="duty", carrier_frequency=10_000)
    units, carrier = result["cautions"]
    assert "observation_units" in units and "5 kHz carrier, but runs with a 10 kHz" in carrier
    assert "5 kHz carrier, but runs with a 4 kHz" in too_slow["cautions"][0]


def test_a_users_own_conversion_is_not_repeated(model):
    def convert(env):
        function = partial(in_other_units, ratios=(OWN / LOW_UNITS)[:12])
        return gymnasium.wrappers.TransformObservation(env, function, env.observation_space)

    assert evaluated(model, convert)["it"]["mae"] == looped(model, observation_units=LOW_UNITS, **SLOW)


def test_a_guard_gives_its_model_the_units_of_training():
    model = trained(sb3.PPO, make(**LOW))
    guarded = inverter_agents.CurrentGuard(make("RandomLoad"), model, 25)
    expected = looped(
        inverter_agents.CurrentGuard(make(observation_units=LOW_UNITS), model, 25),
        observation_units=LOW_UNITS,
    )
    result = evaluated(guarded)["it"]
    assert result["mae"] == expected == mae(control(make("RandomLoad"), guarded, STEPS))
    assert result["peak_current"] < 25 and result["guard_share"] > 0


@pytest.mark.filterwarnings("error")
def test_our_built_controllers_keep_their_units_and_carrier():
    built = inverter_gym.make_policy("pr-pwm", make("RandomLoad", observation_units=ODD, **SLOW))
    assert evaluated(built)["it"]["mae"] == evaluated("pr-pwm:carrier_frequency=5000")["it"]["mae"]
    with pytest.warns(UserWarning, match="was made for observation units"):
        evaluated(built, observation_units=OWN)


def test_what_cannot_be_known_is_stated(model, tmp_path):
    class Hidden:
        action_type, predict = "duty", staticmethod(model.predict)

    result = evaluated(Hidden())
    result.save(tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text())["policies"]["it"]
    row = next(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert saved["observation_units"] == json.loads(row["observation_units"]) == OWN.tolist()
    assert saved["carrier_frequency"] == float(row["carrier_frequency"]) == 20_000
    assert saved["assumed"] == row["assumed"].split() == ["observation_units", "carrier_frequency"]
    for text in (str(result), (tmp_path / "results.md").read_text("utf-8")):
        assert "16 A, 400 V" in text and "20 kHz carrier; what it was made for is not known" in text
    assert evaluated("mpc")["it"]["assumed"] == []
    mixed = trained(sb3.PPO, DummyVecEnv([make, partial(make, **LOW)]))
    assert evaluated(mixed)["it"]["assumed"] == ["observation_units"]


def test_a_saved_models_last_observation_can_betray_other_units(tmp_path):
    other = {"circuit": {"u_dc": 390, "c": 20e-6}}
    trained(sb3.PPO, make()).save(tmp_path / "first.zip")
    sb3.PPO.load(tmp_path / "first.zip", make(**other)).learn(16).save(tmp_path / "moved.zip")
    with pytest.warns(UserWarning, match="in other units than these"):
        evaluated(tmp_path / "moved.zip")
    result = evaluated(tmp_path / "moved.zip", **other)["it"]
    assert not result["as_trained"] and not result["cautions"]


def test_training_reads_a_dataset_in_its_own_units(tmp_path):
    def weights(name, stored, asked):
        config = {"max_episode_steps": 50}
        inverter_gym.generate_dataset(
            f"test/{name}-v0", "RandomLoad-v0", episodes=2, config=config | {"observation_units": stored}
        )
        small = {"rounds": 1, "updates": 3, "monitor_episodes": 0, "config": {"observation_units": asked}}
        policy = inverter_agents.train(
            "bc", "RandomLoad-v0", dataset=f"test/{name}-v0", out=tmp_path / f"{name}.npz", **small
        )
        return policy.options["weights_sha256"]

    assert weights("plain", None, None) == weights("stored", ODD, None) == weights("asked", None, ODD)


def test_onnx_takes_the_pinned_units(tmp_path):
    import onnxruntime

    config = {"observation_units": ODD}
    inverter_agents.export(
        "imitation", "RandomLoad-v0", format="onnx", out=tmp_path / "p.onnx", config=config
    )
    run, session = (
        control(make("RandomLoad", **config), "imitation", 300),
        onnxruntime.InferenceSession(tmp_path / "p.onnx"),
    )
    (actions,) = session.run(["action"], {"observation": run["observation"][:-1]})
    assert (actions == run["action"]).mean() > 0.995
    assert json.loads(session.get_modelmeta().custom_metadata_map["observation_units"]) == ODD.tolist()
