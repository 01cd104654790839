"""Recording a formula as operations. A value is a `Symbol`, or a float that is known in advance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Value = Any


class Operation(NamedTuple):
    """Operators are named as in ONNX. "Where" takes its second operand if the first is above zero."""

    result: "Symbol"
    operator: str
    operands: tuple[Value, ...]


@dataclass(eq=False)
class Program:
    """It has at most one network, which runs on each group's `features` and gives its `scores`.

    Any `shortcut` (scores, features) is a linear path beside the network, whose results add to the scores.
    """

    inputs: dict[str, list["Symbol"]] = field(default_factory=dict)
    outputs: dict[str, list[Value]] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    features: list[list[Value]] = field(default_factory=list)
    scores: list[list["Symbol"]] = field(default_factory=list)
    shortcut: np.ndarray | None = None
    network_at: int = 0  # how many operations come before it
    _known: dict[tuple[Any, ...], "Symbol"] = field(default_factory=dict)
    _count: int = 0

    def input(self, name: str, rows: int, columns: int) -> list[list["Symbol"]]:
        table = [[self._symbol() for _ in range(columns)] for _ in range(rows)]
        self.inputs[name] = flat(table)
        return table

    def network(self, features: list[list[Value]], outputs: int) -> list[list["Symbol"]]:
        self.features, self.network_at = features, len(self.operations)
        self.scores = [[self._symbol() for _ in range(outputs)] for _ in features]
        return self.scores

    def apply(self, operator: str, *operands: Value) -> "Symbol":
        key = (operator, *(each if isinstance(each, Symbol) else float(each) for each in operands))
        if key not in self._known:
            self._known[key] = self._symbol()
            self.operations.append(Operation(self._known[key], operator, key[1:]))
        return self._known[key]

    def finish(self, **outputs: list[Value]) -> "Program":
        """Name the outputs, and drop all that they do not need."""
        self.outputs, needed = outputs, {*flat(outputs.values()), *flat(self.features)}
        for operation in reversed(self.operations):
            if operation.result in needed:
                needed.update(operation.operands)
        self.network_at = sum(operation.result in needed for operation in self.operations[: self.network_at])
        self.operations = [operation for operation in self.operations if operation.result in needed]
        return self

    def _symbol(self) -> "Symbol":
        self._count += 1
        return Symbol(self, f"t{self._count}")


@dataclass(eq=False)
class Symbol:
    program: Program
    name: str

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else self.program.apply("Add", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else self.program.apply("Sub", self, other)

    def __rsub__(self, other: Value) -> Value:
        return self.program.apply("Sub", other, self)

    def __mul__(self, other: Value) -> Value:
        return 0.0 if other == 0 else self if other == 1 else self.program.apply("Mul", self, other)

    def __truediv__(self, other: Value) -> Value:
        return self if other == 1 else self.program.apply("Div", self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return self.program.apply("Div", other, self)

    def __neg__(self) -> Value:
        return 0.0 - self

    def __abs__(self) -> Value:
        return self.program.apply("Abs", self)

    def clip(self, low: Value, high: Value) -> Value:
        return clip(self, low, high)

    __radd__, __rmul__ = __add__, __mul__


def flat(table: Iterable[Sequence[Any]]) -> list[Any]:
    return [value for row in table for value in row]


def _apply(operator: str, known: Any, *operands: Value) -> Value:
    program = next((each.program for each in operands if isinstance(each, Symbol)), None)
    return known(*operands) if program is None else program.apply(operator, *operands)


def least(a: Value, b: Value) -> Value:
    return _apply("Min", min, a, b)


def most(a: Value, b: Value) -> Value:
    return _apply("Max", max, a, b)


def clip(x: Value, low: Value, high: Value) -> Value:
    return least(most(x, low), high)


def where(test: Value, above: Value, otherwise: Value) -> Value:
    """`above` where `test` is above zero; NaN is not."""
    if not isinstance(test, Symbol):
        return above if test > 0 else otherwise
    return test.program.apply("Where", test, above, otherwise)
