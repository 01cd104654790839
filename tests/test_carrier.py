"""The wrappers that show the carrier, against the legs' actual switching."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import CarrierPosition, VectorCarrierPosition
from support import DT, control, make, make_vec

DUTIES = {"action": "duty", "carrier_frequency": 3000}


def entries(step, carrier):
    angle = 2 * np.pi * carrier * DT * np.asarray(step)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


class Steady:
    action_type = "duty"

    def predict(self, observation):
        return np.full((len(observation), 3), 0.3)


@pytest.mark.parametrize(("carrier", "delay"), [(10e3, 1), (10e3, 0), (3e3, 1.4), (7e3, 2), (20e3, 0.5)])
def test_the_entries_foretell_each_switching(carrier, delay):
    config = DUTIES | {"carrier_frequency": carrier, "delay": delay * DT, "circuit.c": 5e-3}
    config |= {"circuit.r_line": 0.1, "circuit.r_load": 10}
    env, samples = CarrierPosition(make(**config)), 100
    seen = [env.reset(seed=0)[0], *(env.step(np.full(3, 0.3))[0] for _ in range(30))]
    assert all(each in env.observation_space for each in seen) and len(env.observation_names) == 38
    config["max_episode_steps"] = 40
    i1 = inverter_gym.record_waveform("Nominal", Steady(), samples=samples, config=config)["state"][:, 0, 0]
    upper = np.diff(i1) > 0  # the large capacitor stays near zero volts
    for step, (*_, cos, sin) in enumerate(seen):
        turns = np.arctan2(sin, cos) / (2 * np.pi) + carrier * DT * (np.arange(samples) + 0.5) / samples
        triangle = 4 * np.abs(turns % 1 - 0.5) - 1
        clear = np.abs(triangle - 0.3) > 0.03
        actual = upper[round((step + delay) * samples) :][:samples]
        assert (actual == (triangle < 0.3))[clear].all()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_batch_through_resets_snapshots_and_another_carrier(mode):
    options = {"max_episode_steps": 7, "autoreset_mode": mode, "diagnostics": True}
    envs = VectorCarrierPosition(make_vec("Nominal", 3, **options, **DUTIES))
    carriers, upcoming, finals = np.full(3, 3000.0), 3000.0, 0

    def check(observations, info):
        steps = np.round(info["time"] / DT)
        carriers[steps == 0] = upcoming
        np.testing.assert_allclose(observations[:, 36:], entries(steps, carriers), atol=1e-6)

    check(*envs.reset(seed=0))
    for step in range(30):
        if step == 2:
            check(*envs.reset(options={"reset_mask": np.array([False, True, False])}))
        if step == 4:
            envs.carrier_frequency = upcoming = 4400.0
        if step == 8:
            snapshot, kept = envs.unwrapped.get_state(), carriers.copy()
        if step == 20:
            carriers[:] = kept
            check(*envs.reset(options={"snapshot": snapshot}))
        observations, _, _, truncated, info = envs.step(np.zeros((3, 3)))
        for row in np.flatnonzero(truncated):
            final = info["final_obs"][row] if mode == "SameStep" else observations[row]
            np.testing.assert_allclose(final[36:], entries(7, carriers[row]), atol=1e-6)
            finals += 1
        check(observations, info)
        if mode == "Disabled" and truncated.any():
            check(*envs.reset(options={"reset_mask": truncated}))
    assert finals > 6


def test_a_single_environment_keeps_its_carrier_until_it_restarts():
    env = CarrierPosition(make(**DUTIES))
    env.reset(seed=0)
    env.step(np.zeros(3))
    snapshot = env.unwrapped.get_state()
    env.unwrapped.configure(carrier_frequency=4400)
    np.testing.assert_allclose(env.step(np.zeros(3))[0][36:], entries(2, 3000), atol=1e-6)
    env.reset()
    np.testing.assert_allclose(env.step(np.zeros(3))[0][36:], entries(1, 4400), atol=1e-6)
    np.testing.assert_allclose(env.reset(options={"snapshot": snapshot})[0][36:], entries(1, 3000), atol=1e-6)


@pytest.mark.parametrize(
    "training",
    [
        lambda: SB3VecEnv(VectorCarrierPosition(make_vec("Nominal", 2, **DUTIES))),
        lambda: DummyVecEnv([lambda: CarrierPosition(make(**DUTIES))]),
        lambda: VecFrameStack(SB3VecEnv(VectorCarrierPosition(make_vec("Nominal", 2, **DUTIES))), 2),
    ],
)
def test_a_model_is_scored_with_the_carrier_that_it_saw(training, tmp_path):
    model, path = PPO("MlpPolicy", training(), n_steps=8, batch_size=8, seed=0).learn(8), tmp_path / "m.zip"
    model.policy.action_net.weight.data *= 50
    model.save(path)
    env = CarrierPosition(make(**DUTIES))
    run = control(env, inverter_gym.make_policy(path, env, allow_pickle=True), 80)
    result = inverter_gym.evaluate("Nominal", {"m": model}, episodes=1, config={"max_episode_steps": 80})["m"]
    assert (result["wrappers"], result["carrier_frequency"]) == (["CarrierPosition"], 3000)
    assert result["mae"] == pytest.approx(np.abs(run["v_out"] - run["v_ref"])[40:].mean(), rel=1e-5)
    saved = inverter_gym.record_waveform(
        "Nominal", path, samples=1, config=DUTIES | {"max_episode_steps": 80}, allow_pickle=True
    )
    np.testing.assert_allclose(saved["v_out"], run["v_out"], atol=0.01)
    with pytest.raises(ValueError, match="CarrierPosition among them"):
        inverter_gym.make_policy(path, make(**DUTIES), allow_pickle=True)


def test_two_entries_of_a_users_own_are_not_taken_for_the_carrier():
    env = make(**DUTIES)
    high = np.append(env.observation_space.high, np.ones(2, np.float32))
    env = gymnasium.wrappers.TransformObservation(env, lambda x: np.r_[x, x[:2]], gymnasium.spaces.Box(-high, high))  # fmt: skip
    with pytest.raises(ValueError, match="pass the wrappers"):
        inverter_gym.evaluate("Nominal", PPO("MlpPolicy", env), episodes=1)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda: CarrierPosition(make()), "action='duty'"),
        (lambda: CarrierPosition(make_vec(**DUTIES)), "needs VectorCarrierPosition"),
        (lambda: VectorCarrierPosition(make(**DUTIES)), "needs CarrierPosition"),
        (lambda: VectorCarrierPosition(make_vec(vectorization_mode="sync", **DUTIES)), "vectorization_mode"),
        (lambda: CarrierPosition(gymnasium.wrappers.FrameStackObservation(make(**DUTIES), 2)), "flat"),
    ],
)
def test_refusals(wrap, cause):
    with pytest.raises(ValueError, match=cause):
        wrap()
