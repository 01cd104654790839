import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from inverter_gym.wrappers import PerPhase
from support import DT, IDS, control, make, make_vec, random_actions, replay

TRIPPING = {"current_limit": 18, "trip": True, "max_episode_steps": 25}
HEAVY = {"kind": "constant", "ohms": 20}


def carry_on(env, actions):
    """Observations and rewards, across one reset."""
    steps = [np.append(*env.step(action)[:2]) for action in actions]
    return np.concatenate([*steps, env.reset()[0].ravel()])


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("count", [(), (3,)])
def test_a_snapshot_is_exact_here_and_in_a_fresh_environment(env_id, count):
    def new():
        return (gymnasium.make_vec(env_id, *count) if count else gymnasium.make(env_id)).unwrapped

    env, actions = new(), random_actions(900, *count, seed=1)
    seen = replay(env, random_actions(33, *count))["observation"][-1]
    snapshot = env.get_state()
    expected = carry_on(env, actions)
    for each, saved in ((env, snapshot), (env, snapshot), (new(), pickle.loads(pickle.dumps(snapshot)))):
        assert np.array_equal(each.set_state(saved), seen)
        assert np.array_equal(carry_on(each, actions), expected)


@pytest.mark.parametrize("name", ["RandomLoad", "Rectifier"])
def test_one_snapshot_fills_a_batch_whose_members_then_part(name):
    env, envs, actions = make(name).unwrapped, make_vec(name, 5, diagnostics=True), random_actions(40, 5)
    seen = replay(env, random_actions(33))["observation"][-1]
    snapshot = env.get_state()
    assert np.array_equal(envs.set_state(snapshot), np.tile(seen, (5, 1)))
    steps = [envs.step(each) for each in actions]
    env.set_state(snapshot)
    for (observations, _, _, _, infos), action in zip(steps, actions[:, 3], strict=True):
        observation, *_, info = env.step(action)
        assert np.array_equal(observations[3], observation) and infos["turn_ons"][3] == info["turn_ons"]


def test_a_batch_without_diagnostics_hands_over_its_gates():
    quiet, watched = make_vec(), make_vec(diagnostics=True)
    replay(quiet, np.zeros((3, 4, 3), int))
    watched.set_state(quiet.get_state())
    assert not watched.step(np.zeros((4, 3), int))[4]["turn_ons"].any()


