"""All that the writers of C, ONNX and FMUs know of a policy."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._programs.network import Layer
from inverter_agents._programs.symbols import Program, flat
from inverter_gym.control import Nominal


@dataclass(frozen=True)
class Exportable:
    """A program from "measured" and "memory" to "memory", "guarded", and what `answers` gives.

    Attributes:
        activations: after each layer, as ONNX names them: "Relu", "Tanh" or "Identity".
        period: between two decisions, in s.
        guard_limit, learned_limit: in A, that of the guard and one that the network itself keeps to.
        legs_fail_alone: whether a value that is not finite turns off only its own phase's leg.
        holds_budget: whether it keeps to the switching budget by itself.
        cautions: the policy's warnings on this circuit.
        knows_its_training: whether those can say that it was trained on another.
    """

    program: Program
    layers: list[Layer]
    activations: list[str]
    nominal: Nominal
    period: float
    guard_limit: float | None
    cautions: list[str]
    learned_limit: float | None = None
    legs_fail_alone: bool = False
    holds_budget: bool = False
    knows_its_training: bool = True
    metadata: dict[str, Any] = field(default_factory=dict)

    @property
    def gives_duties(self) -> bool:
        return "duties" in self.program.outputs

    @property
    def can_disable(self) -> bool:
        """Whether it says apart from its action that all switches must be off."""
        return "enabled" in self.program.outputs

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of one phase's part of the input "measured"."""
        return self.nominal.block_names[:MEASUREMENTS]

    @property
    def groups(self) -> int:
        """How often the network runs in a decision: once for each phase, or once for all."""
        return len(self.program.features)

    @property
    def memory(self) -> int:
        """How many values are kept for each phase."""
        return len(self.program.inputs["memory"]) // 3

    @property
    def fields_read(self) -> list[str]:
        program, measured = self.program, self.program.inputs["measured"]
        used = {*flat(each.operands for each in program.operations), *flat(program.features)}
        return [name for at, name in enumerate(self.fields) if used.intersection(measured[at::MEASUREMENTS])]

    def trimmed(self) -> Self:
        """The same decisions, without the features that are always zero or have no weight."""
        program, (weight, bias), shortcut = self.program, self.layers[0], self.program.shortcut
        weighted = np.vstack([weight] if shortcut is None else [weight, shortcut]).any(axis=0)
        zero = [all(value == 0.0 for value in groups) for groups in zip(*program.features, strict=True)]
        read = weighted & ~np.array(zero)
        read[0] |= not read.any()  # C has no empty arrays
        smaller = replace(
            program,
            features=[list(compress(own, read)) for own in program.features],
            shortcut=None if shortcut is None else shortcut[:, read],
        )
        layers = [(weight[:, read], bias), *self.layers[1:]]
        return replace(self, program=smaller.finish(**program.outputs), layers=layers)
