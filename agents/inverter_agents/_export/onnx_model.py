"""A policy as an ONNX model from observations to actions."""

import json
from typing import Any

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper

from inverter_agents._export.symbols import trace_features
from inverter_agents._policies.file import PolicyFile
from inverter_gym import __version__
from inverter_gym._internal import layout

_OPSET, _IR_VERSION = 13, 7  # old enough for any runtime in use


def onnx_bytes(file: PolicyFile, units: np.ndarray) -> bytes:
    """`units` (12,) are the SI values of 1.0 in one phase's block of the observation."""
    program = trace_features(file)
    nodes: list[Any] = []
    constants: list[Any] = []

    def add(operator: str, operands: Any, results: list[str] | None = None, **attributes: Any) -> str:
        names = []
        for operand in operands:
            if not isinstance(operand, str):
                value = np.float32(operand) if isinstance(operand, float) else operand
                constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(constants)}"))
            names.append(operand if isinstance(operand, str) else constants[-1].name)
        results = results or [f"n{len(nodes)}"]
        nodes.append(helper.make_node(operator, names, results, **attributes))
        return results[0]

    inputs = [helper.make_tensor_value_info("observation", TensorProto.FLOAT, ["batch", layout.OBSERVATION])]
    outputs = [helper.make_tensor_value_info("action", TensorProto.INT64, ["batch", 3])]
    blocks = add("Reshape", ["observation", np.array([-1, 3, layout.BLOCK], np.int64)])
    unused = [f"unused{index}" for index in range(layout.BLOCK - len(program.measurements))]
    add("Split", [add("Mul", [blocks, units.astype(np.float32)])], program.measurements + unused, axis=2)
    if program.memory:
        shape: list[Any] = ["batch", 3, len(program.memory)]
        inputs.append(helper.make_tensor_value_info("memory", TensorProto.FLOAT, shape))
        outputs.append(helper.make_tensor_value_info("next_memory", TensorProto.FLOAT, shape))
        add("Split", ["memory"], program.memory, axis=2)
    for result, operator, operands in program.operations:
        add(operator, operands, [result])
    if program.memory:
        add("Concat", program.next_memory, ["next_memory"], axis=2)

    hidden = add("Concat", program.features, axis=2)
    for index, (weight, bias) in enumerate(file.layers):
        hidden = add("Add", [add("MatMul", [add("Relu", [hidden]) if index else hidden, weight.T]), bias])
    add("ArgMax", [hidden], ["action"], axis=2, keepdims=0)

    model = helper.make_model(
        helper.make_graph(nodes, "inverter_policy", inputs, outputs, constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="inverter-gym",
        producer_version=__version__,
    )
    helper.set_model_props(model, {"inverter_gym": json.dumps(file.metadata)})
    checker.check_model(model)
    return model.SerializeToString()
