"""The example that closes the loop between exported C and ngspice."""

import ctypes.util
import importlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import inverter_agents
import inverter_gym
from support import control, make
from test_export import DUTY_POLICIES, needs

EXAMPLE = Path(__file__).parent.parent / "examples" / "ngspice"
pytestmark = [
    needs("cc"),
    pytest.mark.filterwarnings("ignore:the policy was not trained with this hardware"),
    pytest.mark.skipif(not ctypes.util.find_library("ngspice"), reason="needs libngspice0"),
]


@pytest.fixture
def close_loop(tmp_path, monkeypatch):
    """Gives the example's result, and the error of the policy in Python, without any export."""
    monkeypatch.syspath_prepend(EXAMPLE)
    command = importlib.import_module("close_loop").main

    def run(policy, steps, *flags, netlist=EXAMPLE / "ups.cir", **changes):
        # A short soft start lets the rectifiers conduct within a short run.
        config = inverter_gym.read_config(EXAMPLE / "ups.toml") | {"reference.ramp": 0.002} | changes
        config["max_episode_steps"] = steps
        source, settings = tmp_path / "policy.c", tmp_path / "settings.json"
        settings.write_text(json.dumps(config))
        inverter_agents.export(policy, "UPS-v0", format="c", out=source, config=config, force=True)
        arguments = [source, netlist, "--env", "UPS-v0", "--config", settings, *flags]
        result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
        python = control(make("UPS", **config), policy, steps - 1)
        return result, np.abs(python["v_out"] - python["v_ref"])[steps // 2 :].mean()

    return run


def errors(result):
    """In our simulator and in ngspice."""
    assert result.exit_code == 0, result.output
    return map(float, re.findall(r"error (\S+) V", result.output))


def test_duties_control_ngspice_as_well_as_our_simulator(close_loop):
    result, python = close_loop(DUTY_POLICIES["UPS"], 300)
    ours, spice = errors(result)
    assert ours == pytest.approx(python, rel=0.01) and spice == pytest.approx(python, rel=0.2)


@pytest.mark.filterwarnings("ignore")
def test_so_do_switch_states_unless_they_are_applied_at_once(close_loop):
    settings = {"action": "switches", "control_rate": 50e3, "delay": 20e-6}
    result, python = close_loop("universal", 300, **settings)
    assert list(errors(result)) == pytest.approx([python, python], rel=0.2)
    ours, early = errors(close_loop("universal", 300, "--delay", 0, **settings)[0])
    assert early > 1.5 * ours


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("v_c_b", "other", "no node v_c_b"), ("Vlower_c lower_c 0 external", "", "no external source vlower_c")],
)
def test_a_netlist_that_lacks_something_is_refused(close_loop, old, new, cause, tmp_path):
    netlist = tmp_path / "my circuit.cir"
    netlist.write_text((EXAMPLE / "ups.cir").read_text().replace(old, new))
    result, _ = close_loop(DUTY_POLICIES["UPS"], 4, netlist=netlist)
    assert result.exit_code == 1 and cause in result.output
