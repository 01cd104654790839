"""Learned policies with a memory of their own making, and plain inputs."""

import warnings
from typing import Any

import numpy as np

from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._programs.recurrent import recurring
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program
from inverter_gym import control
from inverter_gym._internal import NeedsSettings
from inverter_gym.control import Measurements, Nominal, UnsupportedCircuit


class RecurrentPolicy(NetworkPolicy):
    """One recurrent network, shared by the phases. It gives duties, or sets the switches."""

    def __init__(
        self, env: Any, file: PolicyFile, guard: bool | None = None, current_limit: float | None = None
    ) -> None:
        nominal, self.action_type = control.nominal(env), file.action
        if nominal.action != file.action and not file.scales:
            carrier = file.blueprint.carrier_frequency
            if carrier > nominal.control_rate:
                raise UnsupportedCircuit(f"the policy's carrier of {carrier:g} Hz is above this control_rate")
            raise NeedsSettings(action="duty", carrier_frequency=carrier)
        self.wirings, self.needed_sensors = (file.wiring,), file.sensors_on(nominal)
        super().__init__(env, file, guard, current_limit)

        self._blueprint, self._layers, self._shortcut = file.network_on(nominal)
        self._learned_limit = self._blueprint.current_limit or None
        self._period = nominal.dt if file.scales else 1 / file.metadata["plant"]["control_rate"]
        self._describe_weights(self._shortcut, *(array for layer in self._layers for array in layer))
        program = self._program()
        self._runner = Runner(program, self._layers)
        self._set_memory(len(program.inputs["memory"]) // 3)
        for caution in self._cautions_on(nominal):
            warnings.warn(caution, stacklevel=2)

    @property
    def _is_guarded_unasked(self) -> bool:
        # A duty policy has learned its own limit, and the guard would clip pulses that its load needs.
        return self.action_type == "switches"

    def _program(self) -> Program:
        return recurring(self._blueprint, self._shortcut, self.nominal, self._limit)

    def _cautions_on(self, here: Nominal) -> list[str]:
        found, made = super()._cautions_on(here), self._blueprint
        if self._file.scales:
            if not self._file.has_same_network(self.nominal, here):
                found.append("the policy was built for another circuit than this one; build it again here")
            return found
        if here.carrier_frequency != made.carrier_frequency:
            found.append(
                f"the policy was trained with a carrier of {made.carrier_frequency:g} Hz, "
                f"and this one has {here.carrier_frequency:g} Hz"
            )
        frequency = made.omega / (2 * np.pi)
        if not np.isclose(here.reference.frequency, frequency):
            found.append(
                f"the policy was trained on {frequency:g} Hz, and not on {here.reference.frequency:g} Hz"
            )
        if (here.current_limit or 0.0) != made.current_limit:
            held = f"a limit of {made.current_limit:g} A" if made.current_limit else "no current limit"
            found.append(
                f"the policy was trained with {held}, and keeps to that whatever this environment's is"
            )
        return found

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._run(self._runner, measured, memory)
