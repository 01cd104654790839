"""Stable-Baselines3 models as C and ONNX, against the models in their own environments."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import inverter_agents
import inverter_gym
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase, VectorCarrierPosition, VectorDiscreteAction
from support import control, make, make_vec
from test_export import c_actions, needs, onnx_actions, top_comment

pytestmark = needs("gcc")

STEPS = 150
SMALL = {"net_arch": [10, 7]}
RELU, TANH = SMALL | {"activation_fn": torch.nn.ReLU}, SMALL | {"activation_fn": torch.nn.Tanh}


def normalised(env):
    return VecNormalize(env, clip_obs=2.0)


def stacked(env):
    return VecFrameStack(env, 2)


def eight(env):
    return VectorDiscreteAction(env, allow_off=False)


def model_with_run(algorithm, scenario, layers, config=None, **options):
    """A model with random weights; the plain observations of a random run; and its actions on those."""
    base, seen = make_vec(scenario, 1, **config or {}), []

    def recording(method):
        def call(*arguments, **keywords):
            result = method(*arguments, **keywords)
            seen.append(result[0][0])
            return result

        return call

    base.reset, base.step = recording(base.reset), recording(base.step)
    env, to_plain = base, np.asarray
    for layer in layers:
        env = layer(env)
        to_plain = env.actions if isinstance(env, VectorDiscreteAction) else to_plain
    if algorithm in (DQN, SAC, TD3):
        options["buffer_size"] = 10
    model = algorithm("MlpPolicy", env, seed=0, **options)
    with torch.no_grad():
        for weight in model.policy.parameters():
            weight.normal_(0.0, 0.3)

    for learns_statistics in (True, False):
        if normaliser := model.get_vec_normalize_env():
            normaliser.training = learns_statistics
        observation, actions = env.reset(), []
        for _ in range(STEPS):
            actions.append(to_plain(model.predict(observation, deterministic=True)[0]).reshape(3))
            observation = env.step(np.array([env.action_space.sample() for _ in range(env.num_envs)]))[0]
    return model, np.array(seen[-STEPS - 1 : -1]), np.array(actions)


CASES = {
    "PPO on each phase": (PPO, "RandomLoad", [PerPhase, SB3VecEnv, normalised, stacked], {"policy_kwargs": TANH}),
    "A2C": (A2C, "Realistic", [SB3VecEnv, stacked, normalised], {"policy_kwargs": RELU}),
    "DQN of 27": (DQN, "RandomLoad", [VectorDiscreteAction, SB3VecEnv, normalised], {"policy_kwargs": SMALL}),
    "PPO of 8": (PPO, "ThreeWire", [eight, SB3VecEnv, normalised], {"policy_kwargs": {"net_arch": []}}),
    "PPO with the carrier": (
        PPO,
        "UPS",
        [VectorCarrierPosition, SB3VecEnv, stacked],
        {"policy_kwargs": TANH, "config": {"carrier_frequency": 7e3}},
    ),
    "SAC": (
        SAC,
        "UPS",
        [SB3VecEnv, normalised],
        {"policy_kwargs": SMALL | {"clip_mean": 0.5}, "use_sde": True, "config": {"sensors.missing": ["i2", "v_out"]}},
    ),
    "TD3": (TD3, "UPSThreeWire", [SB3VecEnv], {"policy_kwargs": SMALL}),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_it_acts_as_the_model_does_and_a_failed_sensor_turns_all_off(case, tmp_path):
    algorithm, scenario, layers, options = CASES[case]
    model, observations, actions = model_with_run(algorithm, scenario, layers, **options)
    assert len(np.unique(actions, axis=0)) > 3
    observations[-1, 0] = np.inf
    for runtime in (c_actions, onnx_actions):
        exported = runtime(model, scenario, tmp_path, observations, **options.get("config", {}))
        assert (np.abs(exported - actions)[:-1] < 1e-3).mean() > 0.995
        assert np.isnan(exported[-1]).all() if "UPS" in scenario else (exported[-1] == 2).all()


def test_a_file_needs_permission_and_its_statistics(tmp_path):
    env = normalised(SB3VecEnv(make_vec("RandomLoad", 2)))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=16, n_epochs=1, policy_kwargs=SMALL).learn(16)
    model.save(tmp_path / "model.zip")
    env.save(tmp_path / "statistics.pkl")

    def source(policy, **options):
        out = tmp_path / "policy.c"
        inverter_agents.export(policy, "RandomLoad-v0", format="c", out=out, force=True, **options)
        return out.read_text()

    with pytest.raises(ValueError, match="allow-pickle"):
        source(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained inside VecNormalize"):
        source(tmp_path / "model.zip", allow_pickle=True)
    named = f"{tmp_path / 'model.zip'}:vecnormalize={tmp_path / 'statistics.pkl'}"
    assert source(named, allow_pickle=True) == source(model)


@pytest.mark.filterwarnings("ignore:.*(runs with|observation_units)")
def test_it_keeps_its_units_on_another_circuit_and_takes_a_guard(tmp_path):
    model, *_ = model_with_run(PPO, "RandomLoad", [SB3VecEnv], policy_kwargs=TANH)
    config = {"circuit.u_link": 400, "reference.peak": 100}
    env = make("RandomLoad", **config)
    guarded = inverter_agents.CurrentGuard(env, model, current_limit=5)
    model.save(tmp_path / "model.zip")
    converting = inverter_gym.make_policy(tmp_path / "model.zip", env, allow_pickle=True)
    run = control(env, guarded, STEPS)
    observations = run["observation"][:-1]
    assert (converting.predict(observations)[0] != run["action"]).any()  # the guard acts
    assert (converting.predict(observations)[0] != model.predict(observations, deterministic=True)[0]).any()
    assert (
        c_actions(guarded, "RandomLoad", tmp_path, observations, **config) == run["action"]
    ).mean() > 0.995
    assert "WARNING The model was trained on a circuit with other" in top_comment(tmp_path / "policy.c")


class Doubling(FlattenExtractor):
    def forward(self, observations):
        return 2 * observations


@pytest.mark.parametrize(
    ("wrapper", "options", "cause"),
    [
        (None, {"activation_fn": torch.nn.ELU}, "layer ELU"),
        (None, {"features_extractor_class": Doubling}, "extractor Doubling"),
        (lambda env: gymnasium.wrappers.TransformObservation(env, np.sin, None), {}, "TransformObservation"),
    ],
)
def test_what_cannot_be_rebuilt_is_refused(wrapper, options, cause, tmp_path):
    model = PPO("MlpPolicy", wrapper(make()) if wrapper else make(), policy_kwargs=SMALL | options)
    with pytest.raises(ValueError, match=cause):
        inverter_agents.export(model, "Nominal-v0", format="c", out=tmp_path / "policy.c")
    assert not list(tmp_path.iterdir())


def test_other_networks_and_foreign_spaces_are_refused(tmp_path):
    from sb3_contrib import RecurrentPPO

    PPO("MlpPolicy", gymnasium.wrappers.TimeAwareObservation(make())).save(tmp_path / "timed.zip")
    for policy, cause in (
        (RecurrentPPO("MlpLstmPolicy", make(), n_steps=8, batch_size=8), "RecurrentActorCriticPolicy"),
        (tmp_path / "timed.zip", r"shape \(37,\)"),
    ):
        with pytest.raises(ValueError, match=cause):
            inverter_agents.export(policy, "Nominal-v0", format="c", out=tmp_path / "p.c", allow_pickle=True)
