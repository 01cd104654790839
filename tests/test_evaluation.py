import csv
import json

import numpy as np
import pytest
from scipy import stats

import inverter_gym
from inverter_gym._evaluation.metrics import recovery_time, steady_window, thd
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
    expected = {
        "mae": mae(run),
        "rms_error": np.sqrt((error**2).mean()),
        "peak_error": np.abs(error).max(),
        "return": run["reward"].sum(),
        "peak_current": np.abs(run["state"][..., 0]).max(),
        "switching_frequency": (np.diff(gates, axis=0, prepend=0) == 1).sum() / 6 / 0.025,
    }
    assert {name: result["episodes"][name][2] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("frequency", [50, 60, 400])
def test_thd_of_known_signals(frequency):
    settings = make(reference={"frequency": frequency}).unwrapped.settings
    angle = 2 * np.pi * frequency * settings.dt * np.arange(1900)[:, None] + 0.3
    for signal, expected in [
        (380 * np.sin(angle) + 5, 0),
        (100 * np.sin(angle) + 3 * np.sin(3 * angle + 1) + 4 * np.cos(7 * angle), 0.05),
    ]:
        assert thd(steady_window(signal, settings)[0], frequency * settings.dt) == pytest.approx(
            expected, abs=1e-9
        )
    assert np.isnan(thd(steady_window(angle[:60], settings)[0], frequency * settings.dt))


def test_recovery_time_waits_until_the_error_stays_in_the_band():
    errors, ohms = np.zeros((400, 3)), np.repeat([100, 50, 80, 80], 100)[:, None].repeat(3, axis=1)
    errors[100:104, 0] = errors[110:112, 2] = errors[200:204, 1] = 30
    assert recovery_time(errors, ohms, 40, make().unwrapped.settings) == pytest.approx((12 + 4) / 2 * 50e-6)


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


def test_a_trip_flatters_nothing():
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


@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "DQN", "SAC"])
def test_sb3_models_need_the_flag_and_get_their_view(algorithm, tmp_path):
    import stable_baselines3

    from inverter_gym.wrappers import DiscreteAction

    env = {"DQN": DiscreteAction(make()), "SAC": make(action="duty")}.get(algorithm, make())
    model, path = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0), tmp_path / "model.zip"
    model.save(path)
    with pytest.raises(ValueError, match="unpickles"):
        inverter_gym.evaluate("Nominal-v0", path)
    config = {"max_episode_steps": 60}
    result = inverter_gym.evaluate(
        "Nominal-v0", {"file": path, "live": model}, episodes=1, config=config, allow_pickle=True
    )
    assert (
        result["file"]["mae"]
        == result["live"]["mae"]
        == pytest.approx(mae(control(env, model_policy(model), 60)))
    )


def model_policy(model):
    class Deterministic:
        def predict(self, observation, state):
            return model.predict(observation, deterministic=True)

    return Deterministic()
