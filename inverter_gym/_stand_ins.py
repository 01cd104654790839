"""What stands in for a missing sensor, where the nominal circuit allows.

The formulas use arithmetic alone, so they serve arrays and the symbols of an exported policy alike.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from inverter_gym._config.settings import OPTIONAL_SENSORS, Nominal
from inverter_gym._support import checks

_SHORT_LINE = 0.1  # of L1: the voltage across such a line's inductance is neglected
_LONGEST_WINDOW = 4  # control periods over which i2 may be averaged

Phase = dict[str, Any]  # one phase's measurements by name, in SI units


def obstacles(nominal: Nominal) -> dict[str, str]:
    """For each missing sensor that nothing can stand in for, why not."""
    circuit, missing, found = nominal.circuit, nominal.sensors.missing, {}
    if "i2" in missing and _window(nominal) > _LONGEST_WINDOW:
        found["i2"] = "v_c's slope shows it only over a carrier period, which is too long here"
    if "v_out" in missing and circuit.l2 and ("v_load" in missing or nominal.levels == 3):
        found["v_out"] = "L2 lies between it and v_c, and v_load is missing too"
    if "v_load" in missing and "v_out" in found:
        found["v_load"] = "L2 lies between it and v_c, and v_out is missing too"
    elif "v_load" in missing and circuit.l_line > max(circuit.l2, _SHORT_LINE * circuit.l1):
        found["v_load"] = f"the line's {1e3 * circuit.l_line:g} mH is too much to infer it from v_out"
    return found


def _window(nominal: Nominal) -> int:
    """The periods over which i2 is averaged. A whole carrier period leaves the PWM's ripple out."""
    if not nominal.circuit.c:
        return 0  # i2 is i1
    return round(nominal.control_rate / nominal.carrier_frequency) if nominal.action == "duty" else 1


class StandIns:
    """Those for the missing sensors among `needs`.

    Attributes:
        names: the sensors that they stand in for.
        refused: those of `needs` that nothing can stand in for, each with the reason.
        memory: how many values they remember for each phase. All zeros is a fresh start.
    """

    def __init__(self, nominal: Nominal, needs: Iterable[str]) -> None:
        needed = {
            checks.choice("each of needed_sensors", name, ("i1", "v_c", *OPTIONAL_SENSORS)) for name in needs
        }
        self._nominal = nominal
        self.refused = {name: why for name, why in obstacles(nominal).items() if name in needed}
        self.names = tuple(name for name in nominal.sensors.missing if name in needed - set(self.refused))
        self.memory = 1 + 2 * _window(nominal) if "i2" in self.names else 0

    def __call__(
        self, phases: Sequence[Phase], memories: Sequence[Sequence[Any]]
    ) -> tuple[list[Phase], list[list[Any]]]:
        """The three phases with the stand-ins in place, and their next memories."""
        star = sum(phase["v_c"] for phase in phases) / 3 if self._nominal.three_wire else 0.0
        filled, following = [], []
        for phase, memory in zip(phases, memories, strict=True):
            own = dict(phase)
            kept: list[Any] = []
            if "u_dc" in self.names:
                zero = own["v_c"] - own["v_c"]  # an array or a symbol, as the other entries are
                own["u_dc"] = zero + self._nominal.circuit.u_dc
            if "i2" in self.names:
                own["i2"], kept = self._load_current(own["i1"], own["v_c"], memory)
            filled.append(own | self._voltages(own, star))
            following.append(kept)
        return filled, following

    def _load_current(self, i1: Any, v_c: Any, memory: Sequence[Any]) -> tuple[Any, list[Any]]:
        """The mean of i1 − C dv_c/dt. `memory` is a flag, then past i1 and past v_c, the newest first."""
        window, fresh = len(memory) // 2, 1.0 - memory[0]
        if not window:
            return i1, [1.0]
        currents = [i1, *(old + fresh * i1 for old in memory[1 : 1 + window])]
        voltages = [v_c, *(old + fresh * v_c for old in memory[1 + window :])]
        through_l1 = (sum(currents) - 0.5 * (currents[0] + currents[-1])) / window
        into_c = (voltages[0] - voltages[-1]) * (self._nominal.circuit.c / (window * self._nominal.dt))
        return through_l1 - into_c, [1.0, *currents[:-1], *voltages[:-1]]

    def _voltages(self, phase: Phase, star: Any) -> Phase:
        """L2 and the line carry one current, so they share a voltage as their inductances do."""
        circuit = self._nominal.circuit
        unknown = "i2" in self._nominal.sensors.missing and "i2" not in self.names
        i2 = phase["i1" if unknown else "i2"]  # only for the small drops across resistances
        node = phase["v_c"] - star + circuit.r_c * (phase["i1"] - i2) - circuit.r2 * i2
        v_out, line_drop = phase["v_out"], circuit.r_line * i2
        if "v_out" in self._nominal.sensors.missing:
            share = circuit.l2 / (circuit.l2 + circuit.l_line) if circuit.l2 else 0.0
            v_out = node - share * (node - phase["v_load"] - line_drop)
        ratio = circuit.l_line / circuit.l2 if circuit.l2 >= circuit.l_line > 0 else 0.0
        found = {"v_out": v_out, "v_load": v_out - line_drop - ratio * (node - v_out)}
        return {name: value for name, value in found.items() if name in self.names}