def test_foreign_snapshots_are_refused_and_change_nothing():
    def snapshot(env):
        env.reset(seed=1)
        return env.unwrapped.get_state()

    env = make("LoadShift").unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.get_state()
    before = snapshot(env)
    for foreign, cause in [
        (snapshot(make("Nominal")), "differs in load$"),
        (snapshot(make("LoadShift", mismatch={"c": 1.1}, delay=1e-5)), "differs in delay, mismatch$"),
        (snapshot(make_vec("LoadShift")), "holds 4 environments"),
        (np.zeros((3, 3)), "from get_state"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.set_state(foreign)
    assert pickle.dumps(env.get_state()) == pickle.dumps(before)


def test_a_snapshot_through_wrappers_and_the_renderer():
    env = gymnasium.wrappers.TransformObservation(make(render_mode="rgb_array"), lambda x: 2 * x, None)
    source = make()
    seen = replay(source, random_actions(9))["observation"][-1]
    observation, info = env.reset(options={"snapshot": source.unwrapped.get_state()})
    assert np.array_equal(observation, 2 * seen) and info["time"] == pytest.approx(9 * 50e-6)
    assert env.render().shape == (640, 800, 3)
    with pytest.raises(ValueError, match="no other option"):
        env.reset(options={"snapshot": source.unwrapped.get_state(), "state": np.zeros((3, 3))})


@pytest.mark.parametrize("build", [make, make_vec])
def test_own_snapshots_outlive_configure(build):
    env = build("RandomLoad").unwrapped
    actions = random_actions(20, *env.action_space.shape[:-1])
    env.reset(seed=0)
    before = env.get_state()
    env.configure(load=HEAVY)
    during = env.get_state()
    expected = carry_on(env, actions)
    for snapshot in (before, during, pickle.loads(pickle.dumps(before))):
        env.set_state(snapshot)
        assert np.array_equal(carry_on(env, actions), expected)

    resumed = build("RandomLoad", load=HEAVY).unwrapped
    with pytest.raises(ValueError, match="differs in load$"):
        resumed.set_state(before)
    resumed.set_state(during)
    assert np.array_equal(carry_on(resumed, actions), expected)


def test_a_snapshot_of_a_batch_part_way_through_a_change_outlives_it():
    envs, actions = make_vec("RandomLoad", 4, max_episode_steps=10), random_actions(25, 4)
    envs.reset(seed=0)
    envs.configure(load=HEAVY)
    envs.reset(options={"reset_mask": np.arange(4) == 2})
    snapshot, members = envs.get_state(), envs.call("get_state")
    expected = [envs.step(each)[0] for each in actions]
    envs.set_state(snapshot)
    assert np.array_equal([envs.step(each)[0] for each in actions], expected)
    for row, member in enumerate(members):
        env = make("RandomLoad", load=HEAVY).unwrapped
        env.set_state(member)
        assert np.array_equal(env.step(actions[0, row])[0], expected[0][row])


def test_snapshots_pass_through_numpy_to_torch():
    for env in (
        gymnasium.wrappers.NumpyToTorch(make("Realistic")),
        gymnasium.wrappers.vector.NumpyToTorch(make_vec("Realistic")),
    ):
        seen = env.reset(seed=0)[0]
        snapshot = env.unwrapped.get_state()
        env.reset(seed=1)
        assert env.reset(options={"snapshot": snapshot})[0].equal(seen)


def steps_left(env):
    off = np.full(env.action_space.shape, 2)
    return next(count for count in range(1, 999) if np.any(env.step(off)[3]))


def test_a_restored_episode_has_the_same_steps_left_everywhere():
    env = make("LoadShift", max_episode_steps=40)
    replay(env, random_actions(30))
    snapshot = env.unwrapped.get_state()
    assert steps_left(env) == 10
    for each in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        each.unwrapped.set_state(snapshot)
        assert steps_left(each) == 10
    for mode in (None, "sync"):
        envs = make_vec("LoadShift", 2, vectorization_mode=mode, max_episode_steps=40)
        envs.reset(options={"snapshot": snapshot})
        assert steps_left(envs) == 10
    fresh = make("LoadShift", max_episode_steps=40)
    fresh.reset(options={"snapshot": snapshot})
    assert steps_left(fresh) == 10
    fresh.reset()
    assert steps_left(fresh) == 40


def test_a_limit_that_counts_other_steps_is_left_alone():
    class Twice(gymnasium.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    env = gymnasium.wrappers.TimeLimit(Twice(make()), 20)
    replay(env, random_actions(5))
    env.unwrapped.set_state(env.unwrapped.get_state())
    assert steps_left(env) == 15


@pytest.mark.parametrize("circuit", [{}, {"r1": 0.1}], ids=["lcl", "network"])
def test_a_seed_gives_a_snapshot_another_future(circuit):
    def future(env, **seed):
        first = env.reset(options={"snapshot": snapshot}, **seed)[0]
        steps = [env.step(np.full(env.action_space.shape, 2)) for _ in range(150)]
        assert (first == seen).all()
        return np.array([step[0] for step in steps]), np.array([step[4]["r_load"][..., 0] for step in steps])

    settings = {"circuit": circuit, "load.mean_interval": 20 * DT}
    env, envs = make("Realistic", **settings), make_vec("Realistic", 400, diagnostics=True, **settings)
    run = replay(env, random_actions(7))
    snapshot, seen, ohms = env.unwrapped.get_state(), run["observation"][-1], run["r_load"][-1, 0]
    unseeded, (observations, loads) = future(env)[0], future(envs, seed=10)
    assert np.array_equal(future(env, seed=13)[0], observations[:, 3])
    assert np.array_equal(future(envs, seed=[None, *range(399)])[0][:, 0], unseeded)
    assert len(set(loads[-1])) > 395 and len(np.unique(observations[0], axis=0)) == 400
    waits = 1 + (loads == ohms).sum(axis=0)  # the very next load step is drawn again too
    assert (waits.mean(), waits.std()) == pytest.approx((20.5, 20), rel=0.15)
    assert (np.diff(loads, axis=0) != 0).mean() == pytest.approx(1 / 20.5, rel=0.05)


@pytest.mark.parametrize("build", [make, make_vec])
def test_a_generator_gives_the_running_episode_another_future(build):
    def future(seed):
        env.set_state(snapshot)
        env.np_random = np.random.default_rng(seed)
        return [env.step(np.full(env.action_space.shape, 2))[0] for _ in range(50)]

    env = build("RandomLoad", start="steady", **{"load.mean_interval": 5 * DT}).unwrapped
    env.reset(seed=0)
    snapshot = env.get_state()
    assert np.array_equal(future(1), future(1)) and not np.array_equal(future(1), future(2))


def test_starting_from_a_state():
    actions = random_actions(60)
    run, env = replay(make(), actions), make()
    assert np.array_equal(env.reset(options={"state": run["state"][30]})[1]["state"], run["state"][30])
    assert np.array_equal([env.step(action)[4]["state"] for action in actions[30:]], run["state"][31:])
    assert not env.reset()[1]["state"].any()

    envs, states = make_vec("Realistic", diagnostics=True), run["state"][10:14]
    observations, info = envs.reset(seed=3, options={"state": states})
    assert np.array_equal(observations[2], make("Realistic").reset(seed=5, options={"state": states[2]})[0])
    info = envs.reset(options={"state": states[0], "reset_mask": np.arange(4) == 1})[1]
    assert np.array_equal(info["state"], states[[0, 0, 2, 3]])
    assert np.array_equal(
        PerPhase(envs).reset(options={"state": states.reshape(12, 3)})[1]["state"], states.reshape(12, 3)
    )


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (np.zeros(9), "shape"),
        ([[1, 2, 3], [4]], "shape"),
        ("abc", "numbers"),
        (np.full((3, 3), np.nan), "finite"),
        (np.ones((3, 3)), "open"),
    ],
)
def test_a_bad_state_changes_nothing(state, cause):
    env = make(load={"kind": "constant", "ohms": [100, "open", 100]}).unwrapped
    replay(env, random_actions(5))
    before = pickle.dumps(env.get_state())
    with pytest.raises(ValueError, match=cause):
        env.reset(seed=9, options={"state": state})
    assert pickle.dumps(env.get_state()) == before


@pytest.mark.parametrize("load", [{"ohms": [20, 300, "open"]}, {"ohms": 30, "inductance": 0.05}], ids=str)
def test_a_steady_start_is_where_a_good_controller_ends_up(load):
    settings = {"load": {"kind": "constant"} | load, "action": "duty", "mismatch": {"l2": 1.2, "c": 0.9}}
    settled = control(make(**settings), "pr-pwm", 2000)["state"][-1]
    np.testing.assert_allclose(make(start="steady", **settings).reset(seed=0)[1]["state"], settled, atol=0.15)


@pytest.mark.parametrize("name", ["Realistic", "Rectifier"])
def test_a_steady_start_has_no_inrush(name):
    run = control(make_vec(name, 8, start="steady", diagnostics=True), "mpc", 800)
    assert run["peak_current"][:100].max() < 1.2 * run["peak_current"][400:].max()
    assert np.abs(run["v_out"] - run["v_ref"])[:40].mean() < {"Realistic": 2, "Rectifier": 9}[name]


def test_log_uniform_loads():
    load = {"kind": "random", "low": 14, "high": 1e4, "distribution": "log-uniform"}
    ohms = make_vec(num_envs=4000, load=load, diagnostics=True).reset(seed=0)[1]["r_load"][:, 0]
    assert ohms.min() >= 14 and ohms.max() <= 1e4
    assert (ohms < 200).mean() == pytest.approx(np.log(200 / 14) / np.log(1e4 / 14), abs=0.025)


CHANGES = [
    {"load": {"kind": "constant", "ohms": 150, "rectifier": {"capacitance": 1e-4}}, "delay": 120e-6},
    {"spread": {"l1": 0.1}, "current_limit": 22},
    {"load": HEAVY | {"rectifier": None}, "delay": 0, "start": "steady", "current_limit": 30},
]


def test_configure_waits_for_the_reset_and_then_equals_a_new_environment():
    env, settings, actions = make("RandomLoad"), {}, random_actions(50)
    for change in CHANGES:
        env.reset(seed=4)
        env.unwrapped.configure(**change)
        running = [env.step(action)[0] for action in actions]
        assert np.array_equal(running, replay(make("RandomLoad", **settings), actions, 4)["observation"][1:])
        settings |= change
        ours, theirs = replay(env, actions), replay(make("RandomLoad", **settings), actions)
        assert all(np.array_equal(ours[key], theirs[key]) for key in theirs)
    assert np.array_equal(replay(gymnasium.make(env.unwrapped.spec), actions)["state"], theirs["state"])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_member_of_a_batch_changes_at_its_own_reset(mode):
    native = make_vec("RandomLoad", 9, autoreset_mode=mode, diagnostics=True, threads=2, **TRIPPING)
    singles = make_vec(
        "RandomLoad", 9, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **TRIPPING
    )
    assert np.array_equal(native.reset(seed=7)[0], singles.reset(seed=7)[0])
    most = 0
    for step, actions in enumerate(random_actions(120, 9)):
        if step in (30, 36, 70):
            change = CHANGES[(30, 36, 70).index(step)]
            native.configure(**change)
            for name, value in change.items():
                singles.set_attr(name, value)
        snapshot = native.get_state()
        if step == 40:
            native = pickle.loads(pickle.dumps(native))
            native.set_state(pickle.loads(pickle.dumps(snapshot)))
        most = max(most, len(snapshot.cohorts))
        (*ours, info), (*theirs, expected) = native.step(actions), singles.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
        assert all(np.array_equal(info[key], expected[key]) for key in info if not key.startswith("final"))
        if (ended := ours[2] | ours[3]).any() and mode is AutoresetMode.DISABLED:
            assert np.array_equal(
                *(envs.reset(options={"reset_mask": ended})[0] for envs in (native, singles))
            )
    assert most == 3 and (info["r_load"] == 20).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load": HEAVY, "delay": -1}, "delay"),
        ({"laod": HEAVY}, "did you mean 'load'"),
        ({"action": "duty"}, "action space"),
        ({"circuit": {"u_dc": 48}}, "other units"),
        ({"max_episode_steps": 5}, "fixed"),
    ],
)
@pytest.mark.parametrize("build", [make, make_vec])
def test_a_refused_change_leaves_everything(build, change, cause):
    env = build("RandomLoad").unwrapped
    with pytest.raises(ValueError, match=cause):
        env.configure(**change)
    with pytest.raises(AttributeError, match="configure"):
        env.settings = None
    env.configure(noise={"voltage": 1})
    assert np.array_equal(env.reset(seed=0)[0], build("RandomLoad", noise={"voltage": 1}).reset(seed=0)[0])


