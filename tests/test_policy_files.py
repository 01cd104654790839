import json

import numpy as np
import pytest

import inverter_gym
from inverter_agents._training.featuriser import Featuriser
from support import WEIGHTS, control, make, make_vec


@pytest.mark.parametrize(
    ("name", "scenario", "baseline", "limit"),
    [
        ("imitation", "LoadShift", "rho-rls", 1.05),
        ("imitation", "RandomLoad", "rho-rls", 1.05),
        ("ppo", "LoadShift", "rho-rls", 1.10),
        ("ppo", "RandomLoad", "rho-rls", 1.10),
        ("imitation-realistic", "Realistic", "mpc", 1.05),
        ("ppo-realistic", "Realistic", "mpc", 1.15),
    ],
)
def test_pretrained_policies_match_their_baselines(name, scenario, baseline, limit):
    result = inverter_gym.evaluate(f"{scenario}-v0", [baseline, name], episodes=32, seed=500)
    assert result[name]["mae"] < limit * result[baseline]["mae"]
    assert (WEIGHTS / f"{name}.npz").stat().st_size < 100_000
    assert (
        inverter_gym.make_policy(name, make(scenario))
        .metadata["training"]["command"]
        .startswith("inverter-gym train")
    )


@pytest.mark.parametrize(
    ("name", "scenario"), [("imitation", "RandomLoad"), ("imitation-realistic", "Realistic")]
)
def test_compiled_inference_matches_numpy(name, scenario):
    envs = make_vec(scenario, 7)
    policy = inverter_gym.make_policy(name, envs)
    run = control(envs, policy, 300)
    featurise = Featuriser(policy.metadata["features"], envs.settings.nominal, 7)
    hidden = np.array([featurise(observations) for observations in run["observation"][:-1]], float)
    for index, (weight, bias) in enumerate(policy._file.layers):
        hidden = (np.maximum(hidden, 0) if index else hidden) @ weight.T + bias
    assert (hidden.argmax(axis=2) == run["action"].reshape(300, 21)).mean() > 0.999


def rewrite(path, metadata=None, **arrays):
    with np.load(WEIGHTS / "imitation.npz") as file:
        changed = json.dumps(json.loads(file["metadata"].tobytes()) | (metadata or {}))
        np.savez(path, **dict(file) | {"metadata": np.frombuffer(changed.encode(), np.uint8)} | arrays)
    return path


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"metadata": {"observation_names": ["i1"]}}, "another observation layout"),
        ({"metadata": {"format_version": 2}}, "upgrade"),
        ({"metadata": {"features": "future"}}, "feature set"),
        ({"metadata": {"constants": {}}}, "incomplete"),
        ({"weight_1": np.zeros((24, 5), np.float32)}, "do not fit"),
        ({"bias_2": np.full(3, np.nan, np.float32)}, "not finite"),
        ({"bias_2": np.array([print], object)}, "plain arrays"),
    ],
)
def test_wrong_files_are_refused(change, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy(rewrite(tmp_path / "policy.npz", **change), make())


def test_truncated_files_are_refused(tmp_path):
    whole = (WEIGHTS / "imitation.npz").read_bytes()
    for length in range(0, len(whole), 397):
        (tmp_path / "policy.npz").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            inverter_gym.make_policy(tmp_path / "policy.npz", make())


def test_another_circuit_gets_a_warning():
    with pytest.warns(UserWarning, match="different circuit: l1 0.009, here 0.012"):
        inverter_gym.make_policy("imitation", make(circuit={"l1": 0.012}))
