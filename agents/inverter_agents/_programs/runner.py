"""Running a program on a batch, with one vector lane for each inverter."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from inverter_agents._programs.network import Layer, forward, pack_layers
from inverter_agents._programs.symbols import Program, Symbol, flat
from inverter_gym._internal import LANES, helper, kernel, load, maximum, minimum, store, where

_OPERATORS = ("Mul", "Add", "Sub", "Max", "Min", "Where", "Abs", "Div")
_NO_PATH = np.zeros(0, np.float32), np.zeros(0, np.int64)


@helper
def _execute(code: np.ndarray, registers: np.ndarray) -> None:
    """Each row of `code` is an operator, and the places of its result and of three operands."""
    for line in range(len(code)):
        operator, a, b = code[line, 0], load(registers, code[line, 2]), load(registers, code[line, 3])
        if operator <= 2:
            result = a * b if operator == 0 else a + b if operator == 1 else a - b
        elif operator <= 4:
            result = maximum(a, b) if operator == 3 else minimum(a, b)
        elif operator == 5:
            result = where(a, b, load(registers, code[line, 4]))
        else:
            result = abs(a) if operator == 6 else a / b
        store(registers, code[line, 1], result)


@helper
def _add_scores(
    path: tuple[np.ndarray, np.ndarray],
    features: np.ndarray,
    scores: np.ndarray,
    is_first: bool,
    registers: np.ndarray,
    buffers: np.ndarray,
) -> None:
    """`path` is packed layers. `features` and `scores` are one group's places among the registers."""
    for index in range(len(features)):
        store(buffers, index * LANES, load(registers, features[index]))
    found = buffers[forward(path[0], path[1], buffers)]
    for index in range(len(scores)):
        score = load(found, index * LANES)
        store(registers, scores[index], score if is_first else score + load(registers, scores[index]))


@kernel("the learned policies' network")
def _run(
    before: np.ndarray,
    after: np.ndarray,
    features: np.ndarray,
    scores: np.ndarray,
    results: np.ndarray,
    first_input: int,
    network: tuple[np.ndarray, np.ndarray],
    shortcut: tuple[np.ndarray, np.ndarray],
    registers: np.ndarray,
    buffers: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    for first in range(0, len(inputs), LANES):
        count = min(LANES, len(inputs) - first)
        for lane in range(count):
            for index in range(inputs.shape[1]):
                registers[np.uint64(first_input + index * LANES + lane)] = inputs[
                    np.uint64(first + lane), index
                ]
        _execute(before, registers)
        for group in range(len(features)):
            _add_scores(network, features[group], scores[group], True, registers, buffers)
            if len(shortcut[0]):
                _add_scores(shortcut, features[group], scores[group], False, registers, buffers)
        _execute(after, registers)
        for lane in range(count):
            for index in range(len(results)):
                outputs[np.uint64(first + lane), index] = registers[np.uint64(results[index] + lane)]


class Runner:
    def __init__(self, program: Program, layers: list[Layer] | None = None) -> None:
        places, constants, size = _allocate(program)
        self._registers = np.zeros((size, LANES), np.float32)
        self._registers[: len(constants)] = np.array(constants, np.float32)[:, None]

        def located(values: Any, *shape: int) -> np.ndarray:
            return LANES * np.array([places[value] for value in values], np.int64).reshape(shape)

        code = np.zeros((len(program.operations), 5), np.int32)
        for line, (result, operator, operands) in zip(code, program.operations, strict=True):
            line[: 2 + len(operands)] = _OPERATORS.index(operator), *located((result, *operands), -1)
        groups = len(program.features)
        self._tables: tuple[Any, ...] = (
            code[: program.network_at],
            code[program.network_at :],
            *(
                located(flat(table), groups, len(table[0]) if groups else 0)
                for table in (program.features, program.scores)
            ),
            located(flat(program.outputs.values()), -1),
            LANES * len(constants),
        )
        ends = list(accumulate(map(len, program.outputs.values()), initial=0))
        self._outputs, self._width = dict(zip(program.outputs, pairwise(ends), strict=True)), ends[-1]
        self.set_layers(layers or [(np.zeros((1, 1), np.float32), np.zeros(1, np.float32))], program.shortcut)

    def set_layers(self, layers: list[Layer], shortcut: np.ndarray | None = None) -> None:
        self._network, self._shortcut = pack_layers(layers), _NO_PATH
        if shortcut is not None:
            self._shortcut = pack_layers([(shortcut, np.zeros(len(shortcut), np.float32))])

    def __call__(self, *inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Each output as float32 (n, values), from the inputs in the program's order, each (n, ...)."""
        count = len(inputs[0])
        joined = np.concatenate(
            [each.reshape(count, each.size // max(count, 1)) for each in inputs], axis=1, dtype=np.float32
        )
        outputs, buffers = (
            np.empty((count, self._width), np.float32),
            np.zeros((2, self._network[1].max(), LANES), np.float32),
        )
        arguments = (*self._tables, self._network, self._shortcut, self._registers.flatten(), buffers)
        _run(*arguments, joined, outputs)  # type: ignore[arg-type, call-arg]
        return {name: outputs[:, start:stop] for name, (start, stop) in self._outputs.items()}


def _allocate(program: Program) -> tuple[dict[Any, int], list[float], int]:
    """A register for each value: constants, inputs, then results, which reuse theirs to stay in cache."""
    kept = [*flat(program.outputs.values()), *flat(program.features)]
    used = [*flat(operation.operands for operation in program.operations), *kept]
    constants = list(dict.fromkeys(value for value in used if not isinstance(value, Symbol)))
    fixed = [*constants, *flat(program.inputs.values()), *flat(program.scores)]
    places: dict[Any, int] = {value: index for index, value in enumerate(fixed)}
    last_use = {
        operand: at for at, operation in enumerate(program.operations) for operand in operation.operands
    }
    last_use |= dict.fromkeys([*kept, *constants, *flat(program.scores)], -1)
    free: list[int] = []
    size = len(places)
    for at, operation in enumerate(program.operations):
        free += [places[operand] for operand in dict.fromkeys(operation.operands) if last_use[operand] == at]
        places[operation.result], size = (free.pop(), size) if free else (size, size + 1)
    return places, constants, size
