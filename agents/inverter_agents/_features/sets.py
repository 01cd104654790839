"""The feature sets by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from inverter_agents._features import formulas, four_wire, grid, three_wire
from inverter_agents._features.plain_inputs import SENSORS
from inverter_agents._features.view import Measured, View, gate_of_mode
from inverter_agents._programs.symbols import Value
from inverter_gym.control import Nominal


@dataclass(frozen=True)
class FeatureSet:
    """A set that `scales` takes its constants from the circuit it runs on, and not from its policy's file."""

    formula: Callable[..., Any]
    count: int
    memory: int  # for each phase
    hidden: tuple[int, ...]  # the usual widths of the hidden layers
    scales: bool = False
    wiring: str = "four-wire"
    tracks: str = "voltage"
    levels: int = 2

    @property
    def on_grid(self) -> bool:
        """Then its view has `Terms`, from which each choice's penalty is taken off its score."""
        return self.tracks == "current"

    @property
    def columns(self) -> int:
        """Of a row in training: the features, and then any penalties."""
        return self.count + self.choices * self.on_grid

    @property
    def groups(self) -> int:
        """How often the network runs for one inverter."""
        return 1 if self.wiring == "three-wire" else 3

    @property
    def choices(self) -> int:
        return self.levels**3 if self.wiring == "three-wire" else 3

    def fields_read(self, nominal: Nominal) -> tuple[str, ...]:
        """Of `Measured`."""
        return grid.fields_read(nominal) if self.on_grid else Measured._fields

    def needed_sensors(self, nominal: Nominal) -> tuple[str, ...]:
        """Those that it reads, of those that an inverter may lack."""
        return tuple(name for name in SENSORS if name in self.fields_read(nominal))

    def view(
        self,
        nominal: Nominal,
        constants: dict[str, float],
        measured: Sequence[Measured],
        memory: Sequence[Sequence[Value]],
    ) -> View:
        if self.scales:
            return self.formula(nominal, measured, memory)
        values = [constants[name] for name in formulas.CONSTANTS]
        phases = [
            self.formula(values, tuple(each), tuple(own)) for each, own in zip(measured, memory, strict=True)
        ]
        features, following = ([list(each) for each in part] for part in zip(*phases, strict=True))
        return View(features, following, lambda choices: list(map(gate_of_mode, choices)))


_GRID = FeatureSet(grid.view, grid.FEATURES, grid.MEMORY, (48, 48, 48), True, "three-wire", "current")
FEATURE_SETS = {
    "instant": FeatureSet(formulas.instant, formulas.INSTANT_FEATURES, 0, (24, 24)),
    "tracked": FeatureSet(formulas.tracked, formulas.TRACKED_FEATURES, formulas.TRACKED_MEMORY, (96, 96, 96)),
    "universal": FeatureSet(four_wire.view, four_wire.FEATURES, four_wire.MEMORY, (32, 24), True),
    "universal-three-wire": FeatureSet(
        three_wire.view, three_wire.FEATURES, three_wire.MEMORY, (24, 16), True, "three-wire"
    ),
    "grid": _GRID,
    "grid-three-level": replace(_GRID, levels=3, hidden=(48, 48, 40)),
}


def scaling_features(nominal: Nominal) -> str:
    if nominal.grid:
        return "grid-three-level" if nominal.levels == 3 else "grid"
    return "universal-three-wire" if nominal.three_wire else "universal"


def suitable_features(nominal: Nominal, plain_circuit: bool) -> str:
    """`plain_circuit` is the lossless LCL filter with one load, for which the first two sets were made."""
    if not plain_circuit:
        return scaling_features(nominal)
    uncertain = any(vars(nominal.noise).values()) or any(vars(nominal.spread).values())
    return "tracked" if uncertain or nominal.delay >= nominal.dt / 2 else "instant"


def feature_constants(nominal: Nominal) -> dict[str, float]:
    return {name: getattr(nominal.circuit, name) for name in ("l1", "l2", "c", "u_dc", "r_load")} | {
        "dt": nominal.dt,
        "dead_time": nominal.dead_time,
        "omega": 2 * math.pi * nominal.reference.frequency,
        "delayed": float(nominal.delay >= nominal.dt / 2),
        "diodes": float(nominal.off_mode == "diodes"),
    }
