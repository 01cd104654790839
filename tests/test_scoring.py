"""A policy is scored as it was trained, or refused. The truth is always a plain loop over its own environment."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
from click.testing import CliRunner
from gymnasium import wrappers as gym_wrappers
from gymnasium.envs.registration import WrapperSpec
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import inverter_gym
from inverter_agents import CurrentGuard
from inverter_gym._cli.main import cli as commands
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import DiscreteAction, PerPhase
from models import trained
from support import make, make_vec, posix_only, replay

STEPS = 100
RUN = {"episodes": 2, "seed": 4, "config": {"max_episode_steps": STEPS}, "allow_pickle": True}
RESCALE = partial(gym_wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1))
STACK = [partial(gym_wrappers.FrameStackObservation, stack_size=3), gym_wrappers.FlattenObservation]


def score(policy, env="RandomLoad-v0", **options):
    return inverter_gym.evaluate(env, {"it": policy}, **RUN | options)["it"]["episodes"]["mae"][1]


def truth(model, envs):
    envs.training = False
    envs.seed(5)
    observations, state, errors = envs.reset(), None, []
    for step in range(STEPS):
        actions, state = model.predict(
            observations, state, np.full(envs.num_envs, step == 0), deterministic=True
        )
        observations, _, _, infos = envs.step(actions)
        errors.append([np.abs(info["v_out"] - info["v_ref"]) for info in infos])
    return pytest.approx(np.mean(errors[39:]), rel=1e-4)


def single(*wrappers, **settings):
    env = make("RandomLoad", **settings)
    for wrapper in wrappers:
        env = wrapper(env)
    return DummyVecEnv([lambda: env])


def halve(env):
    return gym_wrappers.TransformObservation(env, lambda observation: observation / 2, env.observation_space)


def phases():
    return SB3VecEnv(PerPhase(make_vec(num_envs=1, diagnostics=True)))


@pytest.mark.parametrize(
    ("algorithm", "policy", "build"),
    [
        (sb3.PPO, "MlpPolicy", single),
        (partial(sb3.A2C, use_sde=True), "MlpPolicy", partial(single, action="duty")),
        (sb3.DQN, "MlpPolicy", partial(single, DiscreteAction)),
        (sb3.SAC, "MlpPolicy", partial(single, action="duty")),
        (sb3.TD3, "MlpPolicy", partial(single, action="duty")),
        (sb3_contrib.TQC, "MlpPolicy", partial(single, action="duty")),
        (sb3.DDPG, "MlpPolicy", partial(single, action="duty")),
        (sb3_contrib.CrossQ, "MlpPolicy", partial(single, action="duty")),
        (sb3_contrib.ARS, "MlpPolicy", partial(single, action="duty", max_episode_steps=STEPS + 1)),
        (sb3_contrib.QRDQN, "MlpPolicy", phases),
        (sb3_contrib.RecurrentPPO, "MlpLstmPolicy", phases),
        (sb3.PPO, type("Custom", (ActorCriticPolicy,), {}), single),
        (sb3.PPO, "MlpPolicy", lambda: VecFrameStack(phases(), 3)),
        (sb3.DQN, "MlpPolicy", lambda: VecFrameStack(phases(), 3)),
        (sb3.PPO, "MlpPolicy", lambda: VecNormalize(single(), norm_obs=False)),
        (sb3.SAC, "MlpPolicy", lambda: VecNormalize(single(action="duty"), norm_obs=False)),
    ],
)
@pytest.mark.filterwarnings("error:the model")
def test_models_live_and_saved(algorithm, policy, build, tmp_path):
    model, path = trained(algorithm, build(), policy), tmp_path / "model.zip"
    model.save(path)
    with pytest.raises(ValueError, match="unpickles"):
        inverter_gym.evaluate("Nominal-v0", path)
    assert score(path) == score(model) == truth(model, build())


@pytest.mark.parametrize(
    ("algorithm", "build"),
    [
        (sb3.PPO, lambda: VecNormalize(single())),
        (sb3.PPO, lambda: VecFrameStack(VecNormalize(phases()), 3)),
        (sb3.PPO, lambda: VecNormalize(VecFrameStack(single(), 2), clip_obs=1)),
        (sb3.SAC, lambda: VecNormalize(single(action="duty"))),
        (sb3.DQN, lambda: VecNormalize(VecFrameStack(phases(), 2))),
    ],
)
def test_normalisation_is_applied_or_demanded(algorithm, build, tmp_path):
    model, path = trained(algorithm, build()), tmp_path / "model.zip"
    model.save(path)
    model.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
    scores = [score(model), score(f"{path}:vecnormalize={tmp_path / 'statistics.pkl'}")]
    model.get_vec_normalize_env().training = False
    assert scores == [truth(model, model.get_env())] * 2
    assert score(f"{path}:vecnormalize=false") != scores[0]
    for policy, cause in [
        (path, "vecnormalize="),
        (algorithm.load(path), "VecNormalize"),
        (f"{path}:vecnormalize={path}", "not a whole file"),
    ]:
        with pytest.raises(ValueError, match=cause):
            score(policy)


@pytest.mark.filterwarnings("ignore:the model")
def test_normalisation_that_cannot_be_told_is_a_caution(tmp_path):
    def cautions(policy, **options):
        return " ".join(
            inverter_gym.evaluate("RandomLoad-v0", {"it": policy}, **RUN | options)["it"]["cautions"]
        )

    path = tmp_path / "model.zip"
    trained(sb3.TD3, VecNormalize(single(action="duty"))).save(path)
    assert "does not show whether" in cautions(sb3.TD3.load(path, single(action="duty")))

    model = trained(sb3.TD3, single(halve, action="duty"))
    model.save(path)
    assert "does not show whether" in cautions(path, wrappers=halve)
    assert cautions(model, wrappers=halve) == cautions(f"{path}:vecnormalize=false", wrappers=halve) == ""


def test_a_zoo_run_folder(tmp_path):
    (tmp_path / "zoo.yml").write_text(
        "InverterGym/RandomLoad-v0:\n  policy: MlpPolicy\n  n_timesteps: 128\n  n_steps: 64\n  normalize: true\n  frame_stack: 2\n"
        "  env_wrapper:\n    - gymnasium.wrappers.DelayObservation:\n        delay: 1\n"
        "  env_kwargs:\n    action: duty\n    carrier_frequency: 5000\n    circuit: {u_dc: 390}\n"
    )
    arguments = "--algo ppo --env InverterGym/RandomLoad-v0 --gym-packages inverter_gym --seed 0 --eval-freq -1 --conf-file zoo.yml"
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *arguments.split()], cwd=tmp_path, env=os.environ | {"HF_HUB_OFFLINE": "1"}, check=True, capture_output=True)  # fmt: skip
    (path,) = tmp_path.rglob("*.zip")
    units = make(circuit={"u_dc": 390}).unwrapped.observation_units
    as_trained = {"action": "duty", "carrier_frequency": 5000, "observation_units": units}
    envs = VecNormalize.load(
        next(tmp_path.rglob("*.pkl")), single(partial(gym_wrappers.DelayObservation, delay=1), **as_trained)
    )
    envs.training = False
    assert score(path.parent) == score(str(path)) == truth(sb3.PPO.load(path), VecFrameStack(envs, 2))
    with pytest.raises(ValueError, match="no rl-zoo3 run"):
        score(tmp_path)


def test_a_missing_class_is_named(tmp_path, monkeypatch):
    (tmp_path / "my_networks.py").write_text(
        "from stable_baselines3.ppo import MlpPolicy\nclass Mine(MlpPolicy): pass\n"
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        trained(sb3.PPO, single(), __import__("my_networks").Mine).save(tmp_path / "model.zip")
        assert score(tmp_path / "model.zip") > 0
    del sys.modules["my_networks"]
    with pytest.raises(ValueError, match="cannot be imported.*my_networks"):
        score(tmp_path / "model.zip")


@pytest.mark.parametrize(
    ("wrappers", "action"),
    [
        ([RESCALE], "duty"),
        (STACK, "switches"),
        ([DiscreteAction, gym_wrappers.TimeAwareObservation], "switches"),
    ],
)
def test_wrappers_are_applied_or_demanded(wrappers, action):
    settings = {"action": action, "max_episode_steps": STEPS}
    model = trained(sb3.PPO, single(*wrappers, **settings))
    with pytest.raises(ValueError, match="pass the wrappers"):
        score(model)
    result = inverter_gym.evaluate("RandomLoad-v0", {"it": model, "mpc": "mpc"}, wrappers=wrappers, **RUN)
    assert result["it"]["episodes"]["mae"][1] == truth(model, single(*wrappers, **settings))
    assert result["mpc"]["episodes"]["mae"][1] == score("mpc") and "it runs behind" in str(result)

    dataset = inverter_gym.generate_dataset(
        "test/wrapped-v0", "RandomLoad-v0", model, wrappers=wrappers, **RUN
    )
    run = replay(
        minari.load_dataset("test/wrapped-v0").recover_environment(),
        list(dataset.episodes())[1]["actions"],
        5,
    )
    assert np.abs(run["v_out"] - run["v_ref"])[40:].mean() == pytest.approx(
        result["it"]["episodes"]["mae"][1]
    )


def test_a_wrapper_that_keeps_the_spaces_is_missed_aloud_and_one_that_draws_does_so_once():
    sticky = partial(gym_wrappers.StickyAction, repeat_action_probability=0.5)
    model = trained(sb3.PPO, single(sticky))
    with pytest.warns(UserWarning, match="trained behind StickyAction"):
        score(model)
    text = "gymnasium.wrappers:StickyAction:repeat_action_probability=0.5"
    assert (
        score(model, wrappers=text)
        == score(model, wrappers={"it": [sticky]}, workers=2)
        == truth(model, single(sticky))
    )


class Negated(gymnasium.Wrapper):
    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return -observation, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return -observation, *rest


class VecNegated(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


@pytest.mark.parametrize(
    "build",
    [
        lambda: single(Negated),
        lambda: VecNegated(single()),
        pytest.param(lambda: SubprocVecEnv([lambda: Negated(make())], "fork"), marks=posix_only),
    ],
)
@pytest.mark.filterwarnings("ignore:the model was trained behind VecNegated")
def test_an_unknown_layer_is_missed_aloud(build):
    model = trained(sb3.PPO, build())
    with pytest.warns(UserWarning, match="trained behind (Vec)?Negated and"):
        without = score(model)
    assert score(model, wrappers=Negated) == truth(model, single(Negated)) != without
    model.get_env().close()


@pytest.mark.filterwarnings("error:the model")
def test_harmless_layers_are_quiet_and_a_bare_policy_is_not():
    clipped = partial(gym_wrappers.ClipReward, min_reward=0)
    plain = single(clipped, gym_wrappers.NormalizeReward, gym_wrappers.RecordEpisodeStatistics)
    batch = gym_wrappers.vector.NormalizeReward(gym_wrappers.vector.ClipReward(make_vec(num_envs=2), 0))
    for envs in (VecMonitor(plain), SB3VecEnv(batch)):
        model = trained(sb3.PPO, envs)
        assert score(model) == truth(model, single())
    with pytest.warns(UserWarning, match="bare policy cannot show .* VecNormalize"):
        score(trained(sb3.PPO, VecNormalize(single())).policy)


def test_the_permission_to_unpickle_reaches_a_guards_model(tmp_path):
    trained(sb3.PPO, single()).save(path := tmp_path / "model.zip")
    named = f"guarded:policy={path},current_limit=1e6"
    assert score(named) == score(path)
    for policy, allowed in [(named, False), (f"{named},allow_pickle=false", True)]:
        with pytest.raises(ValueError, match="unpickles"):
            score(policy, allow_pickle=allowed)
    arguments = ["evaluate", "--env", "Nominal-v0", "--episodes", "1", "--policy", named, "--allow-pickle"]
    assert CliRunner().invoke(commands, [*arguments, "--set", "max_episode_steps=50"]).exit_code == 0


def test_wrappers_registered_with_an_id(monkeypatch):
    def register(name, **kwargs):
        spec = gymnasium.spec("InverterGym/RandomLoad-v0")
        wrapper = WrapperSpec(name, f"gymnasium.wrappers:{name}", kwargs)
        own = gymnasium.envs.registration.EnvSpec(
            "Mine-v0", spec.entry_point, kwargs=spec.kwargs, additional_wrappers=(wrapper,)
        )
        monkeypatch.setitem(gymnasium.registry, "Mine-v0", own)

    register("FrameStackObservation", stack_size=2)
    envs = DummyVecEnv([lambda: gymnasium.make("Mine-v0")])
    model = trained(sb3.PPO, envs)
    assert score(model, "Mine-v0") == truth(model, envs)
    with pytest.warns(UserWarning, match="runs without the wrappers"):
        assert score("mpc", "Mine-v0") == score("mpc")
    register("DelayObservation", delay=1)
    with pytest.warns(UserWarning, match="DelayObservation may change"):
        assert score("guarded:policy=mpc,current_limit=1e6", "Mine-v0") == score("mpc", "Mine-v0")
        assert score("mpc", "Mine-v0") > 2 * score("mpc")


class Peek(gymnasium.Wrapper):
    def step(self, action):
        observation, *rest, info = self.env.step(action)
        return observation + info["time"], *rest, info


@pytest.mark.parametrize(
    ("wrapper", "cause"),
    [
        (gym_wrappers.NormalizeObservation, "empty statistics"),
        (partial(gym_wrappers.MaxAndSkipObservation, skip=2), "repeats steps"),
        (Peek, "no info"),
        (PerPhase, "single environment"),
        ("nowhere:Wrapper", "cannot import"),
    ],
)
def test_wrappers_that_cannot_be_scored(wrapper, cause):
    with pytest.raises(ValueError, match=cause):
        score("rho", wrappers={"it": wrapper})


class LastReward(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gymnasium.spaces.Box(-64, 64, (37,))

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return np.append(observation, np.float32(0)), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation, np.float32(reward)), reward, *rest


class RewardLed:
    def predict(self, observation):
        return (1000 * observation[:, 36:] + np.arange(3)).astype(int) % 3


def test_a_wrapper_reads_the_true_reward():
    env, actions, errors = LastReward(make("RandomLoad")), [], []
    observation = env.reset(seed=5)[0]
    for _ in range(STEPS):
        actions.append(RewardLed().predict(observation[None])[0])
        observation, *_, info = env.step(actions[-1])
        errors.append(np.abs(info["v_out"] - info["v_ref"]))
    guarded = CurrentGuard(make("RandomLoad"), RewardLed(), 1e6)
    for policy in (RewardLed(), guarded):
        assert score(policy, wrappers=LastReward) == pytest.approx(np.mean(errors[39:]))
    unrewarded = [partial(gym_wrappers.TransformReward, func=lambda _: 0.0), LastReward]
    assert score(RewardLed(), wrappers=unrewarded) != pytest.approx(np.mean(errors[39:]))
    dataset = inverter_gym.generate_dataset(
        "test/led-v0", "RandomLoad-v0", RewardLed(), wrappers=LastReward, **RUN
    )
    assert np.array_equal(list(dataset.episodes())[1]["actions"], actions)


def test_a_wrapper_that_makes_do_without_info_is_a_caution():
    class Glance(gymnasium.Wrapper):
        def step(self, action):
            observation, *rest, info = self.env.step(action)
            return observation + info.get("time", 0), *rest, info

    with pytest.warns(UserWarning, match="looked for 'time'"):
        score("rho", wrappers={"it": Glance})


class NeedsHalving:
    inner = inverter_gym.make_policy("imitation", make())

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.inner.predict(2 * observation, state, episode_start)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrappers", [[halve], {"it": [halve]}])
def test_wrappers_go_between_a_guard_and_its_policy(wrappers):
    config = {"current_limit": 20, "max_episode_steps": STEPS}
    env, run = make("RandomLoad", **config), RUN | {"config": config}
    policies = {"it": CurrentGuard(env, NeedsHalving()), "right": CurrentGuard(env, "imitation")}
    result = inverter_gym.evaluate("RandomLoad-v0", policies, wrappers=wrappers, **run)
    for name in ("mae", "peak_current", "guard_share"):
        assert result["it"][name] == result["right"][name] > 0
    assert result["it"]["peak_current"] < 20 and result["it"]["wrappers"] == ["TransformObservation"]


def test_a_guard_around_a_model_that_needs_wrappers(tmp_path):
    model = trained(sb3.DQN, single(DiscreteAction, *STACK))
    model.save(tmp_path / "model.zip")
    named = f"guarded:policy={tmp_path / 'model.zip'},current_limit=1e6,allow_pickle=true"
    for guarded in (CurrentGuard(make("RandomLoad"), model, 1e6), named):
        assert score(guarded, wrappers=STACK) == truth(model, single(DiscreteAction, *STACK))
    guarded = CurrentGuard(make("RandomLoad"), trained(sb3.PPO, single(halve)), 25)
    for use in (score, lambda policy: policy.predict(make().reset(seed=0)[0])):
        with pytest.warns(UserWarning, match="trained behind TransformObservation"):
            use(guarded)


def bang_bang(observation):
    return (observation[:, 10::12] + observation[:, 11::12] > 0) * 1


def having(predict):
    return type("Mine", (), {"predict": staticmethod(predict)})()


@pytest.mark.parametrize(
    "predict",
    [
        bang_bang,
        lambda observation, deterministic=False: (bang_bang(observation) * deterministic, None),
        lambda observation, state: (bang_bang(observation), state),
        lambda observation, hidden, starts, greedy: (bang_bang(observation), hidden),
    ],
)
def test_predict_may_take_fewer_arguments(predict):
    expected = score(having(lambda observation, **_: (bang_bang(observation), None)))
    assert score(having(predict)) == score(CurrentGuard(make("RandomLoad"), having(predict), 1e6)) == expected


@pytest.mark.parametrize(
    ("predict", "cause"),
    [
        (lambda observation, goal: None, "must take a batch of observations"),
        (
            lambda observation, state=None: bang_bang(observation),
            "must return the actions and the next state",
        ),
        (lambda observation, hidden=None: (bang_bang(observation), 1), "no argument `state`"),
    ],
)
def test_a_predict_that_cannot_be_called_is_named(predict, cause):
    with pytest.raises(ValueError, match=f"Mine.predict.*{cause}"):
        score(having(predict))


def test_wrappers_that_nobody_takes():
    with pytest.raises(ValueError, match="none takes"):
        score("rho", wrappers=STACK)
    with pytest.raises(ValueError, match="plain observation"):
        inverter_gym.generate_dataset("test/none-v0", "Nominal-v0", episodes=1, wrappers=STACK)


def test_a_controller_that_was_built_for_another_environment():
    with pytest.warns(UserWarning, match="another delay, off_mode"):
        result = inverter_gym.evaluate("Realistic-v0", inverter_gym.make_policy("mpc", make()), **RUN)
    assert "was built for" in str(result)


@pytest.mark.filterwarnings("error")
def test_a_path_is_always_the_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="always means a file"):
        score(Path("./ppo"))
    stored = Path(__file__).parent / "stored" / "policy-format-1-instant.npz"
    shutil.copy(stored, "ppo")
    with pytest.warns(UserWarning, match="write ./ppo"):
        result = inverter_gym.evaluate("RandomLoad-v0", [Path("./ppo"), "ppo", stored], **RUN)
    assert result["./ppo"]["mae"] == result[str(stored)]["mae"] != result["ppo"]["mae"]
