"""Methods that bring several policies, and users' own tasks."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import inverter_gym
from inverter_gym._evaluation.benchmark import oracle_cache

STORED = Path(__file__).parent / "stored"
SMALL = {
    "env": "UPS-v0",
    "max_episode_steps": 500,
    "switching_budget": 8000,
    "load": {"kind": "constant", "ohms": 30},
}


def on_small(policies="pr-pwm", task=SMALL, **options):
    options = {"episodes": 2, "scenarios": ["Small"]} | options
    return inverter_gym.benchmark(policies, suite=2, tasks={"Small": task}, **options)


def test_the_oracle_is_computed_once_for_each_config_and_episode(oracle_folder, monkeypatch):
    searched, search = [], oracle_cache.oracle_figures
    monkeypatch.setattr(
        oracle_cache, "oracle_figures", lambda *given: searched.append(len(given[2])) or search(*given)
    )
    first = on_small(["mpc-pwm", "pr-pwm"])
    assert 1 > first["mpc-pwm"]["score"] > first["pr-pwm"]["score"] > 0.3 and "1 of your own" in str(first)
    assert first.to_dict()["terms"]["Small"]["switching_budget"] == 8000
    assert on_small()["pr-pwm"]["score"] == first["pr-pwm"]["score"] and searched == [2]

    min(oracle_folder.iterdir()).write_text('{"format": 1, "figu')
    assert on_small()["pr-pwm"]["score"] == first["pr-pwm"]["score"] and searched == [2, 1]
    on_small(task=SMALL | {"max_episode_steps": 450}, episodes=1)
    assert searched == [2, 1, 1] and len([*oracle_folder.iterdir()]) == 3


def test_workers_and_a_cluster_give_the_same_figures(oracle_folder):
    from distributed import LocalCluster

    def scores(**placement):
        shutil.rmtree(oracle_folder, ignore_errors=True)
        return on_small(**placement)["pr-pwm"]["scenarios"]["Small"]["score"]

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert scores(scheduler=cluster.scheduler_address) == scores(workers=2)


def test_a_switching_policy_gets_the_faster_rate():
    record = on_small("mpc-anyload", SMALL | {"switching_rate": 80e3}, episodes=1).to_dict()
    own = record["policies"]["mpc-anyload"]["scenarios"]["Small"]
    assert own["action"] == "switches" and own["counted_switching"] > 10e3  # the most at 20 kHz
    assert record["terms"]["Small"]["switching_rate"] == 80e3


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        ({"delay": 0}, "'env' must name"),
        (SMALL | {"dealy": 0}, "dealy"),
        (SMALL | {"carrier_frequency": 5e3}, "one of the two"),
        (SMALL | {"switching_rate": 50e3}, "multiple"),
        (SMALL | {"max_episode_steps": 300}, "start-up"),
        (SMALL | {"max_episode_steps": 10**6}, "up to 20,000"),
        (SMALL | {"switching_budget": 8}, "between 500 Hz and the control_rate"),
        (SMALL | {"switching_budget": 40e3}, "between 500 Hz and the control_rate"),
        (SMALL | {"switching_rat": 40e3}, "did you mean 'switching_rate'"),
        ([1], "mapping"),
    ],
)
def test_a_bad_task_is_named(task, cause):
    with pytest.raises(ValueError, match=f"in the task 'Small': .*{cause}"):
        on_small(task=task)


@pytest.mark.parametrize(
    ("policies", "options", "cause"),
    [
        ("pr-pwm", {"suite": 3}, "suite must be"),
        ("pr-pwm", {"tasks": {"Small": SMALL}}, "only suite 2"),
        ("pr-pwm", {"suite": 2, "tasks": {"UPS": SMALL}}, "another name"),
        ("pr-pwm", {"suite": 2, "episodes": 17}, "episodes"),
        ({"mine": {"two-wire": "pr-pwm"}}, {"suite": 2}, "two-wire"),
        ({"mine": {"UPS": ["pr-pwm"] * 2, "Mixed": ["pr-pwm"] * 3}}, {"suite": 2}, "as many training seeds"),
    ],
)
def test_bad_arguments(policies, options, cause):
    with pytest.raises(ValueError, match=cause):
        inverter_gym.benchmark(policies, **options)


def test_a_task_comes_before_a_wiring_and_what_is_not_brought_scores_zero():
    damped = "pr-pwm:damping_ratio=0.5"
    policies = {"plain": "pr-pwm", "damped": damped, "mine": {"four-wire": "pr-pwm", "Mixed": damped}}
    result = inverter_gym.benchmark(policies, suite=2, scenarios=["Aircraft", "Mixed", "Factory"], episodes=1)
    plain, damped, mine = (
        {name: own["score"] for name, own in result[label]["scenarios"].items()} for label in policies
    )
    assert mine == {"Aircraft": plain["Aircraft"], "Mixed": damped["Mixed"], "Factory": 0} != plain
    assert [result[label]["brings"] for label in policies] == [
        "one policy",
        "one policy",
        "one for each task",
    ]
    assert "brings no policy for this task" in str(result)


def test_the_command_without_torch(cli, tmp_path):
    (tmp_path / "torch.py").write_text("raise ImportError('no torch')")  # which `python -m` finds first
    (tmp_path / "Small.json").write_text(json.dumps(SMALL))
    for wiring, name in (("four-wire", "UPS"), ("three-wire", "UPSThreeWire")):
        shutil.copy(STORED / f"duty-policy-format-1-{name}.npz", tmp_path / f"{wiring}.npz")
    arguments = "--suite 2 --task Small.json --scenario Small --scenario UPSThreeWire --episodes 1 --json --out report --method-for mine four-wire four-wire.npz --method-for mine three-wire three-wire.npz"
    mine = json.loads(cli("benchmark", *arguments.split()).stdout)["policies"]["mine"]
    assert (
        len(mine["scenarios"]) == 2
        and np.isfinite([own["error"] for own in mine["scenarios"].values()]).all()
    )
    assert "one for each wiring" in (tmp_path / "report" / "benchmark.md").read_text("utf-8")
    assert (
        "cannot have"
        in cli("benchmark", *arguments.split(), "--force", "--policy", "mine", fails=True).stderr
    )
