import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import inverter_agents
import inverter_gym
from support import control, make

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror", "-O2"]
CASES = [
    ("imitation", "RandomLoad"),
    ("imitation-realistic", "Realistic"),
    ("universal", "Overload"),
    ("universal-three-wire", "SixPulse"),
]


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"needs {program}")


def onnx_actions(name, scenario, folder, observations, **config):
    import onnxruntime

    inverter_agents.export(name, f"{scenario}-v0", format="onnx", out=folder / "policy.onnx", config=config)
    session = onnxruntime.InferenceSession(folder / "policy.onnx")
    memory = {extra.name: np.zeros((1, *extra.shape[1:]), np.float32) for extra in session.get_inputs()[1:]}
    actions = []
    for observation in observations[:, None]:
        action, *rest = session.run(None, {"observation": observation} | memory)
        memory = dict(zip(memory, rest, strict=False))
        actions.append(action[0])
    return np.array(actions)


def c_actions(name, scenario, folder, observations, **config):
    inverter_agents.export(name, f"{scenario}-v0", format="c", out=folder / "policy.c", config=config)
    alone = (
        "-std=c99 -shared -fPIC -nostdinc -nostdlib -ffreestanding -fno-stack-protector -Wl,--no-undefined"
    )
    subprocess.run(["gcc", *STRICT, *alone.split(), "policy.c", "-o", "policy.so"], cwd=folder, check=True)
    library, count = ctypes.CDLL(str(folder / "policy.so")), len(observations)
    in_si_units = (observations * make(scenario, **config).unwrapped.observation_units).reshape(-1, 3, 12)[
        ..., :9
    ]
    state, modes, switches = (
        np.ones(128, np.float32),
        np.zeros((count, 3), np.intc),
        np.zeros((count, 6), np.intc),
    )
    library.inverter_policy_reset(state.ctypes)
    for step, measured in enumerate(in_si_units.astype(np.float32, order="C")):
        library.inverter_policy_step(state.ctypes, measured.ctypes, modes[step].ctypes, switches[step].ctypes)
    assert np.array_equal(switches, inverter_gym.gate_signals(modes))
    return modes


RUNTIMES = pytest.mark.parametrize("runtime", [onnx_actions, pytest.param(c_actions, marks=needs("gcc"))])


@RUNTIMES
@pytest.mark.parametrize(
    ("name", "scenario"), [*CASES, ("guarded:policy=imitation,current_limit=12", "RandomLoad")]
)
def test_it_matches_python(runtime, name, scenario, tmp_path):
    run = control(make(scenario), name, 2000)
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
    run = control(make(scenario), name, 1200)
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
@pytest.mark.parametrize(("name", "scenario"), CASES)
def test_a_cortex_m7_closes_the_loop(name, scenario, tmp_path):
    from cortex_m7 import closed_loop

    run = closed_loop(name, f"{scenario}-v0", 200, tmp_path)  # linked without any library
    python = control(make(scenario), name, 200)
    assert run["error"][100:].mean() < 1.2 * np.abs(python["v_out"] - python["v_ref"])[101:].mean()
    for size in ("flash_bytes", "ram_bytes"):
        assert run["estimate"][size] == pytest.approx(run[size], rel=0.25)
    assert run["estimate"]["multiply_adds"] < run["instructions"].min()
    assert run["instructions"].max() <= {"universal": 12_000, "universal-three-wire": 4_800}.get(
        name, 110_000
    )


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
    assert f"within {kept} A" in (tmp_path / "policy.c").read_text()
