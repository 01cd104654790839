"""Every warning about a result is in its cautions and its files."""

import json
import threading
import warnings

import numpy as np
import pytest

import inverter_gym
from inverter_gym._datasets import store
from inverter_gym._support.cautions import collected
from support import make

SHORT = {"max_episode_steps": 50}
# A 100 kW inverter, whose current moves by 400 V × 100 µs / 150 µH = 267 A in a period.
LARGE = {
    "control_rate": 10_000,
    "delay": 1e-4,
    "current_limit": 400,
    "circuit": {"l1": 150e-6, "c": 200e-6, "l2": 0, "l_line": 0, "r_line": 0, "u_link": 800},
    "reference": {"peak": 326.6},
    "load": {"kind": "constant", "ohms": 1.6},
}


def grumbler(text=lambda step: "my estimator diverged"):
    class Grumbler:
        def predict(self, observation, state=None):
            warnings.warn(text(state or 0), RuntimeWarning, stacklevel=1)
            warnings.warn("an old call", DeprecationWarning, stacklevel=1)
            return np.full((len(observation), 3), 2), (state or 0) + 1

    return Grumbler()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("workers", [1, 2])
def test_an_evaluation_keeps_every_warning(workers, tmp_path):
    (tmp_path / "late.csv").write_text("t (s),R (ohm)\n0,50\n60,70\n")
    settings = {"reference": {"peak": 900}, "load": {"kind": "csv", "path": tmp_path / "late.csv"}}
    policies = {"named": "universal", "built": inverter_gym.make_policy("universal", make(**settings))}
    policies |= {"guarded": "guarded:policy=universal,current_limit=90", "running": grumbler()}
    result = inverter_gym.evaluate(
        "Nominal-v0", policies, episodes=2, config=SHORT | settings, workers=workers
    )
    for label in policies:
        *shared, own = result[label]["cautions"]
        assert all(each in " ".join(shared) for each in ("load is constant", "is beyond"))
        assert ("diverged" if label == "running" else "outside the range") in own
    result.save(tmp_path)
    for suffix in ("json", "md", "csv"):
        text = (tmp_path / f"results.{suffix}").read_text("utf-8")
        assert all(
            each in text for each in ("load is constant", "is beyond", "outside the range", "diverged")
        )


def test_each_is_still_a_warning_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        config = SHORT | {"reference": {"peak": 900}}
        inverter_gym.evaluate("Nominal-v0", ["rho", grumbler()], episodes=1, config=config)
    assert [(each.category, each.filename) for each in caught] == [
        (UserWarning, __file__),
        (RuntimeWarning, __file__),
    ]


@pytest.mark.filterwarnings("ignore")
def test_endless_warnings_are_cut_short():
    result = inverter_gym.evaluate("Nominal-v0", {"it": grumbler(str)}, episodes=1, config=SHORT)
    assert result["it"]["cautions"] == [*map(str, range(20)), "further warnings were left out"]


@pytest.mark.filterwarnings("ignore")
def test_a_benchmark_keeps_them(tmp_path):
    built = inverter_gym.make_policy("imitation-realistic", make("Realistic"))
    result = inverter_gym.benchmark({"built": built, "running": grumbler()}, scenarios="LoadShift")
    result.save(tmp_path)
    assert result["running"]["scenarios"]["LoadShift"]["cautions"] == ["my estimator diverged"]
    for suffix in ("json", "md"):
        text = (tmp_path / f"benchmark.{suffix}").read_text("utf-8")
        assert "trained on a different circuit" in text and "diverged" in text


@pytest.mark.filterwarnings("ignore")
def test_a_dataset_keeps_them_across_an_interruption(monkeypatch, cli):
    def interrupt(*_):
        raise KeyboardInterrupt

    job = {"episodes": 2, "seed": 3_000_000_000, "config": SHORT | {"reference": {"peak": 900}}}
    policy = grumbler()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store.Workspace, "publish", interrupt)
        inverter_gym.generate_dataset("test/loud-v0", "Nominal-v0", policy, **job)
    monkeypatch.setattr(store.Workspace, "keep", interrupt)  # no shard is rolled out again
    dataset = inverter_gym.generate_dataset("test/loud-v0", "Nominal-v0", policy, **job)
    reach, seeds, own = dataset.metadata["inverter_gym"]["cautions"]
    assert "is beyond" in reach and "benchmark's own" in seeds and own == "my estimator diverged"
    assert "caution: my estimator diverged" in cli("summary", "test/loud-v0").stdout


def test_threads_keep_their_warnings_apart():
    filters, together, found = list(warnings.filters), threading.Barrier(2), {}

    def job(name):
        together.wait()
        warnings.warn(name, stacklevel=1)
        together.wait()

    threads = [
        threading.Thread(target=lambda name=name: found.update({name: list(collected(job, name)[1])}))
        for name in "ab"
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == {"a": ["a"], "b": ["b"]} and warnings.filters == filters


@pytest.mark.filterwarnings("ignore")
def test_a_guard_says_when_one_period_moves_the_current_too_far():
    def warned(config):
        env = make("Realistic", **config)
        policies = {
            "own": "universal",
            "around": "guarded:policy=mpc-anyload",
            "none": "universal:guard=false",
        }
        policies["built"] = inverter_gym.make_policy("guarded:policy=random", env)
        record = inverter_gym.evaluate("Realistic-v0", policies, episodes=1, config=config | SHORT).to_dict()
        return [
            label for label, each in record["policies"].items() if "i1 by about 270 A" in json.dumps(each)
        ]

    assert warned(LARGE) == ["own", "around", "built"] and warned(LARGE | {"current_limit": 600}) == []
    with pytest.warns(UserWarning, match="one period moves i1"):
        inverter_gym.make_policy("guarded:policy=random", make("Realistic", **LARGE))
