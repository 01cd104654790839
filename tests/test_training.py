import os
import subprocess
import sys
from pathlib import Path

import pytest

import inverter_agents
import inverter_gym
from inverter_agents._training import loop

ENV = "InverterGym/RandomLoad-v0"
SHORT = {"max_episode_steps": 200}
BUDGETS = {
    "bc": {"rounds": 2, "updates": 400},
    "cql": {"rounds": 3, "updates": 1000, "batch_size": 256},
    "dagger": {"rounds": 3, "updates": 300, "episodes": 16, "expert": "rho-rls"},
    "ppo": {"rounds": 5, "num_envs": 32, "batch_size": 512},
    "dqn": {"rounds": 3, "num_envs": 16, "batch_size": 256},
}


@pytest.fixture
def train(tmp_path):
    def run(algorithm, name="policy", env=ENV, **settings):
        if algorithm in ("bc", "cql"):
            settings["dataset"] = "test/noisy-v0"
            if not (tmp_path / "minari" / "test").exists():
                expert, episodes = ("pr-pwm", 3) if env == "UPS-v0" else ("rho-rls", 60)
                inverter_gym.generate_dataset(
                    settings["dataset"],
                    env,
                    expert,
                    episodes=episodes,
                    seed=1000,
                    random_share=0.3,
                    config=SHORT,
                )
        return inverter_agents.train(
            algorithm, env, out=tmp_path / f"{name}.npz", **{"monitor_episodes": 0} | settings
        )

    return run


def relative_error(policy, env=ENV, baseline="rho-rls"):
    result = inverter_gym.evaluate(env, {"baseline": baseline, "ours": policy}, episodes=8)
    return result["ours"]["mae"] / result["baseline"]["mae"]


# An untrained network is at over 100.
@pytest.mark.parametrize(
    ("algorithm", "limit"), [("bc", 1.3), ("dagger", 1.3), ("cql", 2), ("ppo", 2), ("dqn", 2)]
)
def test_it_learns(algorithm, limit, train, tmp_path):
    policy = train(algorithm, monitor_episodes=1, **BUDGETS[algorithm])
    assert relative_error(tmp_path / "policy.npz") == relative_error(policy) < limit
    assert len(policy.metadata["training"]["curve"]) == BUDGETS[algorithm]["rounds"]
    assert {path.name for path in tmp_path.glob("policy*")} == {"policy.npz", "policy.npz.png"}


def test_the_teacher_teaches_realistic(train):
    policy = train("dagger", env="Realistic-v0", rounds=2, updates=400, episodes=8, width=32, depth=2)
    assert relative_error(policy, "Realistic-v0", "mpc") < 1.5


def test_ppo_starts_from_a_cloned_policy(train):
    policy = train("ppo", init="imitation", rounds=2, num_envs=4, config=SHORT)
    assert relative_error(policy) < 1.2


RECURRENT = {
    # Enough for one inverter to restart between the checkpoint and the end.
    "gradient": {"env": "UPS-v0", "updates": 25, "num_envs": 2},
    "bc of duties": {"env": "UPS-v0", "updates": 3},
    "dagger of duties": {"env": "UPS-v0", "updates": 3, "episodes": 2},
    "universal-pwm": {"env": "UPS-v0", "updates": 2, "circuits": 2, "num_envs": 1},
    "universal-2": {"updates": 2, "circuits": 2, "steps": 32, "rollouts": 1, "imitation_share": 0.67},
}


@pytest.mark.filterwarnings("ignore:training sees only")
@pytest.mark.parametrize("case", [*BUDGETS, *RECURRENT])
def test_seeds_reproduce_and_resuming_is_exact(case, train, tmp_path, monkeypatch):
    algorithm, tiny = case.split()[0], {"updates": 10, "episodes": 2, "num_envs": 2, "batch_size": 32}
    settings = RECURRENT.get(case) or {key: tiny.get(key, value) for key, value in BUDGETS[case].items()}
    settings = settings | {"rounds": 3, "config": {"max_episode_steps": 50}, "checkpoint_seconds": 0}
    whole = train(algorithm, "whole", **settings)
    assert train(algorithm, "other", seed=1, **settings).options != whole.options

    rounds = []

    def interrupt_the_third_round(*_):
        rounds.append(None)
        if len(rounds) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "_monitor", interrupt_the_third_round)
    with pytest.raises(KeyboardInterrupt):
        train(algorithm, **settings)
    assert not (tmp_path / "policy.npz").exists()
    with pytest.raises(ValueError, match="other settings"):
        train(algorithm, seed=1, **settings)
    assert train(algorithm, **settings).options == whole.options and len(rounds) == 4
    with pytest.raises(FileExistsError):
        train(algorithm, **settings)


def test_cql_uses_no_labels_and_no_environment_steps(train, tmp_path, monkeypatch):
    import h5py

    first = train("cql", "first", rounds=1, updates=20)
    with h5py.File(next((tmp_path / "minari").rglob("*.hdf5")), "a") as file:
        for episode in file.values():
            del episode["infos"]
    monkeypatch.delattr(inverter_gym.InverterVectorEnv, "step")
    assert train("cql", "second", rounds=1, updates=20).options == first.options


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gama": 0.5}, "did you mean 'gamma'"),
        ({"rounds": 0}, "rounds"),
        ({"config": {"action": "duty"}}, "switch states"),
        ({"init": "mpc"}, "init"),
    ],
)
def test_bad_settings(settings, cause, train):
    with pytest.raises(ValueError, match=cause):
        train("ppo", **settings)


def test_the_zoo_configuration_learns_from_the_default_observation_and_reward(tmp_path):
    configuration = Path(__file__).parent.parent / "agents" / "rl-zoo3.yml"
    arguments = (
        f"--algo ppo --env {ENV} --gym-packages inverter_gym --n-timesteps 120000 --seed 0 --eval-freq -1"
    )
    command = [sys.executable, "-m", "rl_zoo3.train", *arguments.split(), "--conf-file", configuration]
    subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"HF_HUB_OFFLINE": "1"}, check=True, capture_output=True
    )
    model = next(tmp_path.rglob("*.zip"))
    assert (
        inverter_gym.evaluate(ENV, {"ppo": model}, episodes=4, allow_pickle=True)["ppo"]["mae"] < 25
    )  # random: 250
