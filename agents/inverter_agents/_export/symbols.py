"""Recording the feature formulas as a list of operations, from which each format is written."""

from dataclasses import dataclass, field
from functools import partialmethod

from inverter_agents._features.formulas import CONSTANTS, MEASUREMENTS
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies.file import PolicyFile

Operand = str | float  # a value's name, or a constant


@dataclass
class Program:
    """Operations are (result, ONNX operator, operands), in order."""

    measurements: list[str]
    memory: list[str]
    operations: list[tuple[str, str, tuple[Operand, ...]]] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    next_memory: list[str] = field(default_factory=list)


@dataclass
class _Symbol:
    program: Program
    name: str

    def _apply(self, operator: str, *others: "_Symbol | float", swapped: bool = False) -> "_Symbol":
        operands = [value.name if isinstance(value, _Symbol) else float(value) for value in (self, *others)]
        result = f"t{len(self.program.operations)}"
        self.program.operations.append((result, operator, tuple(operands[::-1] if swapped else operands)))
        return _Symbol(self.program, result)

    __add__ = __radd__ = partialmethod(_apply, "Add")
    __mul__ = __rmul__ = partialmethod(_apply, "Mul")
    __sub__, __rsub__ = partialmethod(_apply, "Sub"), partialmethod(_apply, "Sub", swapped=True)
    __truediv__, __rtruediv__ = partialmethod(_apply, "Div"), partialmethod(_apply, "Div", swapped=True)
    __abs__, clip = partialmethod(_apply, "Abs"), partialmethod(_apply, "Clip")


def trace_features(file: PolicyFile) -> Program:
    features = FEATURE_SETS[file.metadata["features"]]
    program = Program(
        [f"x{index}" for index in range(MEASUREMENTS)], [f"m{index}" for index in range(features.memory)]
    )
    inputs = (
        tuple(_Symbol(program, name) for name in names) for names in (program.measurements, program.memory)
    )
    outputs = features.formula([file.metadata["constants"][name] for name in CONSTANTS], *inputs)
    program.features, program.next_memory = ([symbol.name for symbol in symbols] for symbols in outputs)

    needed = {*program.features, *program.next_memory}
    for result, _, operands in reversed(program.operations):
        if result in needed:
            needed |= {operand for operand in operands if isinstance(operand, str)}
    program.operations = [operation for operation in program.operations if operation[0] in needed]
    return program
