import ctypes
import functools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import inverter_agents
import inverter_gym
from support import control, make

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror", "-O2"]
SPARE_BYTES = 512  # by which an estimate of the stack may be too large
CASES = [
    ("imitation", "RandomLoad"),
    ("imitation-realistic", "Realistic"),
    ("universal", "Overload"),
    ("universal-three-wire", "SixPulse"),
]
DUTY_POLICIES = {
    scenario: str(Path(__file__).parent / "stored" / f"duty-policy-format-1-{scenario}.npz")
    for scenario in ("UPS", "UPSThreeWire")
}


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"needs {program}")


@functools.cache
def python_run(name, scenario):
    return control(make(scenario), name, 1200)


def onnx_actions(name, scenario, folder, observations, **config):
    """Duties are NaN where the bridge is not enabled."""
    import onnxruntime

    inverter_agents.export(name, f"{scenario}-v0", format="onnx", out=folder / "policy.onnx", config=config)
    session = onnxruntime.InferenceSession(folder / "policy.onnx")
    memory = {extra.name: np.zeros((1, *extra.shape[1:]), np.float32) for extra in session.get_inputs()[1:]}
    actions, names = [], [output.name for output in session.get_outputs()]
    for observation in observations[:, None]:
        given = dict(zip(names, session.run(None, {"observation": observation} | memory), strict=True))
        memory = {"memory": given["next_memory"]} if memory else {}
        assert np.isfinite(given["action"]).all()
        actions.append(given["action"][0] if given.get("enabled", True) else np.full(3, np.nan))
    return np.array(actions)


def c_actions(name, scenario, folder, observations, **config):
    """Duties are NaN where the bridge is not enabled."""
    inverter_agents.export(name, f"{scenario}-v0", format="c", out=folder / "policy.c", config=config)
    alone = (
        "-std=c99 -shared -fPIC -nostdinc -nostdlib -ffreestanding -fno-stack-protector -Wl,--no-undefined"
    )
    subprocess.run(["gcc", *STRICT, *alone.split(), "policy.c", "-o", "policy.so"], cwd=folder, check=True)
    library, count = ctypes.CDLL(str(folder / "policy.so")), len(observations)
    env, state = make(scenario, **config).unwrapped, np.ones(512, np.float32)
    in_si_units = (observations * env.observation_units).reshape(-1, 3, 12)[..., :9]
    samples = in_si_units.astype(np.float32, order="C")
    library.inverter_policy_reset(state.ctypes)
    if env.settings.action == "duty":
        duties = np.ones((count, 3), np.float32)
        for measured, given in zip(samples, duties, strict=True):
            enabled = library.inverter_policy_step(state.ctypes, measured.ctypes, given.ctypes)
            assert np.isfinite(given).all() if enabled == 1 else (enabled == 0 and not given.any())
            given[:] = given if enabled else np.nan
        return duties
    modes, switches = np.zeros((count, 3), np.intc), np.zeros((count, 6), np.intc)
    for step, measured in enumerate(samples):
        library.inverter_policy_step(state.ctypes, measured.ctypes, modes[step].ctypes, switches[step].ctypes)
    assert np.array_equal(switches, inverter_gym.gate_signals(modes))
    return modes


def top_comment(path):
    """As one line."""
    return " ".join(path.read_text("ascii").partition("*/")[0].replace("\n *", " ").split())


def compilers_stack(folder):
    """By -fstack-usage: the step's frame, a layer's, and the largest of the functions that layers call."""
    (usage,) = folder.glob("*.su")
    frames = {"step": [0], "layer": [0], "other": [0]}
    for place, size, kind in (line.split("\t") for line in usage.read_text().splitlines()):
        assert kind == "static"
        frames[next((name for name in frames if f"policy_{name}" in place), "other")].append(int(size))
    return sum(map(max, frames.values()))


RUNTIMES = pytest.mark.parametrize("runtime", [onnx_actions, pytest.param(c_actions, marks=needs("gcc"))])


@RUNTIMES
@pytest.mark.parametrize(
    ("name", "scenario"), [*CASES, ("guarded:policy=imitation,current_limit=12", "RandomLoad")]
)
def test_it_matches_python(runtime, name, scenario, tmp_path):
    run = python_run(name, scenario)
    assert (runtime(name, scenario, tmp_path, run["observation"][:-1]) == run["action"]).mean() > 0.999
    with pytest.raises(FileExistsError):
        runtime(name, scenario, tmp_path, run["observation"])


@RUNTIMES
@pytest.mark.filterwarnings("ignore:.*(not trained|outside the range|short circuit)")
@pytest.mark.parametrize(
    ("name", "scenario", "missing"),
    [
        ("universal", "Overload", ["i2", "v_load", "u_dc"]),
        ("universal-three-wire", "UPSThreeWire", ["v_out", "v_load"]),
    ],
)
def test_it_holds_the_stand_ins_and_the_guard_for_real_hardware(runtime, name, scenario, missing, tmp_path):
    config = {
        "action": "switches",
        "saturation": {"current": 25.0, "remaining": 0.5},
        "sensors": {"current": {"range": 20.0}, "missing": missing},
        "load": {"kind": "steps", "times": [0.0, 0.025], "ohms": [100.0, "short"]},
    }
    env = make(scenario, **config)
    run = control(env, name, 1000)
    assert (run["action"] != control(env, f"{name}:guard=false", 1000)["action"]).any()
    observations = run["observation"][:-1].copy()
    observations[:, [at[:-2] in missing for at in env.unwrapped.observation_names]] = np.nan
    assert (runtime(name, scenario, tmp_path, observations, **config) == run["action"]).mean() > 0.999


