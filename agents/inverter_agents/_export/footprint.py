"""What the exported C needs of a Cortex-M7. The constants are fitted to gcc 12, and tests hold them to it."""

from inverter_agents._export.c_network import array_sizes, blocks, c_layers, table
from inverter_agents._export.exportable import Exportable
from inverter_agents._programs.symbols import Program, Symbol, flat

FLAGS = "-O2 -ffp-contract=fast -mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard"
_FLOAT = 4  # bytes, as are the next
_CODE_FOR_AN_OPERATION = 8
_CODE_FOR_A_SUM = 20  # in a layer's loop: its bias, its product and its result
_SAVED_REGISTERS = 256  # by the step, and by a layer that it calls
_UNOPTIMISED_CALLS = 400  # the frames of a layer and of what that calls


def footprint(policy: Exportable) -> dict[str, int]:
    layers, groups, operations = c_layers(policy), policy.groups, len(policy.program.operations)
    sums = groups * sum(size * len(layer.sources) for layer in layers for _, size in blocks(layer, groups))
    weights = sum(table(layer, groups).size for layer in layers)
    state = _FLOAT * (3 * max(policy.memory, 1) + 1)
    return {
        "multiply_adds": groups * sum(layer.weight.size for layer in layers),
        "other_operations": operations,
        "flash_bytes": _FLOAT * weights + _CODE_FOR_A_SUM * sums + _CODE_FOR_AN_OPERATION * operations,
        "ram_bytes": state + stack_bytes(policy),
        "stack_bytes": stack_bytes(policy),
    }


def stack_bytes(policy: Exportable) -> int:
    """With `FLAGS`. A layer takes all the registers, so any value may have to wait on the stack."""
    return _FLOAT * (_array_floats(policy) + _most_alive(policy.program)) + _SAVED_REGISTERS


def unoptimised_stack_bytes(policy: Exportable) -> int:
    """At -O0, where each value has a place of its own."""
    program = policy.program
    values = len(program.operations) + len(flat(program.inputs.values())) + len(flat(program.scores))
    return _FLOAT * (_array_floats(policy) + values) + _UNOPTIMISED_CALLS


def _array_floats(policy: Exportable) -> int:
    return sum(array_sizes(c_layers(policy), policy.groups).values())


def _most_alive(program: Program) -> int:
    """The most values that have been read or computed, and are still needed."""
    alive = {value for value in flat(program.outputs.values()) if isinstance(value, Symbol)}
    most = len(alive)
    for result, _, operands in reversed(program.operations):
        alive.discard(result)
        alive.update(operand for operand in operands if isinstance(operand, Symbol))
        most = max(most, len(alive))
    return most
