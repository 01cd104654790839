"""A policy as an ONNX model from observations to actions."""

import json
from typing import Any

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper

from inverter_agents._export.exportable import Exportable
from inverter_agents._export.notes import notes
from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._programs.symbols import Operation, Symbol, Value, flat
from inverter_gym import __version__
from inverter_gym._internal import layout

_OPSET, _IR_VERSION = 13, 7  # old enough for any runtime in use


class _Graph:
    """Each of a program's values is a tensor (batch, 1)."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, operator: str, operands: Any, results: list[str] | None = None, **attributes: Any) -> str:
        names = list(map(self._name, operands))
        results = results or [f"n{len(self.nodes)}"]
        self.nodes.append(helper.make_node(operator, names, results, **attributes))
        return results[0]

    def compute(self, operations: list[Operation]) -> None:
        for result, operator, operands in operations:
            if operator == "Where":
                operands = (self.add("Greater", [operands[0], 0.0]), *operands[1:])
            self.add(operator, operands, [result.name])

    def split(self, tensor: str, symbols: list[Symbol]) -> None:
        self.add("Split", [self.reshape(tensor, [len(symbols)])], [each.name for each in symbols], axis=1)

    def join(self, values: list[Value], shape: list[int], result: str | None = None) -> str:
        columns = [
            each if isinstance(each, Symbol) else self.add("Expand", [float(each), "column"])
            for each in values
        ]
        return self.reshape(self.add("Concat", columns, axis=1), shape, result)

    def reshape(self, tensor: str, shape: list[int], result: str | None = None) -> str:
        return self.add("Reshape", [tensor, np.array([-1, *shape], np.int64)], [result] if result else None)

    def _name(self, operand: Any) -> str:
        if isinstance(operand, str | Symbol):
            return operand if isinstance(operand, str) else operand.name
        value = np.float32(operand) if isinstance(operand, float) else operand
        self.constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(self.constants)}"))
        return self.constants[-1].name


def _port(name: str, *shape: int, kind: int = TensorProto.FLOAT) -> Any:
    return helper.make_tensor_value_info(name, kind, ["batch", *shape])


def _scores(graph: _Graph, policy: Exportable) -> str:
    """The network, with one row for each group."""
    program = policy.program
    hidden = features = graph.join(flat(program.features), [len(program.features[0])])
    for (weight, bias), activation in zip(policy.layers, policy.activations, strict=True):
        hidden = graph.add(activation, [graph.add("Add", [graph.add("MatMul", [hidden, weight.T]), bias])])
    if program.shortcut is None:
        return hidden
    return graph.add("Add", [hidden, graph.add("MatMul", [features, program.shortcut.T])])


def _actions(graph: _Graph, policy: Exportable) -> list[Any]:
    """The ports of what the inverter is to do."""
    given = policy.program.outputs
    if policy.gives_duties:
        graph.join(given["duties"], [3], "action")
        ports = [_port("action", 3)]
    else:
        graph.add("Cast", [graph.join(given["modes"], [3])], ["action"], to=TensorProto.INT64)
        ports = [_port("action", 3, kind=TensorProto.INT64)]
    if policy.can_disable:
        graph.add("Cast", [graph.join(given["enabled"], [])], ["enabled"], to=TensorProto.BOOL)
        ports.append(_port("enabled", kind=TensorProto.BOOL))
    return ports


def onnx_bytes(policy: Exportable, units: np.ndarray) -> bytes:
    """`units` (36,) are the SI values of 1.0 in the observation."""
    graph, program, kept = _Graph(), policy.program, policy.memory
    inputs = [_port("observation", layout.OBSERVATION)]
    used = np.arange(layout.OBSERVATION, dtype=np.int64).reshape(3, -1)[:, :MEASUREMENTS].ravel()
    measured = graph.add(
        "Gather", [graph.add("Mul", ["observation", units.astype(np.float32)]), used], axis=1
    )
    graph.split(measured, program.inputs["measured"])
    graph.add("Shape", [program.inputs["measured"][0]], ["column"])
    if kept:
        graph.split("memory", program.inputs["memory"])
    graph.compute(program.operations[: program.network_at])
    graph.split(_scores(graph, policy), flat(program.scores))
    graph.compute(program.operations[program.network_at :])

    outputs = _actions(graph, policy)
    if kept:
        graph.join(program.outputs["memory"], [3, kept], "next_memory")
        inputs.append(_port("memory", 3, kept))
        outputs.append(_port("next_memory", 3, kept))
    if isinstance(program.outputs["guarded"][0], Symbol):
        graph.join(program.outputs["guarded"], [], "guarded")
        outputs.append(_port("guarded"))

    model = helper.make_model(
        helper.make_graph(graph.nodes, "inverter_policy", inputs, outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="inverter-gym",
        producer_version=__version__,
        doc_string="\n".join(f"{heading}: {text}" for heading, text in notes(policy)),
    )
    properties = {"inverter_gym": policy.metadata, "observation_units": units.tolist()}
    helper.set_model_props(model, {name: json.dumps(value) for name, value in properties.items()})
    checker.check_model(model)
    return model.SerializeToString()
