"""The co-simulation FMU, validated and run by fmpy."""

import subprocess
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu

import inverter_agents
import inverter_gym
from support import control, make
from test_export import DUTY_POLICIES, STRICT, needs

pytestmark = [needs("gcc"), pytest.mark.filterwarnings("ignore:the policy was trained on")]


@contextmanager
def running(path, start=0.0):
    """The FMU, its default step, and the value references of its inputs and of its outputs."""
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    fmu = instantiate_fmu(fmpy.extract(path, path.with_suffix("")), description)
    fmu.setupExperiment(startTime=start)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    inputs, outputs = (
        {each.name: each.valueReference for each in description.modelVariables if each.causality == kind}
        for kind in ("input", "output")
    )
    yield fmu, float(description.defaultExperiment.stepSize), inputs, outputs
    fmu.terminate()
    fmu.freeInstance()


@pytest.mark.parametrize(
    ("name", "scenario", "delay", "steps_in_a_period", "steps_late"),
    [
        (DUTY_POLICIES["UPS"], "UPS", 50e-6, 1, 1),
        (DUTY_POLICIES["UPS"], "UPS", 75e-6, 2, 3),
        ("imitation", "RandomLoad", 0.0, 100, 1),
    ],
    ids=["one period", "one and a half", "switches without delay"],
)
def test_it_gives_pythons_actions_after_the_delay(
    name, scenario, delay, steps_in_a_period, steps_late, tmp_path
):
    path, env, start = tmp_path / "policy.fmu", make(scenario, delay=delay), 0.3
    inverter_agents.export(
        name, f"{scenario}-v0", format="fmu", out=path, config={"delay": delay}, prefix="my"
    )
    run, names = control(env, name, 60), env.unwrapped.observation_names
    if scenario == "UPS":
        wanted = np.column_stack([run["action"], np.ones(60)])
    else:
        wanted = inverter_gym.gate_signals(run["action"])

    with running(path, start) as (fmu, step, inputs, outputs):
        assert step == pytest.approx(50e-6 / steps_in_a_period)
        assert ("v_load_a" in inputs) == (scenario != "UPS")
        columns = [names.index("u_dc_a" if each == "u_dc" else each) for each in inputs]
        samples, shown = (run["observation"] * env.unwrapped.observation_units)[:-1, columns], []
        for index in range(60 * steps_in_a_period):
            period, between = divmod(index, steps_in_a_period)
            shown.append(fmu.getReal(list(outputs.values())))
            fmu.setReal(list(inputs.values()), samples[period] * (np.nan if between else 1.0))
            fmu.doStep(start + index * step, step)
    assert not np.any(shown[:steps_late])
    held = wanted.repeat(steps_in_a_period, axis=0)[:-steps_late]
    assert np.abs(shown[steps_late:] - held).max() < 1e-3


def test_it_disables_the_bridge_refuses_late_steps_and_builds_from_its_source(tmp_path):
    path = tmp_path / "policy.fmu"
    inverter_agents.export(DUTY_POLICIES["UPS"], "UPS-v0", format="fmu", out=path, config={"delay": 25e-6})
    with running(path) as (fmu, step, inputs, outputs):
        for period, current in enumerate([0.0, np.nan, 0.0]):
            fmu.setReal([inputs["i1_b"], inputs["u_dc"]], [current, 375.0])
            for half in range(2):
                fmu.doStep((2 * period + half) * step, step)
            assert fmu.getReal([outputs["enabled"]]) == [float(current == 0.0)]
        for wrong in (2 * step, 3 * step):  # past the delay, and past the next sample
            fmu.reset()
            with pytest.raises(FMICallException):
                fmu.doStep(0.0, wrong)
    headers = Path(fmpy.__file__).with_name("c-code")
    command = ["gcc", "-std=c99", *STRICT, "-fsyntax-only", f"-I{headers}", "sources/fmu.c"]
    subprocess.run(command, cwd=tmp_path / "policy", check=True)


def test_without_a_compiler_it_holds_its_source_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(UserWarning, match="only its source"):
        inverter_agents.export("imitation", "RandomLoad-v0", format="fmu", out=tmp_path / "policy.fmu")
    assert fmpy.supported_platforms(str(tmp_path / "policy.fmu")) == ["c-code"]
    assert b"built for no delay" in zipfile.ZipFile(tmp_path / "policy.fmu").read("documentation/index.html")
