import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

import inverter_gym
from inverter_gym import control
from support import make, make_vec, random_actions, replay

SECRETS = {
    "mismatch": {"l1": 0.7531},
    "load": {"kind": "steps", "times": [0, 0.01357], "ohms": [100, 77.531]},
    "dc_link": {"sags": [{"start": 0.02468, "end": 0.03, "depth": 0.1}]},
}


def manual_example(page):
    code = re.search(
        r"```python\n(.*?)```", (Path(__file__).parent.parent / "docs" / page).read_text("utf-8"), re.S
    )[1]
    names = {}
    exec(code, names)
    return code, names


def test_nominal_keeps_the_secrets_that_settings_shows():
    from stable_baselines3.common.vec_env import DummyVecEnv

    env = make("Realistic", **SECRETS)
    assert env.unwrapped.settings.mismatch.l1 == 0.7531 and env.unwrapped.settings.dc_link.sags
    for each in (env, make_vec("Realistic", **SECRETS), DummyVecEnv([lambda: env])):
        assert control.nominal(each) == control.nominal(make("Realistic"))
    for name in ("mpc", "rho-rls", "random"):
        held = pickle.dumps(inverter_gym.make_policy(name, env))
        for secret in (0.7531, 0.01357, 77.531, 0.02468):
            for order in "<>":  # as NumPy and as Python pickle a float
                assert np.array(secret, order + "f8").tobytes() not in held
    with pytest.raises(ValueError, match="InverterGym"):
        control.nominal("Realistic-v0")


@pytest.mark.filterwarnings("error:.*volts and amperes")
def test_a_controller_on_changed_observations_warns():
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def normalised():
        return wrappers.NormalizeObservation(make())

    remote = AsyncVectorEnv([normalised])
    for env in (
        wrappers.RecordEpisodeStatistics(normalised()),
        wrappers.vector.NormalizeObservation(make_vec()),
        wrappers.FrameStackObservation(make(), 2),
        SyncVectorEnv([normalised]),
        remote,
        DummyVecEnv([normalised]),
        VecNormalize(DummyVecEnv([make])),
    ):
        with pytest.warns(UserWarning, match="reads volts and amperes"):
            inverter_gym.make_policy("rho-rls", env)
        inverter_gym.make_policy("random", env)
    remote.close()
    with pytest.warns(UserWarning, match="CurrentGuard reads volts and amperes"):
        inverter_gym.make_policy("guarded:policy=random,current_limit=25", normalised())
    with pytest.warns(UserWarning, match="NormalizeObservation may change"):
        control.measurements(np.zeros(36), normalised())
    for env in (
        normalised().unwrapped,
        wrappers.NormalizeReward(wrappers.FlattenObservation(make())),
        VecNormalize(DummyVecEnv([make]), norm_obs=False),
    ):
        inverter_gym.make_policy("rho-rls", env)


def test_measurements_are_in_si_units():
    envs = make_vec(circuit={"u_dc": 100, "l1": 2e-3}, diagnostics=True)
    run = replay(envs, random_actions(30, 4))
    measured = control.measurements(run["observation"], envs)
    for name, truth in {
        "i1": run["state"][..., 0],
        "v_c": run["state"][..., 2],
        "v_out": run["v_out"],
        "u_dc": 100,
    }.items():
        assert getattr(measured, name).shape == (31, 4, 3)
        np.testing.assert_allclose(getattr(measured, name), truth, rtol=1e-6)
    assert control.measurements(run["observation"][0, 0], envs).v_ref.shape == (3,)
    with pytest.raises(ValueError, match="shape"):
        control.measurements(np.zeros(12), envs)


def test_the_manuals_controller_is_short_tracks_and_labels():
    code, names = manual_example("controllers.md")
    assert len(code.splitlines()) < 30
    assert inverter_gym.evaluate("LoadShift-v0", names["OneStepMPC"], episodes=1)["OneStepMPC"]["mae"] < 3
    arrays = inverter_gym.load_dataset("mine/one-step-v0").arrays()
    assert np.array_equal(
        names["OneStepMPC"](make()).predict(arrays["observations"])[0], arrays["expert_action"]
    )


def test_the_manuals_planner_tracks():
    assert np.mean(manual_example("steering.md")[1]["errors"]) < 2


class Counter(control.Controller):
    memory_shape = (2,)

    def decide(self, measured, memory):
        return np.tile(memory[:, :1].astype(int) % 3, 3), memory + 1


def test_memory_travels_in_the_state():
    policy, observations = Counter(make()), make_vec(num_envs=2).reset(seed=0)[0]
    _, state = policy.predict(observations)
    assert policy.predict(observations, state, [True, False])[0].tolist() == [[0] * 3, [1] * 3]
    assert policy.predict(observations, state)[0].tolist() == [[1] * 3] * 2


@pytest.mark.parametrize(
    ("decide", "cause"),
    [
        (lambda measured, memory: measured.i1, "actions and the next memory"),
        (lambda measured, memory: (measured.i1[0], memory), "shape"),
        (lambda measured, memory: (measured.i1, np.add(memory, 1, out=memory)), "read-only"),
    ],
)
def test_a_wrong_decide_is_named(decide, cause):
    policy = Counter(make())
    policy.decide = decide
    with pytest.raises(ValueError, match=cause):
        policy.predict(make().reset(seed=0)[0])


@pytest.mark.parametrize(
    ("name", "passes", "expected"),
    [
        *((name, "nothing", 1) for name in ("rho-rls", "opcm", "mpc")),
        *((name, "nothing", 0) for name in ("rho", "imitation", "random")),
        ("rho-rls", "state", 0),
        ("rho-rls", "start", 0),
    ],
)
def test_a_forgotten_state_warns_once(name, passes, expected):
    env = make()
    policy = inverter_gym.make_policy(name, env)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(2):
            observation, state = env.reset(seed=seed)[0], None
            for _ in range(10):
                action, state = policy.predict(
                    observation, state if passes == "state" else None, passes == "start"
                )
                observation = env.step(action)[0]
    assert [(warning.filename, "no state" in str(warning.message)) for warning in caught] == [
        (__file__, True)
    ] * expected
