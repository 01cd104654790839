"""Learned policies that give duties, run in compiled code without torch."""

import hashlib
import warnings
from typing import Any

import numpy as np

from inverter_agents._features.duty_inputs import carrier_ratio
from inverter_agents._policies.file import PolicyFile
from inverter_agents._policies.guard import in_si_units
from inverter_agents._programs.duties import giving_duties
from inverter_agents._programs.runner import Runner
from inverter_gym import control
from inverter_gym._internal import NeedsSettings
from inverter_gym.control import Controller, Measurements, Nominal, UnsupportedCircuit


class DutyPolicy(Controller):
    """One small recurrent network, shared by the phases. `inverter_gym.make_policy` and `train` make these.

    Attributes:
        metadata: the policy file's, with the recipe and the learning curve under "training".
    """

    action_type, memory_dtype = "duty", np.float32

    def __init__(self, env: Any, file: PolicyFile) -> None:
        assert file.shortcut is not None
        self._file, self.metadata, self._blueprint = file, file.metadata, file.blueprint
        self.wirings, self.needed_sensors = (self._blueprint.wiring,), self._blueprint.sensors
        if control.nominal(env).action != "duty":
            carrier = self._blueprint.carrier_frequency
            if carrier > control.nominal(env).control_rate:
                raise UnsupportedCircuit(f"the policy's carrier of {carrier:g} Hz is above this control_rate")
            raise NeedsSettings(action="duty", carrier_frequency=carrier)
        super().__init__(env)
        weights = [file.shortcut, *(array for layer in file.layers for array in layer)]
        self.options = {
            "weights_sha256": hashlib.sha256(b"".join(map(np.ndarray.tobytes, weights))).hexdigest()[:16]
        }
        program = giving_duties(self._blueprint, file.shortcut, carrier_ratio(self.nominal))
        self._runner = Runner(program, file.layers)
        self.memory_shape = (len(program.inputs["memory"]) + 1,)  # the carrier's count comes last
        for caution in self._cautions_on(self.nominal):
            warnings.warn(caution, stacklevel=2)

    def _cautions_on(self, here: Nominal) -> list[str]:
        found, trained = self._file.cautions_on(here), self._blueprint
        if here.carrier_frequency != trained.carrier_frequency:
            found.append(
                f"the policy was trained with a carrier of {trained.carrier_frequency:g} Hz, "
                f"and this one has {here.carrier_frequency:g} Hz"
            )
        frequency = trained.omega / (2 * np.pi)
        if not np.isclose(here.reference.frequency, frequency):
            found.append(
                f"the policy was trained on {frequency:g} Hz, and not on {here.reference.frequency:g} Hz"
            )
        if (here.current_limit or 0.0) != trained.current_limit:
            held = f"a limit of {trained.current_limit:g} A" if trained.current_limit else "no current limit"
            found.append(
                f"the policy was trained with {held}, and keeps to that whatever this environment's is"
            )
        return found

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = self._runner(in_si_units(measured), memory)
        return result["duties"].copy(), np.hstack([result["memory"], result["count"]])
