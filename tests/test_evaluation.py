import csv
import json
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import inverter_gym
from support import control, mae, make

SHORT = {"max_episode_steps": 500}


class Constant:
    def __init__(self, mode):
        self.mode = mode

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((*observation.shape[:-1], 3), self.mode), state


def test_metrics_match_a_plain_loop():
    result = inverter_gym.evaluate("InverterGym/Realistic-v0", "mpc", episodes=3, seed=5, config=SHORT)["mpc"]
    run = control(make("Realistic"), "mpc", 500, seed=7)
    error, gates = (run["v_out"] - run["v_ref"])[40:], inverter_gym.gate_signals(run["action"][:-1])
    (steps,) = np.nonzero(np.diff(run["r_load"][:, 0], prepend=0))
    steady = [not any(0 <= instant - step < 20 for step in steps) for instant in range(40, 501)]
    assert not all(steady)
    expected = {
        "mae": mae(run),
        "rms_error": np.sqrt((error**2).mean()),
        "peak_error": np.abs(error).max(),
        "steady_mae": np.abs(error[steady]).mean(),
        "return": run["reward"].sum(),
        "peak_current": np.abs(run["state"][..., 0]).max(),
        "switching_frequency": (np.diff(gates, axis=0, prepend=0) == 1).sum() / 6 / 0.025,
    }
    assert {name: result["episodes"][name][2] for name in expected} == pytest.approx(expected)


def test_intervals_and_paired_differences():
    result = inverter_gym.evaluate(
        "RandomLoad-v0", ["rho", "rho-rls"], episodes=6, baseline="rho-rls", config=SHORT
    )
    ours, baseline = (result[name]["episodes"]["mae"] for name in ("rho", "rho-rls"))
    assert result["rho"]["ci95"]["mae"] == pytest.approx(stats.ttest_1samp(ours, 0).confidence_interval())
    assert result["rho"]["difference"]["mae"]["ci95"] == pytest.approx(
        stats.ttest_rel(ours, baseline).confidence_interval()
    )


def test_workers_change_nothing():
    def episodes(workers):
        policies = ["random", "pr-pwm", Constant(0)]
        result = inverter_gym.evaluate(
            "Realistic-v0", policies, episodes=5, config=SHORT, workers=workers
        ).to_dict()
        return {
            label: figures["episodes"] | {"decision_time": 0} for label, figures in result["policies"].items()
        }

    assert episodes(2) == episodes(1)


def test_a_tripped_episode_gives_no_output_and_no_more_reward():
    config = SHORT | {"current_limit": 25, "trip": True}
    result = inverter_gym.evaluate(
        "Nominal-v0", {"trips": Constant(0), "idle": Constant(2), "mpc": "mpc"}, episodes=1, config=config
    )
    assert [result[label]["tripped"] for label in ("trips", "idle", "mpc")] == [1, 0, 0]
    assert (
        result["trips"]["mae"] == result["idle"]["mae"]
        and result["trips"]["return"] < result["idle"]["return"]
    )


def test_saved_files(tmp_path):
    label = "=1+1 | $\\frac$"
    result = inverter_gym.evaluate(
        "LoadShift-v0", {label: "rho", "pr": "pr-pwm"}, episodes=2, seed=4, config=SHORT
    )
    result.save(tmp_path)
    record = json.loads((tmp_path / "results.json").read_text())
    assert (record["version"], record["seeds"]) == (inverter_gym.__version__, [4, 5])
    again = inverter_gym.evaluate(record["env"], "rho", episodes=2, seed=4, config=record["config"])
    assert again["rho"]["mae"] == record["policies"][label]["mae"]
    row = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert (row["policy"], float(row["mean"])) == ("'" + label, again["rho"]["mae"])
    assert "=1+1 \\| " in (tmp_path / "results.md").read_text()
    assert len(list(tmp_path.glob("*.png"))) == 3
    with pytest.raises(FileExistsError):
        result.save(tmp_path)


