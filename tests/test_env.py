import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from support import IDS, control, make, make_vec, measured, random_actions, replay


@pytest.mark.parametrize(("env_id", "action"), [*((env_id, "switches") for env_id in IDS), (IDS[3], "duty")])
def test_checkers_pass_without_warnings(env_id, action):
    from stable_baselines3.common import env_checker

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id, action=action).unwrapped, skip_render_check=env_id != IDS[0])
        env_checker.check_env(gymnasium.make(env_id, action=action))


def test_seeds_reproduce_also_across_a_plain_reset():
    def episodes(seed, steps):
        env = make("Realistic")
        return replay(env, random_actions(steps), seed)["observation"], replay(env, random_actions(50), None)[
            "observation"
        ]

    first, second = episodes(3, 50)
    assert not np.array_equal(first, second)
    assert np.array_equal(episodes(3, 50)[0], first)
    assert np.array_equal(episodes(3, 7)[1], second)
    assert not np.array_equal(episodes(4, 50)[0], first)
    assert not np.array_equal(make("Realistic").reset()[0], make("Realistic").reset()[0])
    assert np.array_equal(episodes(2**70, 5)[0], episodes(2**70, 5)[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_carry_on_mid_episode(clone):
    env = make("Realistic", render_mode="rgb_array")
    replay(env, random_actions(30))
    env.render()
    twin = clone(env)
    for action in random_actions(600, seed=1):
        assert np.array_equal(env.step(action)[0], twin.step(action)[0])
    assert np.array_equal(env.render(), twin.render())


def test_survives_subprocesses():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    expected = replay(make_vec("Realistic", 2), random_actions(20, 2), seed=5)["observation"]
    envs = make_vec("Realistic", 2, vectorization_mode="async")
    assert np.array_equal(replay(envs, random_actions(20, 2), seed=5)["observation"], expected)
    envs.close()
    envs = SubprocVecEnv([lambda: gymnasium.make("inverter_gym:InverterGym/Realistic-v0")] * 2)
    envs.seed(5)
    assert np.array_equal(
        [envs.reset(), *(envs.step(action)[0] for action in random_actions(20, 2))], expected
    )
    envs.close()


@pytest.mark.parametrize("env_id", IDS)
def test_spec_survives_json_and_episodes_truncate(env_id):
    env = gymnasium.make(EnvSpec.from_json(gymnasium.make(env_id).spec.to_json()))
    env.reset(seed=0)
    count = round(0.1 * env.unwrapped.settings.control_rate)
    steps = [env.step(action) for action in random_actions(count)]
    assert [step[3] for step in steps] == [False] * (count - 1) + [True]
    assert all(step[0] in env.observation_space and 0 < step[1] <= 1 and not step[2] for step in steps)


def test_observation_holds_the_measurements():
    env, actions = make("LoadShift"), random_actions(500)
    run = replay(env, actions)
    i1, i2, v_c = np.moveaxis(run["state"], -1, 0)
    dv_ref = 380 * 100 * np.pi * np.cos(100 * np.pi * run["time"][:, None] + np.radians([30, 150, 270]))
    expected = {
        "i1": i1,
        "i2": i2,
        "v_c": v_c,
        "v_out": run["v_out"],
        "v_load": i2 * run["r_load"],
        "u_dc": 800,
    }
    expected |= {
        "v_ref": run["v_ref"],
        "dv_ref": dv_ref,
        "last_action": np.array([1, -1, 0])[[[2] * 3, *actions]],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(measured(env, run["observation"], name), values, rtol=1e-5, atol=1e-6)
    errors = (run["v_out"] - run["v_ref"], v_c - run["v_ref"], i1 - i2 - 60e-6 * dv_ref)
    for entry, error in enumerate(errors, 9):
        scaled = error / env.unwrapped.observation_units[entry]
        np.testing.assert_allclose(run["observation"][:, entry::12], scaled / (1 + abs(scaled)), atol=1e-6)


def test_observation_stays_in_bounds_when_the_load_opens():
    env = make(load={"kind": "steps", "times": [0.005, 0.01], "ohms": [1e6, "open"]})
    run = control(env, "rho-rls", 300)
    assert np.abs(run["v_out"]).max() > 1e5
    assert all(observation in env.observation_space for observation in run["observation"])


def test_reward_and_penalties():
    actions = random_actions(200)
    run = replay(make(reward={"scale": 3, "switching": 0.2, "current": 0.5}), actions)
    error = np.abs(run["v_out"] - run["v_ref"])[1:]
    turned_on = (actions != np.vstack([[2] * 3, actions[:-1]])) & (actions != 2)
    penalty = 1 + 0.2 * turned_on + 0.5 * run["observation"][1:, ::12] ** 2
    np.testing.assert_allclose(
        run["reward"], ((0.5 / (1 + error / 3) + 0.5 / (1 + error / 150)) / penalty).mean(1), rtol=1e-5
    )
    assert np.array_equal(run["turn_ons"][1:], turned_on.sum(axis=1))


def test_current_limit_costs_and_trips():
    upper = np.zeros((12, 3), int)
    run = replay(make(current_limit=20), upper)
    np.testing.assert_allclose(run["cost"], np.maximum(run["state"][:, 0, 0] - 20, 0))
    env = make(current_limit=20, trip=True, reward={"switching": 100, "current": 100})
    env.reset(seed=0)
    steps = [env.step(action) for action in upper[:5]]
    assert [step[2] for step in steps] == [False] * 4 + [True]
    assert steps[-1][1] == 0 < min(step[1] for step in steps[:-1])


def test_random_loads_follow_their_distribution():
    run = replay(make_vec(num_envs=200, diagnostics=True), np.full((2000, 200, 3), 2))
    ohms = run["r_load"]
    assert ohms.min() >= 40 and ohms.max() <= 200 and ohms.mean() == pytest.approx(120, abs=6)
    assert (np.diff(ohms[..., 0], axis=0) != 0).sum() / 200 == pytest.approx(5, abs=0.5)
    assert (ohms == ohms[..., :1]).all()
    assert run["v_ref"][0, :, 0].std() == pytest.approx(380 / np.sqrt(2), rel=0.1)
    separate = make(load={"kind": "random", "per_phase": True}).reset(seed=0)[1]["r_load"]
    assert len(set(separate)) == 3


def test_noise_touches_only_the_observation_and_ignores_the_actions():
    def noise(action_seed):
        env = make("Realistic")
        run = replay(env, random_actions(2000, seed=action_seed))
        truth = {
            "i1": run["state"][..., 0],
            "i2": run["state"][..., 1],
            "v_c": run["state"][..., 2],
            "v_out": run["v_out"],
        }
        return run, np.hstack(
            [measured(env, run["observation"], name) - values for name, values in truth.items()]
        )

    run, errors = noise(0)
    np.testing.assert_allclose(errors.std(axis=0), [0.05] * 6 + [1] * 6, rtol=0.07)
    assert np.abs(np.corrcoef(np.hstack([errors[1:], errors[:-1]]).T) - np.eye(24)).max() < 0.1
    np.testing.assert_allclose(noise(1)[1], errors, atol=1e-3)
    assert np.array_equal(replay(make("Realistic", noise=None), random_actions(2000))["state"], run["state"])
    assert np.array_equal(replay(make("RandomLoad"), random_actions(2000))["r_load"], run["r_load"])


@pytest.mark.parametrize(("name", "column", "power"), [("l1", 0, -1), ("u_dc", 0, 1), ("c", 2, -1)])
def test_spread_is_uniform_around_the_nominal_value(name, column, power):
    def first_step(**settings):
        envs = make_vec("Nominal", 500, diagnostics=True, **settings)
        return replay(envs, np.zeros((1, 500, 3), int))["state"][1, :, 0, column]

    factors = (first_step(spread={name: 0.15}) / first_step()) ** power
    assert (factors.min(), factors.max()) == pytest.approx((0.85, 1.15), abs=0.005)


@pytest.mark.parametrize(
    ("kind", "action", "cause"),
    [
        ("switches", np.array([0, 1, 3]), "range"),
        ("switches", [-1, 0, 0], "range"),
        ("switches", [0.5, 1, 1], "whole"),
        ("switches", [np.nan, 1, 1], "whole"),
        ("switches", np.array([0, 1]), "shape"),
        ("switches", np.array([[0, 1, 2]]), "shape"),
        ("switches", "012", "numbers"),
        ("duty", [0, 0, 1.01], "range"),
        ("duty", [0, 0, np.nan], "range"),
    ],
)
def test_a_bad_action_changes_nothing(kind, action, cause):
    env, twin = make("Realistic", action=kind).unwrapped, make("Realistic", action=kind).unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0])
    for each in (env, twin):
        replay(each, np.ones((3, 3)))
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    assert np.array_equal(env.step([1, 0, 1])[0], twin.step([1, 0, 1])[0])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"circuit": {"l1": -1}}, "circuit.l1 must be positive"),
        ({"circuit": {"c": np.inf}}, "circuit.c must be a finite"),
        ({"circuit": {"l3": 1}}, "unknown key 'l3'"),
        ({"circuit": {"l1": 1e-12, "c": 1e-12}}, "faster than control_rate"),
        ({"dealy": 0}, "did you mean 'delay'"),
        ({"delay": 1.0}, "delay must be between"),
        ({"load": {"kind": "steps", "times": [0.02, 0.01], "ohms": [1, 2]}}, "sorted"),
        ({"load": {"kind": "steps", "times": [0], "ohms": [1, 2]}}, "same length"),
        ({"load": {"kind": "steps", "times": [0], "ohms": [[1, 2]]}}, "3 values"),
        ({"load": {"kind": "random", "low": 50, "high": 40}}, "load.high"),
        ({"load": {"kind": "motor"}}, "load.kind"),
        ({"noise": {"voltage": "1"}}, "noise.voltage"),
        ({"trip": True}, "needs a current_limit"),
        ({"dc_link": {"sags": [{"start": 2, "end": 1, "depth": 0.1}]}}, "end after"),
    ],
)
def test_bad_settings_name_the_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**settings)


def test_record_video(tmp_path):
    env = gymnasium.wrappers.RecordVideo(make("LoadShift", render_mode="rgb_array"), str(tmp_path / "video"))
    replay(env, random_actions(10))
    frames = list(env.recorded_frames)
    env.close()
    assert frames[0].shape == (640, 800, 3) and not np.array_equal(frames[1], frames[-1])
    assert next((tmp_path / "video").glob("*.mp4")).stat().st_size > 5000
