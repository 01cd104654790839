"""A saved model carries the units and the carrier of its training on its spaces."""

import pickle
from functools import partial

import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack

import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import DiscreteAction, PerPhase
from models import trained
from support import control, mae, make, make_vec, posix_only
from test_conditions import LOW, LOW_UNITS, SLOW, STEPS, evaluated, looped

pytestmark = pytest.mark.filterwarnings("ignore:.*(going only by|The only sign is|a bare policy)")


@pytest.mark.parametrize(
    ("algorithm", "build"),
    [
        (sb3.SAC, lambda: make(**LOW, **SLOW)),
        (sb3.DQN, lambda: DiscreteAction(make(**LOW))),
        (sb3.PPO, lambda: VecFrameStack(SB3VecEnv(make_vec(**LOW, **SLOW)), 2)),
        (sb3.PPO, lambda: SB3VecEnv(PerPhase(make_vec(**LOW)))),
    ],
)
def test_a_saved_model_is_scored_as_it_was_trained(algorithm, build, tmp_path):
    model, path = trained(algorithm, build()), tmp_path / "model.zip"
    model.save(path)
    live = evaluated(model)["it"]
    for policy in (path, algorithm.load(path), model.policy):
        result = evaluated(policy)["it"]
        assert result["mae"] == live["mae"] and result["observation_units"] == LOW_UNITS.tolist()
        noted = [each for each in result["cautions"] if "going only by the note" in each]
        assert not result["assumed"] and len(noted) == len(result["as_trained"]) > 0
        assert len(result["cautions"]) == len(noted) + (policy is model.policy)
    assert not evaluated(path, **{name: live[name] for name in live["as_trained"]})["it"]["cautions"]


def test_make_policy_converts_the_units_and_warns_of_the_carrier(tmp_path):
    trained(sb3.SAC, make(**LOW, **SLOW)).save(path := tmp_path / "model.zip")
    env = make("RandomLoad", **SLOW)
    with pytest.warns(UserWarning, match="100 V.* in place of .*400 V.* the note"):
        run = control(env, inverter_gym.make_policy(path, env, allow_pickle=True), STEPS)
    assert mae(run) == pytest.approx(evaluated(path)["it"]["mae"], rel=1e-5)
    with pytest.warns(UserWarning, match="5 kHz carrier, but runs with a 20 kHz"):
        inverter_gym.make_policy(path, make(action="duty"), allow_pickle=True)


def test_the_note_follows_configure_and_yields_to_later_training(tmp_path):
    env = make(action="duty")
    model = trained(sb3.PPO, env)
    env.unwrapped.configure(carrier_frequency=5000)
    model.learn(16).save(tmp_path / "first.zip")
    assert evaluated(tmp_path / "first.zip")["it"]["carrier_frequency"] == 5000
    moved = sb3.PPO.load(tmp_path / "first.zip", make(action="duty", **LOW))
    assert evaluated(moved)["it"]["as_trained"] == ["carrier_frequency"]  # it has not run there yet
    moved.learn(16).save(tmp_path / "moved.zip")
    assert evaluated(moved)["it"]["as_trained"] == ["observation_units"]
    assert evaluated(tmp_path / "moved.zip", **LOW)["it"]["observation_units"] == LOW_UNITS.tolist()


@pytest.mark.parametrize("way", ["load", pytest.param("workers", marks=posix_only)])
def test_a_note_that_may_be_outdated_is_a_caution_and_no_claim(way, tmp_path):
    path, later = tmp_path / "model.zip", {"action": "duty", "carrier_frequency": 10_000}
    if way == "load":
        trained(sb3.PPO, make(**SLOW)).save(path)
        model = sb3.PPO.load(path, make(**later))
    else:
        model = trained(sb3.PPO, SubprocVecEnv([partial(make, **SLOW)], "fork"))
        model.get_env().env_method("configure", **later)
    model.learn(16).save(path)
    live = evaluated(model)["it"]
    model.get_env().close()
    guessed, told = evaluated(path), evaluated(path, **later)
    (caution,) = guessed["it"]["cautions"]
    for part in ("5 kHz carrier in place of a 20 kHz", "the note on its spaces", "set carrier_frequency"):
        assert part in caution
    assert told["it"]["mae"] == live["mae"] == looped(model, **later)
    assert "may have been trained with a 5 kHz" in str(told) and "made for" not in f"{guessed}{told}"


@pytest.mark.parametrize("build", [make, lambda **settings: SB3VecEnv(make_vec(num_envs=2, **settings))])
def test_settings_that_never_ran_are_not_those_of_training(build, tmp_path):
    model, path = trained(sb3.PPO, build(**SLOW)), tmp_path / "model.zip"
    envs = model.get_env()
    envs.env_method("configure", carrier_frequency=20_000)
    model.save(path)
    live = evaluated(model)["it"]
    assert live["mae"] == evaluated(path)["it"]["mae"] == looped(model, **SLOW) and not live["cautions"]

    envs.reset()  # for more training or for a trial, which cannot be told apart
    model.save(path)
    for policy in (model, path):
        (caution,) = evaluated(policy)["it"]["cautions"]
        assert "runs with a 20 kHz carrier, going only by" in caution
        assert not evaluated(policy, carrier_frequency=20_000)["it"]["cautions"]

    model = trained(sb3.PPO, make(**SLOW))
    model.set_env(make(action="duty"), force_reset=False)
    assert evaluated(model)["it"]["carrier_frequency"] == 5000


def test_marked_spaces_are_equal_and_load_without_this_package():
    one, other = make().observation_space, make(**LOW).observation_space
    assert one == other and b"inverter_gym." not in pickle.dumps(one)