def test_trips_are_marked_and_ranked_last(tmp_path):
    config = {"current_limit": 70, "trip": True}
    policies = {"trips": "opcm", "runs": Constant(2), "limited": "mpc"}
    result = inverter_gym.evaluate("Realistic-v0", policies, episodes=2, config=config, baseline="limited")
    assert [(result[label]["rank"], result[label]["tripped_episodes"]) for label in policies] == [
        (3, 2),
        (2, 0),
        (1, 0),
    ]
    assert result["trips"]["mae"] < result["runs"]["mae"]  # which is why the error cannot rank them
    assert result["runs"]["ci95"]["tripped"] == pytest.approx(stats.binomtest(0, 2).proportion_ci())
    assert result["trips"]["ci95"]["tripped"] == pytest.approx(stats.binomtest(2, 2).proportion_ci())
    low, high = result["trips"]["difference"]["tripped"]["ci95"]
    assert low < 0 < high == 1 and "0 [0, 84]" in str(result)
    row = next(line for line in str(result).splitlines() if line.startswith("MAE (V)"))
    assert row.count("†") == 1 and "† Includes tripped" in str(result)
    result.save(tmp_path)
    assert (
        next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))["tripped_episodes"] == "2"
    )
    assert "tripped" in result.figures()["tradeoff"].legends[0].get_texts()[0].get_text()

    run = control(make("Realistic"), "opcm", 200)
    last = np.argmax(run["peak_current"] > 70)
    expected = run["turn_ons"][: last + 1].sum() / 6 / run["time"][last]
    assert result["trips"]["episodes"]["switching_frequency"][0] == pytest.approx(expected)
    assert inverter_gym.record_waveform("Realistic-v0", "opcm", config=config)["time"][-1] == pytest.approx(
        run["time"][last]
    )


def test_the_decision_time_leaves_out_the_cost_of_a_call(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    class Costly(Constant):
        calls = 0

        def predict(self, observation, **rest):
            clock[0] += 20e-6 + 1e-6 * len(observation)
            self.calls += 1
            return super().predict(observation, **rest)

    class OneAtATime(Constant):
        def predict(self, observation, **rest):
            (only,) = observation
            clock[0] += 5e-6
            return super().predict(only[None], **rest)

    policy = Costly(2)
    result = inverter_gym.evaluate("Nominal-v0", [policy, OneAtATime(2)], episodes=1, config=SHORT)
    assert result["Costly"]["decision_time"] == pytest.approx(1e-6, rel=0.1) and policy.calls == 500
    assert result["OneAtATime"]["decision_time"] == pytest.approx(5e-6)


def test_a_long_episode_keeps_its_batch_and_its_memory():
    sizes = set()

    class Spy(Constant):
        def predict(self, observation, **rest):
            sizes.add(len(observation))
            return super().predict(observation, **rest)

    def peak(steps):
        tracemalloc.start()
        inverter_gym.evaluate("Nominal-v0", Spy(2), episodes=40, config={"max_episode_steps": steps})
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(50)
    assert peak(15_000)[0] < 1.05 * peak(4500)[0] and sizes == {40, 256}


def test_figures_on_request_with_their_data(tmp_path):
    result = inverter_gym.evaluate(
        "LoadShift-v0", {"=one": "rho", "same": "rho"}, episodes=1, config={"max_episode_steps": 6000}
    )
    result.save(tmp_path, formats=["pdf", "svg"])
    assert (tmp_path / "spectrum.pdf").read_bytes().startswith(b"%PDF") and b"<svg" in (
        tmp_path / "tradeoff.svg"
    ).read_bytes()
    rows = list(csv.DictReader((tmp_path / "waveforms.csv").read_text("utf-8-sig").splitlines()))
    zoom = np.array(
        [
            (row["x"], row["y"])
            for row in rows
            if (row["panel"], row["series"]) == ("'=one, first load step", "C")
        ],
        float,
    )
    exact = inverter_gym.record_waveform("LoadShift-v0", "rho", config=SHORT)
    errors = np.interp(zoom[:, 0], 1e3 * exact["time"], (exact["v_out"] - exact["v_ref"])[:, 2])
    assert (
        zoom[0, 0] < 20 < zoom[-1, 0] and (np.abs(zoom[:, 1] - errors) > 1e-3).sum() == 1
    )  # the jump's other side
    for figure in result.figures().values():
        assert figure.axes[-1].get_xlabel()
        for axes in figure.axes:
            assert axes.get_ylabel() and ("log" in axes.get_ylabel()) == (axes.get_yscale() != "linear")
            assert max(len(line.get_xdata()) for line in axes.lines) <= 2001
    first, second = result.figures()["tradeoff"].axes[0].get_legend_handles_labels()[0]
    assert first.get_marker() != second.get_marker() and second.get_markerfacecolor() == "none"


@pytest.mark.parametrize("failure", [PermissionError(13, "Permission denied"), KeyboardInterrupt()])
def test_saving_replaces_everything_or_nothing(failure, tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    old, new = (
        inverter_gym.evaluate("Nominal-v0", name, episodes=1, config=SHORT) for name in ("rho", "mpc")
    )
    old.save(tmp_path, formats="svg")
    before, replace = contents(), Path.replace

    def locked(path, target):
        if path.name == "tradeoff.png":
            raise failure
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(type(failure)) as caught:
        patch.setattr(Path, "replace", locked)
        new.save(tmp_path, force=True, formats=["pdf"])
    assert contents() == before and (
        isinstance(failure, KeyboardInterrupt) or "tradeoff.png" in str(caught.value)
    )
    new.save(tmp_path, force=True)
    assert contents().keys() == before.keys() and all(contents()[name] != before[name] for name in before)
