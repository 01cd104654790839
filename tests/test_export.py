import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import inverter_agents
import inverter_gym
from support import control, make

pytestmark = pytest.mark.parametrize(
    ("name", "scenario"), [("imitation", "RandomLoad"), ("imitation-realistic", "Realistic")]
)


def test_onnx_matches_python(name, scenario, tmp_path):
    import onnxruntime

    inverter_agents.export(name, f"{scenario}-v0", format="onnx", out=tmp_path / "policy.onnx")
    session, run = onnxruntime.InferenceSession(tmp_path / "policy.onnx"), control(make(scenario), name, 2000)
    memory = [np.zeros((1, *extra.shape[1:]), np.float32) for extra in session.get_inputs()[1:]]
    actions = []
    for observation in run["observation"][:-1, None]:
        action, *memory = session.run(
            None, dict(zip(("observation", "memory"), (observation, *memory), strict=False))
        )
        actions.append(action[0])
    assert (np.array(actions) == run["action"]).mean() > 0.999


@pytest.mark.skipif(shutil.which("gcc") is None, reason="needs gcc")
def test_c_matches_python(name, scenario, tmp_path):
    inverter_agents.export(name, f"{scenario}-v0", format="c", out=tmp_path / "policy.c")
    flags = (
        "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -Werror -O2 -shared -fPIC"
    )
    alone = "-nostdinc -nostdlib -ffreestanding -fno-stack-protector -Wl,--no-undefined"
    subprocess.run(
        ["gcc", *flags.split(), *alone.split(), "policy.c", "-o", "policy.so"], cwd=tmp_path, check=True
    )
    library, env = ctypes.CDLL(str(tmp_path / "policy.so")), make(scenario)
    run = control(env, name, 2000)
    volts_and_amperes = (run["observation"][:-1] * env.unwrapped.observation_units).reshape(-1, 3, 12)[
        ..., :9
    ]
    state, modes, switches = (
        np.ones(64, np.float32),
        np.zeros((2000, 3), np.intc),
        np.zeros((2000, 6), np.intc),
    )
    library.inverter_policy_reset(state.ctypes)
    for step, measured in enumerate(volts_and_amperes.astype(np.float32, order="C")):
        library.inverter_policy_step(state.ctypes, measured.ctypes, modes[step].ctypes, switches[step].ctypes)
    assert (modes == run["action"]).mean() > 0.999
    assert np.array_equal(switches, inverter_gym.gate_signals(modes))

    failed_sensors = np.full((3, 9), np.nan, np.float32)
    library.inverter_policy_step(state.ctypes, failed_sensors.ctypes, modes[0].ctypes, switches[0].ctypes)
    assert not switches[0].any()
    with pytest.raises(FileExistsError):
        inverter_agents.export(name, f"{scenario}-v0", format="c", out=tmp_path / "policy.c")