@pytest.mark.parametrize("build", [make, make_vec])
def test_assigning_a_generator_seeds_what_follows(build):
    used, fresh = build("Realistic"), build("Realistic")
    used.reset(seed=0)
    for env in (used, fresh):
        env.np_random = np.random.default_rng(5)
    assert np.array_equal(used.reset()[0], fresh.reset()[0])


def test_steering_through_the_sb3_adapter():
    from stable_baselines3.common.vec_env import VecCheckNan

    from inverter_gym.sb3 import SB3VecEnv

    def finish():
        steps = [envs.step(actions) for actions in random_actions(6, 12)[..., 0]]
        return (
            [step[0].tolist() for step in steps],
            steps[-1][3][5]["episode"]["r"],
            steps[-1][3][5]["episode"]["l"],
        )

    envs = SB3VecEnv(PerPhase(make_vec("Realistic", diagnostics=True, max_episode_steps=7)))
    envs.reset()
    seen = envs.step(np.zeros(12, int))[0]
    snapshot = envs.env_method("get_state")[0]
    expected = finish()
    assert np.array_equal(envs.set_state(snapshot), seen) and finish() == expected

    states = np.arange(36.0).reshape(12, 3)
    envs.set_options([{"state": row} for row in states])
    VecCheckNan(envs).set_attr("load", HEAVY)
    envs.reset()
    assert [info["r_load"] for info in envs.reset_infos] == [20] * 12
    assert np.array_equal([info["state"] for info in envs.reset_infos], states)
    with pytest.raises(AttributeError, match="configure"):
        envs.set_attr("settings", None)
    with pytest.raises(ValueError, match="all environments"):
        envs.set_attr("load", HEAVY, indices=0)
