"""`inverter-gym describe`: its sources and verdicts, and its figures against simulation."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import inverter_gym
from inverter_gym._cli.main import cli
from inverter_gym._envs.scenarios import SCENARIOS
from inverter_gym._evaluation.description.values import quantity

PRODUCT = {"circuit.l1": 1.2e-3, "circuit.c": 20e-6, "circuit.u_link": 750, "reference.peak": 325}


def printed(env, changes=(), *flags):
    changes = [f"--set={name}={json.dumps(value)}" for name, value in dict(changes).items()]
    result = CliRunner().invoke(cli, ["describe", "--env", env, *changes, *flags], catch_exceptions=False)
    return result.stdout


def described(env, changes=(), *flags):
    return json.loads(printed(env, changes, *flags, "--json"))


def sources(record, *names):
    return [record["settings"][name]["source"] for name in names]


def test_a_products_values_on_the_papers_line():
    record = described("Realistic", PRODUCT | {"dead_time": 1e-6})  # which is the scenario's value too
    assert sources(record, "circuit.l1", "circuit.u_dc", "dead_time") == ["you"] * 3
    assert sources(record, "delay", "noise.voltage", "circuit.l_line") == ["scenario", "scenario", "paper"]
    assert record["settings"]["circuit.l_line"]["value"] == 1.5e-3
    assert "keeps the paper's l2" in record["cautions"][0]
    assert record["figures"]["resonance"] == pytest.approx(1027.3, rel=1e-4)
    assert record["figures"]["current_step"] == pytest.approx(15.625)
    assert "control_rate of about 49 kHz" in record["policies"]["mpc"]["reasons"][0]
    assert record["policies"]["pr-pwm"] == {"verdict": "suits", "action": "duty", "reasons": []}


def test_sources_with_files(tmp_path):
    (tmp_path / "own.toml").write_text("[saturation]\ncurrent = 30\nremaining = 0.5\n[spread]\nl1 = 0.2\n")
    (tmp_path / "load.csv").write_text("time,ohms\n0,80\n0.01,40\n")
    files = ("--config", tmp_path / "own.toml", "--load-csv", tmp_path / "load.csv")
    record = described("UPS", {"sensors": None}, *files)
    assert sources(record, "spread.l1", "spread.c", "sensors.voltage.gain") == ["you", "paper", "you"]
    assert (record["load"]["source"], record["load"]["in_words"]) == ("you", ["40 Ω to 80 Ω in 2 stretches"])
    assert record["figures"]["saturated_current_step"] == pytest.approx(15.625 * 5)
    assert described("RandomLoad", {"load.low": 20})["load"]["source"] == "you and scenario"


@pytest.mark.parametrize("env", SCENARIOS)
def test_every_scenario_has_a_policy_and_every_policy_a_verdict(env):
    text = printed(env)
    assert "Policies that suit it" in text or "with a caution" in text
    assert set(inverter_gym.list_policies()) <= {word.strip(",:") for word in text.split()}


@pytest.mark.parametrize(
    ("env", "changes", "verdicts"),
    [
        ("Nominal", {}, {"rho": "suits", "imitation": "suits", "fcs-mpc": "refuses", "random": "poor"}),
        ("Nominal", {"delay": 5e-5}, {"rho-rls": "poor", "mpc": "suits"}),
        ("Nominal", {"off_mode": "diodes"}, {"rho-rls": "poor", "imitation": "poor"}),
        ("LoadShift", {"circuit.l1": 0.01}, {"rho": "poor", "rho-rls": "suits", "ppo": "caution"}),
        ("Rectifier", {}, {"mpc": "poor", "pr-pwm": "poor", "mpc-anyload": "suits"}),
        ("UPS", {}, {"pr-pwm": "poor", "mpc-pwm": "suits"}),
        ("SixPulse", {}, {"mpc-pwm": "suits"}),
        ("Rectifier", {"load.rectifier.bridge": "six-pulse"}, {"mpc-pwm": "poor"}),
        ("Realistic", {"carrier_frequency": 1000}, {"pr-pwm": "poor", "mpc": "suits"}),
        ("ThreeWire", {"sensors.voltage.bandwidth": 1e4}, {"fcs-mpc": "poor", "mpc": "refuses"}),
    ],
)
def test_verdicts(env, changes, verdicts):
    policies = described(env, changes)["policies"]
    assert {name: policies[name]["verdict"] for name in verdicts} == verdicts


@pytest.mark.parametrize(("env", "carrier"), [("UPS", 10e3), ("UPSThreeWire", 10e3), ("UPS", 20e3)])
def test_the_ripple_and_the_carrier_against_simulation(env, carrier):
    ideal = dict.fromkeys(("spread", "saturation", "sensors")) | {"dead_time": 0}
    changes = ideal | {"carrier_frequency": carrier, "load": {"kind": "constant", "ohms": "open"}}
    figures, config = described(env, changes)["figures"], changes | {"max_episode_steps": 1600}
    wave = inverter_gym.record_waveform(env, "pr-pwm", samples=200, config=config)
    points = round(200 * 20e3 / carrier)
    for name, signal in (("current", wave["state"][..., 0]), ("voltage", wave["v_out"])):
        cycle = signal[-400 * 200 - 1 :]
        ends = np.arange(
            0, len(cycle), points
        )  # of the carrier's periods, between which the trend is straight
        trend = np.column_stack([np.interp(np.arange(len(cycle)), ends, each[ends]) for each in cycle.T])
        ripple = np.ptp((cycle - trend)[:-1].reshape(-1, points, 3), axis=1).max()
        assert figures[f"{name}_ripple"] == pytest.approx(ripple, rel=0.03)
    result = inverter_gym.evaluate(env, "pr-pwm", episodes=1, config=config)["pr-pwm"]
    assert figures["pwm_switching"] == pytest.approx(result["switching_frequency"], rel=0.01)


@pytest.mark.filterwarnings("ignore:the circuit keeps")
@pytest.mark.parametrize(
    ("env", "changes"), [("Nominal", {}), ("Realistic", PRODUCT), ("ThreeWire", {}), ("SixPulse", {})]
)
def test_a_search_switches_as_expected(env, changes):
    low, high = described(env, changes)["figures"]["direct_switching"]
    result = inverter_gym.evaluate(env, "mpc-anyload", episodes=1, config=changes)
    assert low < result["mpc-anyload"]["switching_frequency"] < high


def test_quantities():
    shown = [quantity(value, "H") for value in (0, 1e-3, 0.9999e-3, 50e-6, 1234.5)]
    assert shown == ["0 H", "1 mH", "1 mH", "50 µH", "1.23 kH"]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"sensors.voltage.range": 200}, "clip below"),
        ({"saturation.current": 10, "saturation.remaining": 0.5}, "constant L1"),
    ],
)
def test_hardware_on_which_every_controller_fails(config, cause):
    verdict = described("UPS-v0", config)["policies"]["pr-pwm"]
    assert verdict["verdict"] == "poor" and cause in verdict["reasons"][0]
