"""`train gradient` and cloning duties, and the policies that they write."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import inverter_agents
import inverter_gym
from inverter_agents._training import faults
from inverter_agents._training.duties import Circuit, Circuits
from inverter_agents._training.recurrent import RecurrentProblem
from inverter_gym._internal import Scenario
from inverter_gym.control import UnsupportedCircuit
from support import control, make, make_vec

STORED = Path(__file__).parent / "stored" / "duty-policy-format-1-UPS.npz"
IEC = {"kind": "iec-62040-3", "rating": 10e3 / 3}
FEW_SENSORS = {"sensors.missing": ["i2", "v_out", "v_load", "u_dc"]}
TWO_LOADS = {"kind": "parallel", "rating": 5e3, "loads": [IEC, {"kind": "constant", "ohms": 200}]}
TINY = {"rounds": 1, "updates": 2, "num_envs": 2, "monitor_episodes": 0}


def figures(policy, env="UPS-v0", episodes=4, **config):
    return inverter_gym.evaluate(env, {"policy": policy}, episodes=episodes, config=config)["policy"]


def test_it_learns_to_beat_pr_pwm_within_the_limit(tmp_path):
    config = {"load": IEC, "max_episode_steps": 1600}
    settings = {"rounds": 2, "updates": 200, "num_envs": 16, "monitor_episodes": 1}
    policy = inverter_agents.train("gradient", "UPS-v0", out=tmp_path / "ups.npz", config=config, **settings)
    ours, rival = figures(str(tmp_path / "ups.npz"), **config), figures("pr-pwm:harmonics=5", **config)
    assert ours["distortion"] == figures(policy, **config)["distortion"] < 0.7 * rival["distortion"]
    assert max(ours["episodes"]["peak_current"]) < 66  # of 60 A; perfect tracking would draw 85
    assert {path.name for path in tmp_path.iterdir()} == {"ups.npz", "ups.npz.png"}


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("UPS", {}),
        ("UPS", FEW_SENSORS | {"carrier_frequency": 7e3}),
        ("UPSThreeWire", {"current_limit": 10}),
        ("Realistic", {"action": "duty", "carrier_frequency": 5e3}),
    ],
)
def test_the_compiled_policy_is_the_network_that_was_trained(name, config):
    scenario = Scenario.resolve(f"{name}-v0", config)
    torch.manual_seed(0)
    problem = RecurrentProblem(scenario, None, 0, "", [12, 7], None)
    network = problem.recurrent(5).requires_grad_(False)
    for weights in network.parameters():
        weights += 0.05 * torch.randn_like(weights)
    circuits = Circuits([Circuit(scenario.settings.nominal, network.blueprint)])
    run, memory = control(scenario.make(3), problem.policy(network), 500), torch.zeros(1, 9, 5)
    for step, (observations, expected) in enumerate(zip(run["observation"], run["action"], strict=False)):
        reading = circuits.read(torch.from_numpy(observations)[None], np.full((1, 3), step))
        heads, memory = network.weights().step(reading.inputs, reading.sides, memory)
        np.testing.assert_allclose(
            reading.duties(heads, network.blueprint.three_wire)[0], expected, atol=2e-5
        )
    assert (np.abs(run["action"]) < 1).mean() > 0.1


@pytest.mark.parametrize(
    "config",
    [
        {"circuit.l_line": 0, "circuit.r_line": 0, "load": None},  # where a true short circuit is refused
        {"start": "steady", "trip": True, "carrier_frequency": 20e3, "delay": 0, "load": TWO_LOADS},
        {"wiring": "three-wire", "current_limit": None, "load": IEC},
    ],
)
def test_practice_has_short_circuits_and_no_load_on_any_circuit(config):
    practice = faults.practice_scenario(Scenario.resolve("UPS-v0", config), 2000)
    run = control(practice.make(2, diagnostics=True), "pr-pwm", 1999)
    shorted = (run["r_load"] < 0.1).any(axis=(1, 2))
    assert np.diff(shorted.astype(int)).clip(0).sum() == 2
    assert np.isinf(run["r_load"][1300:1450]).any() and np.isfinite(run["r_load"][1600:1700]).any()
    assert not run["state"][0].any() and run["time"][-1].min() > 0.099


def test_what_training_cannot_cover_is_said(tmp_path):
    six = {"load.loads": [{"kind": "constant", "ohms": 200}] * 6}
    with pytest.warns(UserWarning) as said:
        inverter_agents.train("gradient", "UPS-v0", out=tmp_path / "six.npz", config=six, **TINY)
    assert "only the first 32 of an episode's 4,000 steps" in str(said[0].message)
    assert "no short circuits in training" in str(said[1].message)


@pytest.mark.parametrize(
    ("algorithm", "env", "settings", "error", "cause"),
    [
        ("gradient", "Mixed-v0", {}, ValueError, "--set action=duty"),
        ("ppo", "UPS-v0", {}, ValueError, "use train gradient"),
        ("ppo", "Mixed-v0", {"init": str(STORED)}, ValueError, "init must set the switches"),
        ("ppo", "Mixed-v0", {"init": "universal-2"}, ValueError, "without a learned memory"),
        ("gradient", "UPS-v0", {"init": "universal"}, ValueError, "init must give duties"),
        ("gradient", "UPS-v0", {"init": "pr-pwm"}, ValueError, "that `train` made"),
        ("dagger", "UPS-v0", {"features": "tracked"}, ValueError, "plain inputs"),
        ("gradient", "UPS-v0", {"features": "tracked"}, ValueError, "features"),
        ("gradient", "UPS-v0", {"delay": 0}, ValueError, "delay"),
        ("gradient", "UPS-v0", {"window": 4, "config": {"delay": 2e-4}}, ValueError, "window of 4"),
        (
            "gradient",
            "UPS-v0",
            {"window": 10_000, "num_envs": 50_000},
            MemoryError,
            "a window of 10,000 steps",
        ),
    ],
)
def test_bad_requests(algorithm, env, settings, error, cause, tmp_path):
    with pytest.raises(error, match=cause):
        inverter_agents.train(algorithm, env, out=tmp_path / "policy.npz", **settings)
    assert not list(tmp_path.iterdir())


def test_it_recovers_from_a_short_circuit_and_does_not_drift():
    load = TWO_LOADS | {"loads": [IEC, {"kind": "constant", "ohms": "short", "connected": [[0.3, 0.35]]}]}
    run = control(make_vec("UPS", 4, load=load, max_episode_steps=-1, diagnostics=True), str(STORED), 16_000)
    errors = np.sqrt(((run["v_out"] - run["v_ref"])[1:] ** 2).reshape(8, -1).mean(axis=1))  # for each 0.1 s
    assert errors[3] > 100 and errors[5:].max() < 1.1 * errors[2] < 4.5
    assert np.delete(run["peak_current"], np.s_[6001:6007], axis=0).max() < 1.05 * 60
    ringing = np.abs(run["v_out"][6600:7000]).max()  # of the cable with C, which a policy could keep going
    assert ringing < 60


def test_another_environment_gets_the_duty_action_and_warnings():
    with pytest.warns(UserWarning, match="different circuit|a limit of 60 A"):
        assert figures(str(STORED), "Mixed-v0", 1, max_episode_steps=50)["carrier_frequency"] == 10e3
    for change, caution in [
        ({"carrier_frequency": 5e3}, "a carrier of 10000 Hz"),
        ({"current_limit": 40}, "a limit of 60 A"),
        ({"reference.frequency": 60}, "on 50 Hz"),
        ({"sensors.missing": ["v_load", "i2"]}, "a stand-in for"),
    ]:
        with pytest.warns(UserWarning, match=caution):
            inverter_gym.make_policy(STORED, make("UPS", **change))
    with pytest.raises(UnsupportedCircuit, match="above this control_rate"):
        inverter_gym.make_policy(STORED, make(control_rate=8e3))
    with pytest.raises(UnsupportedCircuit, match="three-wire"):
        inverter_gym.make_policy(STORED, make("UPSThreeWire"))


@pytest.mark.filterwarnings("ignore")
def test_a_guard_holds_another_limit():
    guarded = figures(f"{STORED}:current_limit=40", load=IEC, max_episode_steps=800)
    assert max(guarded["episodes"]["peak_current"]) < 42 and guarded["guard_share"] > 0


def test_it_runs_without_torch(cli, tmp_path):
    (tmp_path / "torch.py").write_text("raise ImportError('no torch')")  # which `python -m` finds first
    cli("evaluate", "--env", "UPS-v0", "--policy", STORED, "--episodes", 1, "--set", "max_episode_steps=100")


@pytest.mark.parametrize(
    ("metadata", "blueprint", "arrays", "cause"),
    [
        ({"format_version": 2}, {}, {}, "upgrade"),
        ({"blueprint": {}}, {}, {}, "incomplete"),
        ({}, {"volts": 0}, {}, "volts"),
        ({}, {"sensors": ["i2"]}, {}, "do not fit"),
        ({}, {"sensors": ["i3"]}, {}, "sensors"),
        ({}, {}, {"shortcut": np.zeros((11, 3), np.float32)}, "do not fit"),
        ({}, {}, {"shortcut": np.full((11, 18), np.inf, np.float32)}, "not finite"),
    ],
)
def test_wrong_files_are_refused(metadata, blueprint, arrays, cause, tmp_path):
    with np.load(STORED) as file:
        stored = json.loads(file["metadata"].tobytes())
        changed = json.dumps(stored | {"blueprint": stored["blueprint"] | blueprint} | metadata).encode()
        np.savez(
            tmp_path / "policy.npz", **dict(file) | {"metadata": np.frombuffer(changed, np.uint8)} | arrays
        )
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy(tmp_path / "policy.npz", make("UPS"))


def test_a_clone_of_mpc_pwm_beats_pr_pwm_and_gradients_go_on_from_it(tmp_path):
    duties = {"load": IEC, "max_episode_steps": 1200}
    inverter_gym.generate_dataset(
        "test/duties-v0", "UPS-v0", "mpc-pwm", episodes=6, seed=1000, random_share=0.02, config=duties
    )

    def trained(algorithm, **settings):
        out = tmp_path / f"{algorithm}.npz"
        return inverter_agents.train(algorithm, "UPS-v0", out=out, config=duties, **settings)

    def error(policy):
        return figures(policy, **duties)["waveform_rms_error"]

    clone = trained("bc", dataset="test/duties-v0", rounds=1, updates=400, width=16, monitor_episodes=0)
    assert error(clone) < 0.7 * error("pr-pwm")
    with pytest.warns(UserWarning, match="sees only the first"):
        tuned = trained("gradient", init=str(tmp_path / "bc.npz"), **TINY)
    assert error(tuned) == pytest.approx(error(clone), rel=0.05) and tuned.options != clone.options


@pytest.mark.filterwarnings("ignore:training sees only")
def test_gradients_go_on_from_universal_pwm_with_other_sensors(tmp_path):
    config = {"sensors.missing": ["i2"], "current_limit": None, "max_episode_steps": 600}
    settings = TINY | {"init": "universal-pwm", "learning_rate": 0}
    policy = inverter_agents.train("gradient", "UPS-v0", out=tmp_path / "a.npz", config=config, **settings)
    assert figures(policy, **config)["mae"] == pytest.approx(
        figures("universal-pwm", **config)["mae"], rel=1e-3
    )
    assert policy.metadata["format"] == "inverter-gym-duty-policy"


def test_dagger_learns_duties(tmp_path):
    config = {"max_episode_steps": 800}
    settings = {"rounds": 2, "episodes": 4, "updates": 200, "monitor_episodes": 0}
    policy = inverter_agents.train(
        "dagger", "UPSThreeWire-v0", out=tmp_path / "a.npz", config=config, **settings
    )
    ours, rival = (figures(each, "UPSThreeWire-v0", **config)["mae"] for each in (policy, "pr-pwm"))
    assert ours < rival


def test_a_clone_is_for_the_carrier_and_limit_of_its_dataset(tmp_path):
    duties = {"max_episode_steps": 50}
    inverter_gym.generate_dataset("test/duties-v0", "UPS-v0", "pr-pwm", episodes=2, config=duties)
    settings = {"dataset": "test/duties-v0", "out": tmp_path / "a.npz", "rounds": 1, "updates": 1}
    other = duties | {"carrier_frequency": 5e3, "current_limit": 50}
    with pytest.warns(UserWarning, match="another carrier_frequency, current_limit"):
        policy = inverter_agents.train("bc", "UPS-v0", config=other, monitor_episodes=0, **settings)
    assert [policy.metadata["blueprint"][key] for key in ("carrier_frequency", "current_limit")] == [10e3, 60]
    with pytest.raises(ValueError, match="--set action=duty"):
        inverter_agents.train("bc", "UPS-v0", config={"action": "switches"}, force=True, **settings)
