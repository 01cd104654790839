"""Duty policies as C and ONNX, and what the C file says of itself."""

import json
import re
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import inverter_agents
import inverter_gym
from inverter_agents._export.footprint import FLAGS
from inverter_gym._cli.main import cli
from support import control, make
from test_export import DUTY_POLICIES, RUNTIMES, STRICT, compilers_stack, needs, onnx_actions, top_comment

UPS = DUTY_POLICIES["UPS"]
SHORTED = {"load": {"kind": "steps", "times": [0.0, 0.012], "ohms": [20.0, "short"]}}


def comment(folder, policy=UPS, scenario="UPS", **config):
    out = folder / "policy.c"
    inverter_agents.export(policy, f"{scenario}-v0", format="c", out=out, config=config, force=True)
    return top_comment(out)


@RUNTIMES
@pytest.mark.filterwarnings("ignore:(a short circuit|one pulse)")
@pytest.mark.parametrize(
    ("scenario", "name"),
    [("UPS", f"{UPS}:current_limit=30"), ("UPSThreeWire", DUTY_POLICIES["UPSThreeWire"])],
    ids=["guarded", "three wires"],
)
def test_duties_match_python_and_a_failed_sensor_disables_the_bridge(runtime, scenario, name, tmp_path):
    env = make(scenario, **SHORTED)
    run = control(env, name, 400)
    observations = run["observation"][:-1].copy()
    observations[:, env.unwrapped.observation_names.index("v_load_a")] = np.nan  # it has no such sensor
    read = [at for at in range(36) if at % 12 in (0, 1, 2, 3, 5, 6, 7, 8)]
    failures = 300 + np.arange(3 * len(read))
    observations[failures, read * 3] = np.repeat([np.nan, np.inf, -np.inf], len(read))

    duties = runtime(name, scenario, tmp_path, observations, **SHORTED)
    assert np.abs(duties[:300] - run["action"][:300]).max() < 1e-3
    assert np.flatnonzero(np.isnan(duties).any(axis=1)).tolist() == failures.tolist()


@needs("arm-none-eabi-gcc")
@pytest.mark.filterwarnings("ignore:(a short circuit|one period)")
@pytest.mark.parametrize(
    ("name", "action", "budget"),
    [("universal-pwm:guard=true", "duty", 10_000), ("universal-2", "switches", 12_000)],
)
def test_the_recurrent_policies_fit_a_cortex_m7_and_act_there_as_in_python(name, action, budget, tmp_path):
    from cortex_m7 import closed_loop

    config = {"action": action}
    run = closed_loop(name, "UPSThreeWire-v0", 40, tmp_path, config=config)  # the costlier wiring
    assert run["instructions"].max() <= budget
    assert compilers_stack(tmp_path) <= run["estimate"]["stack_bytes"]

    policy, state, python = inverter_gym.make_policy(name, make("UPSThreeWire", **config)), None, []
    for observation in run["observation"]:
        given, state = policy.predict(observation, state)
        python.append(given)
    failed = np.vstack([run["observation"], np.full(36, np.nan, np.float32)])
    *in_onnx, last = onnx_actions(name, "UPSThreeWire", tmp_path, failed, **config)
    for exported in (run["action"], np.array(in_onnx)):
        assert (np.abs(exported - python) < 1e-3).mean() > 0.97  # which allows for one near tie
    assert np.isnan(last).all() if action == "duty" else (last == 2).all()


@pytest.mark.filterwarnings("ignore:the policy was")
def test_the_file_says_how_to_wire_it_up(tmp_path):
    text = comment(tmp_path)
    for words in (
        "Four wires",
        "750 V link (+-375 V), L1 1.2 mH, C 20 uF",
        "It reads i1, i2, v_c, v_out, u_dc. It never reads v_load.",
        "positive toward the load",
        "against the neutral",
        "325.27 V peak (230 V rms) and 50 Hz",
        "every 50 us",
        "take effect 50 us after its sample",
        "after a reset at a valley",
        "under 60 A",
    ):
        assert words in text
    assert "WARNING" not in text
    assert "after a reset at a peak" in comment(tmp_path, delay=100e-6)
    other = comment(tmp_path, delay=30e-6)
    assert "after a reset 30 us before a peak" in other and re.search(
        "WARNING .* delay 5e-05, here 3e-05", other
    )

    switching = comment(tmp_path, "universal-three-wire", "ThreeWire")
    assert "less the mean" in switching and "all legs off" in switching and "Carrier" not in switching
    assert "built for no delay" in comment(tmp_path, "imitation", "RandomLoad")


@needs("gcc")
def test_a_policy_files_text_stays_in_the_comment(tmp_path):
    with np.load(UPS) as file:
        metadata = json.loads(file["metadata"].tobytes())
        metadata["plant"]["off_mode"] = "*/ int escaped; /* *\\\n/ ??/\n é\0 **// {prefix}"
        changed = np.frombuffer(json.dumps(metadata).encode(), np.uint8)
        np.savez(tmp_path / "policy.npz", **dict(file) | {"metadata": changed})
    with pytest.warns(UserWarning, match="escaped"):
        text = comment(tmp_path, tmp_path / "policy.npz")
    assert "int escaped" in text and "Building" in text
    subprocess.run(["gcc", "-std=c99", *STRICT, "-fsyntax-only", "policy.c"], cwd=tmp_path, check=True)


@needs("arm-none-eabi-gcc")
def test_the_command_names_its_flags_and_the_stack_holds_without_optimisation(tmp_path):
    out = tmp_path / "policy.c"
    printed = CliRunner().invoke(cli, ["export", UPS, "--env", "UPS-v0", "--format", "c", "--out", str(out)])
    assert FLAGS in printed.stdout and "stack" in printed.stdout
    command = ["arm-none-eabi-gcc", *FLAGS.split(), "-O0", "-fstack-usage", "-c", "policy.c"]
    subprocess.run(command, cwd=tmp_path, check=True)
    stated = int(re.search(r"(\d+) bytes at -O0", top_comment(out))[1])
    assert compilers_stack(tmp_path) <= stated < 1.25 * compilers_stack(tmp_path)


@RUNTIMES
def test_an_input_without_weights_costs_nothing(runtime, tmp_path):
    with np.load(UPS) as file:
        arrays = dict(file)
    arrays["weight_0"][:, 3:5] = arrays["shortcut"][:, 4] = 0.0  # the shortcut still reads input 3
    np.savez(tmp_path / "policy.npz", **arrays)
    name = str(tmp_path / "policy.npz")
    whole, trimmed = (
        inverter_agents.export(each, "UPS-v0", format="c", out=tmp_path / "cost.c", force=True)
        for each in (UPS, name)
    )
    column = len(arrays["weight_0"]) + len(arrays["shortcut"])
    assert whole["multiply_adds"] - trimmed["multiply_adds"] == 3 * column
    run = control(make("UPS"), name, 50)
    assert np.abs(runtime(name, "UPS", tmp_path, run["observation"][:-1]) - run["action"]).max() < 1e-3
