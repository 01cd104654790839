import os
import signal
import subprocess
import sys
import threading
import time

import gymnasium
import minari
import numpy as np
import pytest
from click.testing import CliRunner

import inverter_agents
import inverter_gym
from inverter_gym._cli.main import cli
from inverter_gym._datasets import shard, store
from inverter_gym.wrappers import DiscreteAction
from support import KILL, make, posix_only, replay

ID = "test/small-v0"


def generate(dataset_id=ID, env="RandomLoad-v0", policy="rho-rls", steps=60, config=None, **options):
    config = {"max_episode_steps": steps} | (config or {})
    return inverter_gym.generate_dataset(
        dataset_id, env, policy, config=config, **{"episodes": 6, "seed": 3} | options
    )


def assert_same(first, second):
    first, second = first.arrays(), second.arrays()
    assert first.keys() == second.keys() and all(np.array_equal(first[key], second[key]) for key in first)


@pytest.mark.parametrize(
    ("policy", "config"),
    [("mpc", {}), ("pr-pwm", {}), ("mpc-pwm", {}), ("rho", {"current_limit": 45, "trip": True})],
    ids=str,
)
def test_plain_minari_replays_it_after_the_csv_has_gone(policy, config, tmp_path):
    (tmp_path / "load.csv").write_text("t (ms),A,B,C\n0,50,60,70\n1.01,9,9,9\n1.02,80,open,80\n500,1,1,1\n")
    load = {"kind": "csv", "path": tmp_path / "load.csv"}
    generate(
        env="Realistic-v0", policy=policy, config=config | {"load": load}, quality="noisy", true_state=True
    )
    (tmp_path / "load.csv").unlink()
    dataset = minari.load_dataset(ID)
    env = dataset.recover_environment()
    for index, (episode, metadata) in enumerate(
        zip(dataset, dataset.storage.get_episode_metadata(range(6)), strict=True)
    ):
        run = replay(env, episode.actions, metadata["seed"])
        assert metadata["seed"] == 3 + index
        assert np.array_equal(run["observation"], episode.observations) and np.array_equal(
            run["reward"], episode.rewards
        )
        assert np.array_equal(run["state"], episode.infos["state"])
        assert (episode.terminations | episode.truncations).tolist() == [False] * (len(episode) - 1) + [True]
    assert any(episode.terminations[-1] for episode in dataset) == bool(config)
    assert dataset.total_steps == sum(len(episode) for episode in dataset)


def test_it_opens_without_our_code():
    generate()
    program = f"import sys; sys.modules['inverter_gym'] = None; import minari; print(minari.load_dataset({ID!r})[5].actions.shape)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "(60, 3)"


@pytest.mark.parametrize(
    ("options", "share"), [({}, 0), ({"random_share": 0.3}, 0.2), ({"quality": "random"}, 2 / 3)]
)
def test_quality_labels_and_metadata(options, share):
    dataset = generate(steps=300, costs=True, **options)
    assert dataset.summary()["differs_from_expert"] == pytest.approx(share, abs=0.025)
    episode = next(dataset.episodes())
    expert, state = inverter_gym.make_policy("rho-rls", minari.load_dataset(ID).recover_environment()), None
    for observation, label, costs in zip(
        episode["observations"], episode["expert_action"], episode["expert_costs"], strict=True
    ):
        action, state = expert.predict(observation, state)
        assert np.array_equal(action, label) and np.array_equal(costs[range(3), label], costs.min(axis=1))
    recipe = dataset.metadata["inverter_gym"]
    assert (recipe["format_version"], recipe["seed"], recipe["policy_options"]["horizon"]) == (1, 3, 5)
    if not share:
        returns = np.array([dataset.summary()["return"]["mean"]])
        assert minari.get_normalized_score(minari.load_dataset(ID), returns) == pytest.approx(1)


def test_loader():
    dataset = generate()
    arrays = dataset.arrays()
    assert np.array_equal(arrays["observations"][1:60], arrays["next_observations"][:59])
    training, validation = dataset.split(0.3)
    assert sorted(
        [*np.unique(training.arrays()["episode"]), *np.unique(validation.arrays()["episode"])]
    ) == list(range(6))
    assert len(validation) == 2
    batches = list(dataset.batches(50, buffer_size=100, keys=["rewards"]))
    assert [len(batch["rewards"]) for batch in batches] == [50] * 7 + [10]
    shuffled = np.concatenate([batch["rewards"] for batch in batches])
    assert np.array_equal(np.sort(shuffled), np.sort(arrays["rewards"])) and not np.array_equal(
        shuffled, arrays["rewards"]
    )
    ordered = [batch["actions"] for batch in dataset.batches(7, shuffle=False, buffer_size=1)]
    assert np.array_equal(np.concatenate(ordered), arrays["actions"])


