import multiprocessing

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers

from inverter_gym.wrappers import DiscreteAction, PerPhase, VectorDiscreteAction
from support import make, make_vec, random_actions, replay

TRIPPING = {"current_limit": 18, "trip": True, "max_episode_steps": 25}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", ["RandomLoad", "Realistic", "Rectifier", "Overload", "ThreeWire"])
def test_matches_single_environments_across_resets(name, mode):
    tripping = TRIPPING | ({"current_limit": 9} if name == "ThreeWire" else {})
    native = make_vec(name, 19, autoreset_mode=mode, diagnostics=True, **tripping)
    singles = make_vec(
        name, 19, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **tripping
    )
    assert native.metadata["autoreset_mode"] is mode
    assert np.array_equal(native.reset(seed=7)[0], singles.reset(seed=7)[0])
    endings = np.zeros(2)
    for actions in random_actions(90, 19):
        (*ours, info), (*theirs, expected) = native.step(actions), singles.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
        assert info.keys() == expected.keys()
        assert all(np.array_equal(info[key], expected[key]) for key in info if not key.startswith("final"))
        ended = ours[2] | ours[3]
        endings += ours[2].sum(), ours[3].sum()
        if ended.any() and mode is AutoresetMode.SAME_STEP:
            assert np.array_equal(np.stack(info["final_obs"][ended]), np.stack(expected["final_obs"][ended]))
            assert np.array_equal(info["final_info"]["state"][ended], expected["final_info"]["state"][ended])
        if ended.any() and mode is AutoresetMode.DISABLED:
            with pytest.raises(gymnasium.error.ResetNeeded):
                native.step(actions)
            restarted = [envs.reset(options={"reset_mask": ended})[0] for envs in (native, singles)]
            assert np.array_equal(*restarted)
    assert endings.all()


def test_seed_lists_and_masks():
    envs = make_vec("Realistic", 3)
    observations, info = envs.reset(seed=[9, None, 4])
    assert info == {}
    assert np.array_equal(observations[2], make("Realistic").reset(seed=4)[0])
    stepped = envs.step(random_actions(3))[0]
    observations, _ = envs.reset(seed=8, options={"reset_mask": np.array([False, True, False])})
    assert np.array_equal(observations[::2], stepped[::2])
    assert np.array_equal(observations[1], make("Realistic").reset(seed=9)[0])


def run_threaded(threads):
    envs = make_vec("Realistic", 101, threads=threads, max_episode_steps=20)
    return replay(envs, random_actions(50, 101))["observation"]


@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_threads_change_nothing_and_survive_a_fork():
    expected = run_threaded(1)
    assert np.array_equal(run_threaded(3), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(run_threaded, (2,)).get(60), expected)


def test_gymnasium_wrappers_work():
    envs = vector_wrappers.RecordEpisodeStatistics(make_vec(max_episode_steps=5, diagnostics=True))
    envs = vector_wrappers.NormalizeObservation(envs)
    envs.reset(seed=0)
    steps = [envs.step(actions) for actions in random_actions(5, 4)]
    episode = steps[-1][4]["episode"]
    assert (episode["l"][2], episode["r"][2]) == (5, pytest.approx(sum(step[1][2] for step in steps)))
    infos = vector_wrappers.DictInfoToList(make_vec(diagnostics=True)).reset(seed=0)[1]
    assert np.array_equal(infos[2]["r_load"], make("RandomLoad").reset(seed=2)[1]["r_load"])


def test_bad_input_changes_nothing():
    envs, twin = make_vec(), make_vec()
    for each in (envs, twin):
        each.reset(seed=0)
    for call, cause in [
        (lambda: envs.step(np.array([[0, 0, 0]] * 3 + [[0, 0, 3]])), "range"),
        (lambda: envs.step(random_actions(3)), "shape"),
        (lambda: envs.reset(seed=[1, 2]), "4 values"),
        (lambda: envs.reset(seed=-1), "seed"),
        (lambda: envs.reset(options={"reset_mask": [1, 0, 0, 0]}), "booleans"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    assert np.array_equal(envs.step(random_actions(4))[0], twin.step(random_actions(4))[0])
    with pytest.raises(MemoryError, match="num_envs"):
        make_vec(num_envs=10**11)


def test_discrete_views():
    actions = random_actions(20, 4)
    expected = replay(make_vec(), actions)["observation"]
    assert np.array_equal(
        replay(VectorDiscreteAction(make_vec()), actions @ [9, 3, 1])["observation"], expected
    )
    single = gymnasium.make(DiscreteAction(make("RandomLoad")).spec)
    assert np.array_equal(replay(single, actions[:, 0] @ [9, 3, 1])["observation"], expected[:, 0])
    with pytest.raises(ValueError, match="range"):
        single.step(-1)


def test_per_phase_view():
    actions = random_actions(20, 4)
    whole = replay(make_vec(diagnostics=True), actions)
    split = replay(PerPhase(make_vec(diagnostics=True)), actions.reshape(20, 12))
    assert np.array_equal(split["observation"], whole["observation"].reshape(21, 12, 12))
    error = np.abs(split["v_out"] - split["v_ref"])[1:]
    np.testing.assert_allclose(split["reward"], 0.5 / (1 + error / 2) + 0.5 / (1 + error / 100))
    np.testing.assert_allclose(split["reward"].reshape(20, 4, 3).mean(axis=2), whole["reward"])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_sb3_adapter_matches_sb3s_own(mode):
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    from inverter_gym.sb3 import SB3VecEnv

    ours = SB3VecEnv(make_vec("Realistic", autoreset_mode=mode, **TRIPPING))
    theirs = DummyVecEnv([lambda: Monitor(make("Realistic", **TRIPPING))] * 4)
    assert ours.seed(3) == theirs.seed(3) and ours.get_attr("render_mode") == [None] * 4
    assert np.array_equal(ours.reset(), theirs.reset())
    truncations = set()
    for actions in random_actions(120, 4):
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(arrays, expected, strict=True))
        for row in np.flatnonzero(arrays[2]):
            info, wanted = infos[row], expected_infos[row]
            for key in ("terminal_observation", "TimeLimit.truncated", "cost"):
                assert np.array_equal(info[key], wanted[key])
            assert [info["episode"][key] for key in "rl"] == pytest.approx(
                [wanted["episode"][key] for key in "rl"], abs=1e-5
            )
            truncations.add(info["TimeLimit.truncated"])
    assert truncations == {True, False}


def test_per_phase_final_observations():
    envs = PerPhase(make_vec(autoreset_mode="SameStep", max_episode_steps=1))
    envs.reset(seed=0)
    info = envs.step(random_actions(4).ravel())[4]
    assert np.array_equal(
        np.concatenate(info["final_obs"]), replay(make_vec(), random_actions(1, 4))["observation"][1].ravel()
    )
