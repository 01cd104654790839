"""Other people's libraries, each the real one."""

import gymnasium
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers
from omegaconf import OmegaConf

import inverter_gym
from support import make, make_vec, random_actions, replay

TRIPPING = {"current_limit": 18, "trip": True, "max_episode_steps": 25}


def test_torchrl_makes_an_environment_and_typos_are_still_value_errors():
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv("InverterGym/Realistic-v0", categorical_action_encoding=True)
    check_env_specs(env)
    env.set_seed(3)
    rollout = env.rollout(20)
    twin = make("Realistic")
    twin.reset(seed=3)  # TorchRL resets to seed, and again to start
    expected = replay(twin, rollout["action"].numpy(), None)["observation"]
    assert np.array_equal(rollout["next", "observation"], expected[1:])
    with pytest.raises(ValueError, match="did you mean 'delay'"):
        GymEnv("InverterGym/Realistic-v0", dealy=0)


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_wraps_a_batch(mode):
    from torchrl.envs import GymWrapper

    env = GymWrapper(make_vec("Realistic", autoreset_mode=mode, **TRIPPING), categorical_action_encoding=True)
    env.set_seed(3)
    batch = env.rollout(60, break_when_any_done=False)
    rollout, all_ended = batch[2], batch["next", "done"].all(dim=0)
    single = make("Realistic", **TRIPPING)
    single.reset(seed=5)
    single.reset()
    for step, together in zip(rollout, all_ended, strict=True):
        observation, _, terminated, truncated, _ = single.step(step["action"].numpy())
        assert np.array_equal(step["next", "observation"], observation)
        assert step["next", "done"].item() == (terminated or truncated)
        if terminated or truncated:
            single.reset()
        if together and mode == "SameStep":  # TorchRL then resets the batch, which has restarted already
            single.reset()
    assert rollout["next", "done"].sum() >= 2


def test_hydras_containers():
    settings = {
        "load": {"kind": "steps", "times": [0, 0.001], "ohms": [100, [50, 60, "open"]]},
        "reference": {"angles": [0, 120, 240], "steps": [{"time": 0.001, "peak": 200}]},
    }
    config, actions = OmegaConf.create(settings | {"policies": ["rho"], "seeds": [4, 2]}), random_actions(40)
    own = {key: config[key] for key in settings}
    env = gymnasium.make(EnvSpec.from_json(make(**own).spec.to_json()))
    assert np.array_equal(
        replay(env, actions)["observation"], replay(make(**settings), actions)["observation"]
    )
    assert np.array_equal(
        make_vec(num_envs=2).reset(seed=config.seeds)[0][1], make("RandomLoad").reset(seed=2)[0]
    )
    result = inverter_gym.evaluate(
        "Nominal-v0", config.policies, episodes=1, config=OmegaConf.create(settings)
    )
    assert result.to_dict()["config"]["load"] == settings["load"]


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_numpy_values_and_paths_survive_the_spec_and_minaris_collector(tmp_path):
    (tmp_path / "load.csv").write_text("t (s),R (ohm)\n0,50\n")
    settings = {
        "circuit": {"l1": np.float32(0.01)},
        "reference": {"angles": np.arange(3) * 120},
        "random_start": np.True_,
        "load": {"kind": "csv", "path": tmp_path / "load.csv"},
    }
    env, actions = minari.DataCollector(make(max_episode_steps=10, **settings)), random_actions(10)
    expected = replay(env, actions)["observation"]
    recovered = env.create_dataset("test/collected-v0").recover_environment()
    assert np.array_equal(replay(recovered, actions)["observation"], expected)
    spec = make_vec(autoreset_mode=AutoresetMode.DISABLED, **settings).spec
    assert gymnasium.make_vec(EnvSpec.from_json(spec.to_json())).autoreset_mode is AutoresetMode.DISABLED


@pytest.mark.parametrize(
    "env_id", ["inverter_gym:InverterGym/LoadShift-v0", "InverterGym/LoadShift", "inverter_gym:LoadShift"]
)
def test_every_form_of_an_id(env_id):
    short = {"episodes": 1, "config": {"max_episode_steps": 50}}
    assert inverter_gym.evaluate(env_id, "rho", **short).to_dict()["env"] == "InverterGym/LoadShift-v0"
    assert (
        "InverterGym/LoadShift-v0"
        in inverter_gym.generate_dataset("test/id-v0", env_id, **short).metadata["env_spec"]
    )
    with pytest.raises(ValueError, match="cannot import"):
        inverter_gym.evaluate("nowhere:LoadShift", "rho")


def test_the_sb3_adapter_over_gymnasiums_normalisers():
    from inverter_gym.sb3 import SB3VecEnv

    scaler = vector_wrappers.NormalizeObservation(make_vec("Realistic", **TRIPPING))
    rewarder = vector_wrappers.NormalizeReward(scaler)
    ours, plain = SB3VecEnv(rewarder), SB3VecEnv(make_vec("Realistic", **TRIPPING))
    for envs in (ours, plain):
        envs.seed(0)
        envs.reset()
    partial_ends = 0
    for actions in random_actions(100, 4):
        (observations, scaled, ended, infos), (raw, rewards, _, expected) = (
            ours.step(actions),
            plain.step(actions),
        )
        statistics = scaler.obs_rms
        np.testing.assert_allclose(
            observations, (raw - statistics.mean) / np.sqrt(statistics.var + 1e-8), atol=1e-4
        )
        assert [info.get("episode", {}).get("r") for info in infos] == [
            info.get("episode", {}).get("r") for info in expected
        ]
        assert (rewarder.accumulated_reward[~ended] > 0).all() and not np.allclose(scaled, rewards)
        partial_ends += 0 < ended.sum() < 4
    assert partial_ends > 3 and statistics.count == pytest.approx(404, abs=0.01)