def test_integer_actions_code_the_plain_datasets_episodes():
    options = {"quality": "noisy", "costs": True}
    plain, coded = generate(**options), generate("test/coded-v0", discrete=27, batch_size=4, **options)
    for key in ("actions", "expert_action"):
        assert np.array_equal(coded.arrays()[key], plain.arrays()[key] @ [9, 3, 1])
    decoded = coded.with_modes()
    assert_same(decoded, plain)
    assert_same(decoded.split(0.3)[1], plain.split(0.3)[1])
    assert decoded.metadata["action_space"] == plain.metadata["action_space"]
    assert coded.metadata["action_space"] == gymnasium.spaces.Discrete(27)
    assert plain.with_modes() is plain and decoded.with_modes() is decoded
    for key in ("action_shares", "differs_from_expert", "reference_returns"):
        assert coded.summary()[key] == decoded.summary()[key] == plain.summary()[key]


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (27, {"policy": "rho", "config": {"current_limit": 45, "trip": True}}),
        (8, {"env": "ThreeWire-v0", "policy": "fcs-mpc"}),
    ],
)
def test_plain_minari_replays_integer_actions(size, options):
    modes = generate(discrete=size, random_share=0.3, **options).with_modes().arrays()["actions"]
    dataset = minari.load_dataset(ID)
    env = dataset.recover_environment()
    assert env.action_space == dataset.action_space == gymnasium.spaces.Discrete(size)
    for seed, episode in enumerate(dataset, 3):
        assert np.array_equal(replay(env, episode.actions, seed)["observation"], episode.observations)
    assert np.array_equal(modes, [env.action(action) for episode in dataset for action in episode.actions])
    assert any(episode.terminations[-1] for episode in dataset) == ("config" in options)


def test_eight_actions_cannot_hold_an_expert_that_turns_both_switches_off():
    command = f"dataset {ID} --env RandomLoad-v0 --episodes 1 --seed 100000 --quiet --discrete"
    with pytest.raises(ValueError, match="both switches.*--discrete 27"):
        CliRunner().invoke(cli, f"{command} 8", catch_exceptions=False)
    assert minari.list_local_datasets() == {}
    CliRunner().invoke(cli, f"{command} 27", catch_exceptions=False)
    assert inverter_gym.load_dataset(ID).summary()["action_shares"][2] > 0


@pytest.mark.parametrize("algorithm", ["bc", "cql"])
def test_integer_actions_train_the_same_policy(algorithm, tmp_path):
    budget = {"rounds": 1, "updates": 3, "monitor_episodes": 0, "force": True}
    weights = []
    for discrete in (None, 27):
        generate(quality="noisy", episodes=2, discrete=discrete, force=True)
        inverter_agents.train(algorithm, "RandomLoad-v0", dataset=ID, out=tmp_path / "p.npz", **budget)
        with np.load(tmp_path / "p.npz") as file:
            weights.append(file["weight_0"])
    assert np.array_equal(*weights)


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
def test_integers_that_others_collected_are_decoded_only_if_their_coding_is_known():
    def collect(dataset_id, env):
        collector = minari.DataCollector(env)
        collector.reset(seed=0)
        collector.step(5)
        collector.create_dataset(dataset_id)
        return inverter_gym.load_dataset(dataset_id)

    ours = collect("test/ours-v0", DiscreteAction(make(), allow_off=False))
    assert ours.with_modes().arrays()["actions"].tolist() == [[1, 0, 1]]
    reversed_phases = gymnasium.wrappers.TransformAction(
        make(),
        lambda index: np.array(np.unravel_index(index, (3, 3, 3)))[::-1],
        gymnasium.spaces.Discrete(27),
    )
    with pytest.raises(ValueError, match="unknown what its integer actions mean"):
        collect("test/theirs-v0", reversed_phases).with_modes()


def test_a_newer_format_is_refused():
    recipe = generate(discrete=27).metadata["inverter_gym"]
    assert recipe["format_version"] == 2  # so releases that know only three numbers refuse it in turn
    minari.load_dataset(ID).storage.update_metadata({"inverter_gym": recipe | {"format_version": 3}})
    with pytest.raises(ValueError, match="format version 3; upgrade"):
        inverter_gym.load_dataset(ID)


@pytest.mark.parametrize("policy", ["rho-rls", "random"])
def test_workers_and_batching_change_nothing(policy):
    options = {"policy": policy, "quality": "noisy", "env": "Realistic-v0"}
    assert_same(generate(**options), generate("test/split-v0", batch_size=1, workers=2, **options))


