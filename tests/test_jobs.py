"""Changed inputs, interruptions, damaged caches and other platforms never give a silently wrong result."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time

import gymnasium
import minari
import numpy as np
import pytest

import inverter_agents
import inverter_gym
from inverter_gym._datasets import shard, store
from support import KILL, make, posix_only

ID, SHORT = "test/small-v0", {"max_episode_steps": 60}
MINE = """
import numpy as np
from helper import MODE

class P:
    def __init__(self, env): pass
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((len(observation), 3), MODE), None
"""


def generate(dataset_id=ID, policy="rho-rls", env="RandomLoad-v0", **options):
    return inverter_gym.generate_dataset(
        dataset_id, env, policy, **{"episodes": 4, "config": SHORT} | options
    )


@pytest.fixture
def write_mine(tmp_path, monkeypatch):
    def forget():
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def write(mine=MINE, mode=0):
        (tmp_path / "mine.py").write_text(mine)
        (tmp_path / "helper.py").write_text(f"MODE = {mode}")
        monkeypatch.syspath_prepend(tmp_path)
        forget()

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    forget()


def interrupt(*arguments):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    "edit", [{"mine": MINE.replace("MODE)", "1)")}, {"mode": 1}, {}], ids=["file", "import", "none"]
)
def test_a_dataset_resumes_only_with_the_same_code(edit, write_mine, monkeypatch, recwarn):
    write_mine()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store.Workspace, "publish", interrupt)
        generate(policy="mine:P", batch_size=1)
    write_mine(**edit)
    rolled, roll_out = [], shard.Collection.roll_out
    monkeypatch.setattr(
        shard.Collection, "roll_out", lambda self, seeds: rolled.append(seeds) or roll_out(self, seeds)
    )
    assert (generate(policy="mine:P", batch_size=1).arrays()["actions"] == bool(edit)).all()
    assert (range(1) in rolled) == any("afresh" in str(each.message) for each in recwarn) == bool(edit)


@pytest.mark.parametrize("algorithm", ["bc", "ppo"])
def test_training_resumes_only_onto_the_same_inputs(algorithm, tmp_path, monkeypatch):
    def replace_input(seed):
        generate(seed=seed, force=True)
        inverter_agents.train(
            "bc", "RandomLoad-v0", dataset=ID, out=tmp_path / "init.npz", force=True, updates=2, **small
        )

    def train():
        own = (
            {"dataset": ID, "updates": 2}
            if algorithm == "bc"
            else {"init": str(tmp_path / "init.npz"), "num_envs": 2}
        )
        inverter_agents.train(
            algorithm, "RandomLoad-v0", out=tmp_path / "p.npz", checkpoint_seconds=0, **own, **small
        )

    small = {"rounds": 1, "monitor_episodes": 0}
    replace_input(0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(importlib.import_module("inverter_agents._training.train"), "write_together", interrupt)
        train()
    replace_input(100)
    with pytest.raises(ValueError, match="has changed since"):
        train()


def test_ctrl_c_inside_a_finaliser_still_keeps_the_old_dataset(monkeypatch):
    class Swallowing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.01)

    generate()
    split = store.split_episodes
    monkeypatch.setattr(store, "split_episodes", lambda arrays: (bool(Swallowing()), split(arrays))[1])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            generate(seed=50, force=True)
    finally:
        signal.signal(signal.SIGINT, before)
    assert inverter_gym.load_dataset(ID).metadata["inverter_gym"]["seed"] == 0


def test_a_policy_may_edit_its_observation():
    class Scribbler:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            observation *= 0
            return np.zeros((len(observation), 3), int), None

    stored = generate(policy=Scribbler()).arrays()["observations"]
    assert np.array_equal(stored[0], make("RandomLoad").reset(seed=0)[0])


def test_a_clone_records_the_plant_of_its_data(tmp_path):
    generate()
    with pytest.warns(UserWarning, match="another delay"):
        inverter_agents.train(
            "bc", "Realistic-v0", dataset=ID, out=tmp_path / "p.npz", rounds=1, updates=2, monitor_episodes=1
        )
    with pytest.warns(UserWarning, match="trained on a different circuit"):
        assert inverter_gym.make_policy(tmp_path / "p.npz", make("Realistic")).metadata["plant"]["delay"] == 0


@pytest.mark.parametrize("order", [1, -1])
def test_combined_datasets_give_what_all_episodes_have(order, tmp_path):
    generate("test/a-v0", costs=True)
    generate("test/b-v0", seed=10)
    minari.combine_datasets([minari.load_dataset(f"test/{name}-v0") for name in "ab"[::order]], ID)
    both = inverter_gym.load_dataset(ID)
    with pytest.warns(UserWarning, match="only some episodes have expert_costs"):
        assert (
            len(both.arrays()["rewards"]) == sum(len(batch["rewards"]) for batch in both.batches(50)) == 480
        )
        inverter_agents.train(
            "bc", "RandomLoad-v0", dataset=ID, out=tmp_path / "p.npz", rounds=1, updates=2, monitor_episodes=0
        )
    with pytest.raises(ValueError, match="only some episodes"):
        both.arrays(["expert_costs"])
    assert sum("expert_costs" in episode for episode in both.episodes()) == 4


def test_the_summary_of_flat_actions():
    env = gymnasium.wrappers.TransformAction(
        make(max_episode_steps=10),
        lambda index: np.array(np.unravel_index(index, (3, 3, 3))),
        gymnasium.spaces.Discrete(27),
    )
    collector = minari.DataCollector(env)
    collector.reset(seed=0)
    for action in [26] * 5 + [9 + 3 + 0] * 5:
        collector.step(action)
    with pytest.warns(UserWarning):
        collector.create_dataset(ID)
    summary = inverter_gym.load_dataset(ID).summary()
    assert summary["action_shares"] == pytest.approx([1 / 6, 1 / 3, 1 / 2])
    assert summary["differs_from_expert"] is None


def test_a_cluster_is_sent_the_users_module_or_told_what_it_lacks(write_mine):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        write_mine(mode=1)  # after the worker has copied sys.path
        assert (generate(policy="mine:P", scheduler=cluster.scheduler_address).arrays()["actions"] == 1).all()
        write_mine(MINE.replace("        return", "        import helper\n        return"))
        with pytest.raises(ModuleNotFoundError, match="a worker lacks the module 'helper'"):
            generate(policy="mine:P", scheduler=cluster.scheduler_address, force=True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_again(suffix, tmp_path):
    (tmp_path / "small.py").write_text(
        "from inverter_gym._support.jit import kernel\n@kernel('it')\ndef double(x): return 2 * x\nprint(double(21))"
    )

    def run():
        job = subprocess.run(
            [sys.executable, "small.py"], cwd=tmp_path, capture_output=True, text=True, env=variables
        )
        return job.stdout.strip(), "compiling" in job.stderr

    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run()
    (damaged,) = tmp_path.glob(f"cache/*/*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:30])
    assert [run(), run()] == [("42", True), ("42", False)]


def test_a_disabled_compiler_is_named(cli, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert (
        "error: NUMBA_DISABLE_JIT"
        in cli("evaluate", "--env", "Nominal-v0", "--policy", "rho", fails=True).stderr
    )


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", "ohm"), ("cp936", "Ω")])
def test_narrow_consoles(encoding, shown, tmp_path):
    def run(arguments):
        command, variables = (
            [sys.executable, "-m", "inverter_gym", *arguments.split()],
            os.environ | {"PYTHONIOENCODING": encoding},
        )
        return subprocess.run(
            command, cwd=tmp_path, env=variables, check=True, capture_output=True
        ).stdout.decode(encoding)

    assert shown in run("list envs")
    assert "MAE (V)" in run("evaluate --env Nominal-v0 --policy rho --episodes 1 --out report")
    assert "rho" in json.loads(next((tmp_path / "report").glob("*.json")).read_text("utf-8"))["policies"]
    assert "ODCM" in run("reproduce --out paper")
    assert (tmp_path / "paper" / "table_iv.json").exists()


@posix_only
def test_workers_end_with_their_parent_even_if_its_id_seems_to_stay(tmp_path):
    import psutil

    (tmp_path / "sitecustomize.py").write_text(
        "import os\nparent = os.getppid()\nos.getppid = lambda: parent"
    )
    program = (
        "import os, time\nfrom inverter_gym._support.workers import run_jobs\n"
        "for _, worker in run_jobs(enumerate([os.getpid]), 2, None): print(worker, flush=True); time.sleep(100)"
    )
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=variables
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(KILL)
    deadline = time.monotonic() + 30
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if worker.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(worker.pid)
            time.sleep(0.05)


def test_the_command_line_explains_itself(cli):
    assert "default: True" not in " ".join(cli("evaluate", "--help").stdout.split())
    assert "switching_penalty" in (listed := cli("list").stdout) and "cannot be loaded" not in listed
    assert cli("list", "policies").stdout.split() == inverter_gym.list_policies()
