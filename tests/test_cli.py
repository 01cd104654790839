import json
import subprocess
import sys

import pytest

EVALUATE = ("evaluate", "--env", "InverterGym/Nominal-v0", "--episodes", 1)
OWN_POLICY = """
import numpy as np

class Idle:
    def __init__(self, env):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((*observation.shape[:-1], 3), 2), state
"""


def test_evaluate_with_files_and_a_users_policy(cli, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_POLICY)
    (tmp_path / "load.csv").write_text("t (ms);R\n0;80\n10;1,500\n")
    (tmp_path / "plant.toml").write_text("max_episode_steps = 400\n[circuit]\nl1 = 0.01\n")
    files = (
        "--config",
        "plant.toml",
        "--load-csv",
        "load.csv",
        "--set",
        "load.decimal=.",
        "--set",
        "circuit.c=5e-5",
    )
    result = cli(*EVALUATE, "--policy", "rho-rls", "--policy", "mine:Idle", *files, "--json")
    record = json.loads(result.stdout)
    assert record["config"]["circuit"] == {"l1": 0.01, "c": 5e-5} and record["config"]["load"]["ohms"] == [
        80,
        1500,
    ]
    assert record["policies"]["rho-rls"]["mae"] < 20 < record["policies"]["mine:Idle"]["mae"]
    assert "100%" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("evaluate", "--env", "Nope", "--policy", "rho"), "unknown environment"),
        ((*EVALUATE, "--policy", "nope"), "no policy or file"),
        ((*EVALUATE, "--policy", "rho", "--seed", "x"), "--seed"),
        ((*EVALUATE, "--policy", "rho", "--config", "gone.toml"), "no such file"),
        ((*EVALUATE, "--policy", "rho", "--set", "delay=-1"), "delay"),
        (("dataset", "a b", "--env", "Nominal-v0", "--episodes", 1), "dataset id"),
        (("train", "bc", "--env", "Nominal-v0", "--out", "p.npz"), "needs a --dataset"),
        (("export", "rho", "--env", "Nominal-v0", "--format", "c", "--out", "p.c"), "only learned"),
    ],
)
def test_a_mistake_gives_one_line(cli, arguments, cause):
    result = cli(*arguments, fails=True)
    (line,) = (line for line in result.stderr.splitlines() if "compiling" not in line)
    assert result.stdout == "" and cause in line


def test_list(cli):
    assert {"InverterGym/Rectifier-v0", "pr-pwm", "ppo-realistic"} <= set(cli("list").stdout.split())


def run_without(modules, *arguments):
    program = f"import sys; sys.modules |= dict.fromkeys({modules}); from inverter_gym._cli.main import main; main()"
    return subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True
    )


@pytest.mark.parametrize("command", [(), ("train", "ppo"), ("dataset",)])
def test_help_loads_nothing_heavy(command):
    assert "Usage:" in run_without(["numba", "torch", "scipy", "matplotlib"], *command, "--help").stdout


def test_pretrained_policies_need_no_extra_and_training_names_its_own(tmp_path):
    extras = ["torch", "stable_baselines3", "minari", "onnx", "distributed"]
    assert "MAE" in run_without(extras, *EVALUATE, "--policy", "imitation").stdout
    refusal = run_without(extras, "train", "ppo", "--env", "Nominal-v0", "--out", tmp_path / "p.npz")
    assert 'pip install ".[agents]"' in refusal.stderr