@RUNTIMES
@pytest.mark.parametrize(("name", "scenario"), CASES)
def test_a_failed_sensor_turns_its_leg_off_and_the_memory_recovers(runtime, name, scenario, tmp_path):
    run = python_run(name, scenario)
    observations, failures = run["observation"][:-1].copy(), 100 + 5 * np.arange(27)
    observations[failures, 12 + np.arange(27) % 9] = np.repeat([np.nan, np.inf, -np.inf], 9)
    actions = runtime(name, scenario, tmp_path, observations)
    if scenario == "SixPulse":
        assert (actions[failures] == 2).all()
    else:
        assert (actions[failures, 1] == 2).all()
        assert (actions[:, ::2] == run["action"][:, ::2]).mean() > 0.995
    assert (actions[900:, 1] == run["action"][900:, 1]).mean() > 0.9


@needs("g++")
def test_two_policies_link_in_one_cpp_program(tmp_path):
    inverter_agents.export("imitation", "RandomLoad-v0", format="c", out=tmp_path / "one.c", prefix="one")
    inverter_agents.export("ppo", "RandomLoad-v0", format="c", out=tmp_path / "two.c", prefix="two")
    (tmp_path / "main.cpp").write_text("""
        #define ONE_HEADER
        #include "one.c"
        #include "two.c"
        #include "two.c"
        int clip, layer, features, magnitude;
        int main() {
            inverter_measurement m[3] = {};
            for (auto &each : m) each.u_dc = 800, each.v_ref = 300;
            int a[3], b[3], switches[6];
            one_state first; one_reset(&first); one_step(&first, m, a, switches);
            two_state second; two_reset(&second); two_step(&second, m, b, switches);
            return a[0] + b[0];  // 0 if both raise the voltage
        }""")
    for command in (["gcc", *STRICT, "-c", "one.c"], ["g++", *STRICT, "main.cpp", "one.o"], ["./a.out"]):
        subprocess.run(command, cwd=tmp_path, check=True)
    with pytest.raises(ValueError, match="prefix"):
        inverter_agents.export("ppo", "RandomLoad-v0", format="c", out=tmp_path / "bad.c", prefix="x; y")


@needs("arm-none-eabi-gcc")
@pytest.mark.filterwarnings("ignore:a short circuit")
@pytest.mark.parametrize(("name", "scenario"), [*CASES, (DUTY_POLICIES["UPS"] + ":guard=true", "UPS")])
def test_a_cortex_m7_closes_the_loop(name, scenario, tmp_path):
    from cortex_m7 import closed_loop

    run, python = closed_loop(name, f"{scenario}-v0", 200, tmp_path), python_run(name, scenario)
    assert run["error"][100:].mean() < 1.2 * np.abs(python["v_out"] - python["v_ref"])[101:201].mean()
    assert run["estimate"]["flash_bytes"] == pytest.approx(run["flash_bytes"], rel=0.25)
    assert 0 <= run["estimate"]["ram_bytes"] - run["ram_bytes"] < SPARE_BYTES
    stated = int(re.search(r"Allow (\d+) bytes", (tmp_path / "policy.c").read_text())[1])
    assert run["stack_bytes"] <= compilers_stack(tmp_path) <= stated < run["stack_bytes"] + SPARE_BYTES
    assert run["estimate"]["multiply_adds"] < run["instructions"].min()
    most = {"universal-three-wire": 3_000, "imitation-realistic": 90_000}.get(name, 10_000)
    assert run["instructions"].max() <= most


@needs("arm-none-eabi-gcc")
def test_instructions_are_counted_as_by_single_stepping(tmp_path):
    import unicorn

    from cortex_m7 import Microcontroller

    inverter_agents.export("universal", "Mixed-v0", format="c", out=tmp_path / "policy.c")
    fast, slow, stepped = Microcontroller(tmp_path / "policy.c"), Microcontroller(tmp_path / "policy.c"), []
    slow._cpu.hook_add(unicorn.UC_HOOK_CODE, lambda *arguments: stepped.append(1))
    measured = np.random.default_rng(0).uniform(1, 500, (3, 9))
    slow.step(measured)
    # The blocks also count conditional instructions that are skipped.
    assert len(stepped) <= fast.step(measured)[1] <= 1.02 * len(stepped)


@pytest.mark.parametrize(("outer", "kept"), [(20, 20), (40, 25)])
def test_of_two_guards_the_tighter_is_exported(outer, kept, tmp_path):
    policy = f"guarded:policy=universal,current_limit={outer}"
    inverter_agents.export(policy, "Overload-v0", format="c", out=tmp_path / "policy.c")
    assert f"within {kept} A" in top_comment(tmp_path / "policy.c")
