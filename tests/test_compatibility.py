"""What released programs and files rely on. Add to `stored`; never regenerate it."""

import hashlib
import importlib
import inspect
import json
import zipfile
from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest

import inverter_gym
from inverter_gym._cli.main import cli
from support import WEIGHTS, make, replay

STORED = Path(__file__).parent / "stored"
MODULES = (
    "inverter_gym",
    "inverter_gym.control",
    "inverter_gym.wrappers",
    "inverter_gym.differentiable",
    "inverter_gym.sb3",
    "inverter_baselines",
    "inverter_agents",
)
MADE_BY_US = (
    "Benchmark",
    "Dataset",
    "Evaluation",
    "Policy",
    "Measurements",
    "Nominal",
    "UnsupportedCircuit",
)  # no user calls these
IDS = [name for name in gymnasium.registry if name.startswith("InverterGym/")]


def interface():
    """Each public callable's parameters, each command's flags, and the registered names."""

    def parameters(function):
        empty = inspect.Parameter.empty
        return [
            p.name if p.default is empty else f"{p.name}={p.default!r}"
            for p in inspect.signature(function).parameters.values()
        ]

    found = {"ids": IDS, "policies": inverter_gym.list_policies()}
    for module in map(importlib.import_module, MODULES):
        for name in set(module.__all__) - {"__version__"}:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            found[label] = [] if name in MADE_BY_US else parameters(item)
            for member, method in (
                inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else ()
            ):
                if not member.startswith("_") and method.__module__.startswith("inverter_"):
                    found[f"{label}.{member}"] = parameters(method)
    commands = {name: cli.get_command(None, name) for name in cli.list_commands(None)}
    commands |= {f"train {name}": command for name, command in commands["train"].commands.items()}
    return found | {
        f"inverter-gym {name}": [p.opts[0] for p in command.params] for name, command in commands.items()
    }


def test_the_public_interface_only_grows():
    current, released = interface(), json.loads((STORED / "interface.json").read_text())
    assert current.keys() == released.keys(), "a new public name is a promise: add it to interface.json"
    for name, entries in released.items():
        if name.startswith("inverter_"):  # positional arguments keep their places
            entries = [entry for entry in entries if entry != "settings"]
            assert current[name][: len(entries)] == entries, name
        assert set(entries) <= set(current[name]), name


@pytest.mark.parametrize("env_id", IDS)
def test_stored_trajectories(env_id):
    with np.load(STORED / f"{env_id.split('/')[1]}.npz") as stored:
        run = replay(gymnasium.make(env_id), stored["action"], seed=2026)
        for key in set(stored) - {"action"}:
            np.testing.assert_allclose(run[key][::25], stored[key], rtol=1e-6, atol=1e-6, err_msg=key)


def test_a_format_1_dataset_opens_whole(minari_root):
    zipfile.ZipFile(STORED / "dataset-format-1.zip").extractall(minari_root)
    dataset = inverter_gym.load_dataset("stored/small-v0")
    assert (len(dataset), dataset.summary()["steps"], dataset.metadata["inverter_gym"]["format_version"]) == (
        2,
        100,
        1,
    )
    env = minari.load_dataset("stored/small-v0").recover_environment()
    for seed, episode in enumerate(dataset.episodes(), dataset.metadata["inverter_gym"]["seed"]):
        run = replay(env, episode["actions"], seed)
        for key, expected in {
            "next_observations": run["observation"][1:],
            "rewards": run["reward"],
            "state": run["state"][:-1],
        }.items():
            np.testing.assert_allclose(episode[key], expected, rtol=1e-6, atol=1e-6)
        chosen = np.take_along_axis(episode["expert_costs"], episode["expert_action"][..., None], axis=2)
        assert np.array_equal(chosen[..., 0], episode["expert_costs"].min(axis=2))


def test_a_format_2_dataset_opens_whole(minari_root):
    zipfile.ZipFile(STORED / "dataset-format-2.zip").extractall(minari_root)
    dataset = inverter_gym.load_dataset("stored/discrete-v0")
    assert (dataset.summary()["steps"], dataset.metadata["inverter_gym"]["format_version"]) == (50, 2)
    env = minari.load_dataset("stored/discrete-v0").recover_environment()
    for taker, view in ((env, dataset), (env.unwrapped, dataset.with_modes())):
        (episode,) = view.episodes()
        run = replay(taker, episode["actions"], dataset.metadata["inverter_gym"]["seed"])
        np.testing.assert_allclose(episode["next_observations"], run["observation"][1:], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("features", "scenario"),
    [
        ("instant", "RandomLoad"),
        ("tracked", "Realistic"),
        ("universal", "Overload"),
        ("universal-three-wire", "SixPulse"),
    ],
)
def test_format_1_policy_files_decide_as_they_did(features, scenario):
    env = make(scenario)
    policy, state, actions = (
        inverter_gym.make_policy(STORED / f"policy-format-1-{features}.npz", env),
        None,
        [],
    )
    with np.load(STORED / f"{scenario}-v0.npz") as stored:
        for observation in replay(env, stored["action"], seed=2026)["observation"]:
            action, state = policy.predict(observation, state)
            actions.append(action)
    assert (np.array(actions) == np.load(STORED / f"decisions-{features}.npy")).mean() > 0.999


@pytest.mark.parametrize("scenario", ["UPS", "UPSThreeWire"])
def test_format_1_duty_policy_files_decide_as_they_did(scenario):
    policy, state = (
        inverter_gym.make_policy(STORED / f"duty-policy-format-1-{scenario}.npz", make(scenario)),
        None,
    )
    with np.load(STORED / f"duties-{scenario}.npz") as stored:
        for observation, expected in zip(stored["observation"], stored["action"], strict=True):
            duties, state = policy.predict(observation, state)
            np.testing.assert_allclose(duties, expected, atol=1e-3)


@pytest.mark.parametrize(("action", "scenario"), [("duty", "UPS"), ("switches", "ThreeWire")])
def test_format_1_scaling_policy_files_decide_as_they_did(action, scenario):
    policy = inverter_gym.make_policy(STORED / f"scaling-policy-format-1-{action}.npz", make(scenario))
    with np.load(STORED / f"scaling-actions-{action}.npz") as stored:
        actions, state = [], None
        for observation in stored["observation"]:
            decided, state = policy.predict(observation, state)
            actions.append(decided)
        assert np.isclose(actions, stored["action"], atol=1e-3).mean() > 0.99


def test_a_pretrained_name_keeps_its_weights():
    """A better policy gets a new name, and a line of its own in the stored file."""
    digests = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in WEIGHTS.glob("*.npz")}
    assert digests == json.loads((STORED / "shipped-weights.json").read_text("utf-8"))
