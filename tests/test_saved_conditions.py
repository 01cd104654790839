"""A saved model carries the units and the carrier of its training on its spaces."""

import pickle

import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecFrameStack

import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import DiscreteAction, PerPhase
from models import trained
from support import control, mae, make, make_vec
from test_conditions import LOW, LOW_UNITS, SLOW, STEPS, evaluated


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
        assert not result["assumed"] and not result["cautions"]


def test_make_policy_converts_the_units_and_warns_of_the_carrier(tmp_path):
    trained(sb3.SAC, make(**LOW, **SLOW)).save(path := tmp_path / "model.zip")
    env = make("RandomLoad", **SLOW)
    run = control(env, inverter_gym.make_policy(path, env, allow_pickle=True), STEPS)
    assert mae(run) == pytest.approx(evaluated(path)["it"]["mae"], rel=1e-5)
    with pytest.warns(UserWarning, match="5 kHz carrier, but runs with a 20 kHz"):
        inverter_gym.make_policy(path, make(action="duty"), allow_pickle=True)


def test_the_note_follows_configure_and_yields_to_later_training(tmp_path):
    env = make(action="duty")
    model = trained(sb3.PPO, env)
    env.unwrapped.configure(carrier_frequency=5000)
    model.save(tmp_path / "first.zip")
    assert evaluated(tmp_path / "first.zip")["it"]["carrier_frequency"] == 5000
    moved = sb3.PPO.load(tmp_path / "first.zip", make(action="duty", **LOW))
    assert evaluated(moved)["it"]["as_trained"] == ["carrier_frequency"]  # it has not run there yet
    moved.learn(16).save(tmp_path / "moved.zip")
    assert evaluated(moved)["it"]["as_trained"] == ["observation_units"]
    assert evaluated(tmp_path / "moved.zip", **LOW)["it"]["observation_units"] == LOW_UNITS.tolist()


def test_marked_spaces_are_equal_and_load_without_this_package():
    one, other = make().observation_space, make(**LOW).observation_space
    assert one == other and b"inverter_gym." not in pickle.dumps(one)
