import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import inverter_gym
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark import suite_1 as suite
from inverter_gym._evaluation.benchmark.intervals import score_interval
from inverter_gym._evaluation.benchmark.oracle import oracle_metrics
from inverter_gym._evaluation.benchmark.score import episode_scores
from support import make_vec, replay


@pytest.mark.parametrize("name", ["Rectifier", "Overload", "Zafra"])
def test_the_shipped_figures_can_be_recomputed(name):
    task, shipped = suite.TASKS[name], suite.oracle_figures()[name]
    again = oracle_metrics(task.scenario(), suite.SEEDS[1], task.width)
    # Another processor's rounding can send the beam down another path.
    assert [again[key] for key in ("mae", "switching_frequency")] == pytest.approx(
        [shipped[key][1] for key in ("mae", "switching_frequency")], rel=0.02
    )


def test_a_wide_beam_finds_what_brute_force_does():
    settings = {"control_rate": 2000, "delay": 5e-4, "max_episode_steps": 8}
    sequences = np.array(list(itertools.product(range(3), repeat=7)))
    actions = np.pad(sequences, ((0, 0), (0, 1))).T[..., None].repeat(3, axis=2)
    run = replay(
        make_vec("Realistic", len(sequences), diagnostics=True, **settings), actions, [5] * len(sequences)
    )
    best = np.abs(run["v_out"] - run["v_ref"])[4:].mean(axis=0).min(axis=0).mean()
    assert (
        best
        <= oracle_metrics(Scenario.resolve("Realistic", settings), 5, 1000)["mae"] * (1 + 1e-9)
        < 1.1 * best
    )


def test_the_oracle_beats_the_best_mpc_and_holds_every_limit():
    result = inverter_gym.benchmark("mpc-anyload", episodes=3).to_dict()
    for name, task in suite.TASKS.items():
        assert result["oracle"][name]["mae"] < result["policies"]["mpc-anyload"]["scenarios"][name]["mae"], (
            name
        )
        figures = suite.oracle_figures()[name]
        assert len(figures["mae"]) == task.episodes and max(figures["peak_current"]) <= (
            task.scenario().settings.current_limit or np.inf
        )


def test_nothing_buys_a_higher_score():
    def score(**changes):
        own = {"mae": 2.0, "switching_frequency": 5e3, "peak_current": 25.0, "tripped": 0.0} | changes
        return episode_scores(own, {"mae": 1.0, "switching_frequency": 5e3}, 25.0)

    assert score() == score(switching_frequency=1e3, peak_current=3) == 0.5 and score(mae=0.1) == 1
    assert (
        score(mae=2 / 1.2**2, switching_frequency=6e3) == pytest.approx(0.5)
        and score(mae=0.01, switching_frequency=20e3) == 1 / 16
    )
    assert (
        score(mae=1.9, peak_current=25.25) < 0.5
        and score(mae=1, peak_current=26.3) == score(mae=1, tripped=1.0) == 0
    )


# Each draws scores, and has a known mean. The last two are like ours on Mixed: most alike, and a few far off.
SCORES = {
    "symmetric": (lambda rng, size: rng.beta(40, 40, size), 0.5),
    "near the bound": (lambda rng, size: rng.beta(5, 0.5, size), 5 / 5.5),
    "a few much better": (lambda rng, size: 0.2 + 0.6 * rng.random(size) ** 9, 0.26),
    "a few much worse": (lambda rng, size: 0.8 - 0.6 * rng.random(size) ** 9, 0.74),
}


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize(
    ("runs", "episodes", "scenarios"),
    [(1, 2, 1), (1, 3, 1), (1, 5, 1), (1, 12, 1), (1, 32, 1), (1, 2, 4), (2, 1, 1), (3, 1, 1), (5, 1, 1), (2, 2, 1), (3, 5, 3), (5, 32, 2)],
)  # fmt: skip
def test_the_interval_covers_episodes_and_training_seeds(kind, runs, episodes, scenarios):
    (draw, mean), rng, hits = SCORES[kind], np.random.default_rng(0), []
    of_runs = 0.0 if runs == 1 else 1.0 if episodes == 1 else 0.5  # the share of the scatter
    for _ in range(400):
        quality = draw(rng, (runs, 1))
        scores = [of_runs * quality + (1 - of_runs) * draw(rng, (1, episodes)) for _ in range(scenarios)]
        low, high = score_interval(scores, [episodes > 1] * scenarios)
        hits.append(low <= mean <= high)
    assert np.mean(hits) >= 0.92


def test_with_many_episodes_the_interval_is_no_wider_than_it_must_be():
    episodes = np.random.default_rng(0).normal(0.5, 0.1, (1, 400))
    assert np.diff(score_interval([episodes], [True])) == pytest.approx(
        2 * 1.96 * episodes.std() / 20, rel=0.02
    )


def test_one_random_episode_gives_no_interval(tmp_path):
    policies = {"one": "rho", "two": ["rho", "rho-rls"]}
    result = inverter_gym.benchmark(policies, scenarios=["LoadShift", "Realistic"], episodes=1)
    for label in policies:
        assert result[label]["ci95"] is result[label]["scenarios"]["Realistic"]["ci95"] is None
    fixed, varied = (result[label]["scenarios"]["LoadShift"] for label in policies)
    assert fixed["ci95"] == [fixed["score"]] * 2 and varied["ci95"][0] < varied["score"] < varied["ci95"][1]
    result.save(tmp_path)
    assert "gives no interval" in (tmp_path / "benchmark.md").read_text("utf-8")


def test_scores_follow_from_evaluate_and_what_cannot_run_counts_as_zero():
    result = inverter_gym.benchmark(
        ["mpc", "pr-pwm"], scenarios=["ThreeWire", "InverterGym/Realistic-v0"], episodes=2, workers=2
    )
    own = inverter_gym.evaluate("Realistic", "mpc", episodes=2, seed=suite.SEEDS[0])["mpc"]["episodes"]
    oracle = {key: np.array(values[:2]) for key, values in suite.oracle_figures()["Realistic"].items()}
    expected = (
        oracle["mae"]
        / own["mae"]
        * np.minimum(oracle["switching_frequency"] / own["switching_frequency"], 1) ** 2
    ).mean()
    assert (
        result["mpc"]["score"] == pytest.approx(expected / 2)
        and "cannot run" in result["mpc"]["scenarios"]["ThreeWire"]["cannot_run"]
    )
    assert "cannot run" in str(result) and "in part" in str(result) and result["pr-pwm"]["score"] < 0.1
    with pytest.raises(ValueError, match="a scenario must be one of"):
        inverter_gym.benchmark("mpc", scenarios="Nominal")


def test_the_command_with_training_seeds(cli, tmp_path):
    shutil.copy(Path(__file__).parent / "stored" / "policy-format-1-tracked.npz", tmp_path / "one.npz")
    arguments = "--policy random --method mine one.npz --method mine imitation-realistic --scenario Mixed --scenario Zafra --episodes 2"
    record = json.loads(cli("benchmark", *arguments.split(), "--json", "--out", "report").stdout)
    mine = record["policies"]["mine"]
    assert len(set(mine["run_scores"])) == 2 and mine["ci95"][0] < mine["score"] == pytest.approx(
        np.mean(mine["run_scores"])
    )
    assert {path.name for path in (tmp_path / "report").iterdir()} == {
        "benchmark.json",
        "benchmark.md",
        "scores.png",
        "switching.png",
    }
