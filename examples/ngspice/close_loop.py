"""Let an exported policy control a circuit in ngspice, and the same circuit in inverter-gym.

\b
    inverter-gym export universal-pwm --env UPS-v0 --config ups.toml --format c --out policy.c
    python close_loop.py policy.c ups.cir --env UPS-v0 --config ups.toml

The top of ups.cir says what a netlist must offer. The reference, the timing and the length of the run come
from the environment. It needs a C compiler, and ngspice as a shared library (in Debian, libngspice0).
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import click
import gymnasium
import numpy as np
from gate_driver import GateDriver
from spice import Spice

import inverter_gym
from inverter_gym.control import Nominal, nominal

PHASES = "abc"
SENSORS = ("i1", "i2", "v_c", "v_out", "v_load", "u_dc")  # then come v_ref, dv_ref and last_action
V_REF, LAST_ACTION = 6, 8
LONGEST_STEP = 0.1  # of the control period, for ngspice's solver


class Firmware:
    """The exported C file, compiled for this computer."""

    def __init__(self, source: Path, folder: Path, design: Nominal) -> None:
        text, self._gives_duties = source.read_text(), design.action == "duty"
        expected = [
            f"{'int' if self._gives_duties else 'void'} inverter_policy_step(",
            f"INVERTER_POLICY_PERIOD {design.dt!r} ",
            f"INVERTER_POLICY_DELAY {float(design.delay)!r} ",
        ]
        if not all(line in text for line in expected):
            raise click.UsageError(f"export {source} for this --env and --config, and without --prefix")
        library, extra = folder / "policy.so", "const int state_size = sizeof(inverter_policy_state);"
        command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", str(library)]
        subprocess.run(command, input=text + extra, text=True, check=True)
        self._library = ctypes.CDLL(str(library))
        self._state = ctypes.create_string_buffer(ctypes.c_int.in_dll(self._library, "state_size").value)

    def reset(self) -> None:
        self._library.inverter_policy_reset(self._state)
        self._last_action = np.zeros(3, np.float32)

    def step(self, measured: np.ndarray) -> np.ndarray:
        """From measurements (3, 8) to each leg's duty, or its rail as 1 or -1. NaN is both switches off."""
        struct = np.column_stack([measured, self._last_action]).astype(np.float32, order="C")
        if self._gives_duties:
            enabled = self._library.inverter_policy_step(self._state, struct.ctypes, self._last_action.ctypes)
            return self._last_action.astype(float) if enabled else np.full(3, np.nan)
        modes, switches = np.zeros(3, np.intc), np.zeros(6, np.intc)
        self._library.inverter_policy_step(self._state, struct.ctypes, modes.ctypes, switches.ctypes)
        self._last_action[:] = switches[::2] - switches[1::2]
        return np.where(self._last_action, self._last_action, np.nan)


def in_inverter_gym(firmware: Firmware, env: gymnasium.Env) -> tuple[np.ndarray, np.ndarray]:
    """At each sample of an episode: the output (steps, 3), and the reference with its slope (steps, 3, 2)."""
    firmware.reset()
    observation, info = env.reset(seed=0)
    outputs, references, ended, design = [], [], False, nominal(env)
    while not ended:
        measured = (observation * env.get_wrapper_attr("observation_units")).reshape(3, -1)[:, :LAST_ACTION]
        outputs.append(info["v_out"])
        references.append(measured[:, V_REF:])
        action = firmware.step(measured)
        if design.action == "switches":
            action = np.select([action > 0, action < 0], [0, 1], 2)
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
    return np.array(outputs), np.array(references)


def in_ngspice(
    firmware: Firmware, netlist: Path, design: Nominal, references: np.ndarray, delay: float
) -> np.ndarray:
    """The output (steps, 3) at each sample. An answer takes effect `delay` s after its sample."""
    firmware.reset()
    spice, driver, outputs = Spice(netlist), GateDriver(design, delay), []

    def sensed(name: str, phase: str) -> float:
        if name in design.sensors.missing:
            return 0.0
        return spice.voltage(name if name == "u_dc" else f"{name}_{phase}")

    def sample(step: int) -> list[float]:
        outputs.append([spice.voltage(f"out_{phase}") for phase in PHASES])
        sensors = [[sensed(name, phase) for name in SENSORS] for phase in PHASES]
        return driver.command(step, firmware.step(np.hstack([sensors, references[step]])))

    spice.run(design.dt, len(references), LONGEST_STEP * design.dt, sample, driver.gates)
    found = np.array(outputs)
    return found - found.mean(axis=1, keepdims=True) if design.three_wire else found


@click.command(help=__doc__)
@click.argument("source", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("netlist", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--env", "name", required=True, help="The id that the policy was exported for.")
@click.option("--config", type=click.Path(exists=True), help="The settings that it was exported with.")
@click.option("--delay", type=click.FloatRange(0), help="In ngspice, apply answers after so many s instead.")
def main(source: Path, netlist: Path, name: str, config: str | None, delay: float | None) -> None:
    settings = inverter_gym.read_config(config) if config else {}
    env = gymnasium.make(name if "/" in name else f"InverterGym/{name}", **settings)
    design = nominal(env)
    with tempfile.TemporaryDirectory() as folder:
        firmware = Firmware(source, Path(folder), design)
        ours, references = in_inverter_gym(firmware, env)
        theirs = in_ngspice(firmware, netlist, design, references, design.delay if delay is None else delay)

    half = len(references) // 2  # the start is left out
    for simulator, outputs in (("inverter-gym", ours), ("ngspice", theirs)):
        error = np.abs(outputs - references[..., 0])[half:].mean()
        click.echo(f"{simulator}: mean absolute error {error:.3f} V")


if __name__ == "__main__":
    main()