def test_a_dask_cluster_that_loses_a_worker(minari_root):
    from distributed import Client, LocalCluster

    options = {"episodes": 24, "steps": 2000, "batch_size": 1, "quality": "noisy"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with Client(cluster) as client:
            victim = next(iter(client.run(os.getpid).values()))
        finished_at_kill = []

        def kill_mid_run():
            finished_at_kill.append(wait_for_shards(minari_root, 2))
            os.kill(victim, KILL)

        killer = threading.Thread(target=kill_mid_run)
        killer.start()
        remote = generate("test/remote-v0", scheduler=cluster.scheduler_address, **options)
        killer.join()
        results = [
            inverter_gym.evaluate("RandomLoad-v0", "rho", episodes=3, scheduler=at)
            for at in (cluster.scheduler_address, None)
        ]
    assert finished_at_kill[0] < 24
    assert_same(remote, generate(**options | {"batch_size": 24}))
    assert results[0]["rho"]["mae"] == results[1]["rho"]["mae"]


def wait_for_shards(root, count):
    deadline = time.monotonic() + 120
    while (found := len(list(root.glob(".inverter-gym/*/*/*.npz")))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, KILL])
def test_an_interrupted_job_loses_nothing_and_resumes(stop, minari_root, monkeypatch):
    old = generate().arrays()
    arguments = f"dataset {ID} --env RandomLoad-v0 --episodes 30 --seed 3 --batch-size 1 --force --quiet"
    job = subprocess.Popen(
        [sys.executable, "-m", "inverter_gym", *arguments.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    wait_for_shards(minari_root, 3)
    job.send_signal(signal.SIGSTOP)
    with pytest.raises(FileExistsError, match="another job"):
        generate(force=True)
    job.send_signal(stop)
    job.send_signal(signal.SIGCONT)
    assert "Traceback" not in job.communicate()[1] and job.returncode != 0
    assert list(minari.list_local_datasets()) == [ID]
    assert np.array_equal(inverter_gym.load_dataset(ID).arrays()["observations"], old["observations"])

    rolled, roll_out = [], shard.Collection.roll_out
    monkeypatch.setattr(
        shard.Collection, "roll_out", lambda self, seeds: rolled.append(seeds) or roll_out(self, seeds)
    )
    next(minari_root.glob(".inverter-gym/*/*/4-5.npz")).write_bytes(b"damaged")
    resumed = generate(episodes=30, steps=2000, batch_size=1, force=True)
    assert range(3, 4) not in rolled and range(32, 33) in rolled
    assert_same(resumed, generate("test/whole-v0", episodes=30, steps=2000))
    assert not list(minari_root.glob(".inverter-gym/*/*"))


@posix_only
@pytest.mark.parametrize("limit", [100_000, 1_500_000], ids=["in a shard", "in the hdf5 file"])
def test_a_failing_disk_keeps_the_old_dataset(limit):
    old = generate().arrays()
    program = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); from inverter_gym._cli.main import main; main()"
    arguments = f"dataset {ID} --env RandomLoad-v0 --episodes 6 --batch-size 1 --force --quiet"
    job = subprocess.run([sys.executable, "-c", program, *arguments.split()], capture_output=True, text=True)
    assert (job.returncode, job.stderr) == (1, "error: [Errno 27] File too large\n")
    with pytest.raises(FileExistsError, match="--force"):
        generate(seed=50)
    assert np.array_equal(inverter_gym.load_dataset(ID).arrays()["observations"], old["observations"])
    assert generate(seed=50, force=True).metadata["inverter_gym"]["seed"] == 50


def test_a_kill_between_the_two_renames_is_undone():
    generate()
    workspace = store.Workspace(ID, "any")
    workspace._folder.mkdir()
    workspace.target.rename(workspace._replaced)
    with pytest.raises(FileExistsError):
        generate()
    assert len(inverter_gym.load_dataset(ID)) == 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(
            ({"dataset_id": bad}, "dataset id")
            for bad in ("no-version", "../up-v0", "a b/c-v0", "/tmp/x-v0", "ns/x-v01")
        ),
        ({"dataset_id": "data/x-v0"}, "reserved"),
        ({"episodes": 10**9, "steps": 2000}, "MB free"),
        ({"policy": "pr-pwm", "costs": True}, "predictive"),
        ({"quality": "expert", "random_share": 0.5}, "noisy"),
        *(({"discrete": bad}, "discrete must be 27") for bad in (True, 9, 27.0, "27")),
        ({"policy": "pr-pwm", "discrete": 27}, "gives duties"),
    ],
)
def test_refused_before_any_work(options, cause, minari_root):
    with pytest.raises((ValueError, OSError), match=cause):
        generate(**options)
    assert minari.list_local_datasets() == {} and not list(minari_root.rglob("*.npz"))
