"""A network's layers as C, arranged for a processor with 32 floating-point registers."""

import math
import textwrap

import numpy as np

from inverter_agents._programs.network import Layer

_SUMS = 24  # kept in registers at once


def literal(value: float) -> str:
    single = np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0.0)
    return np.format_float_scientific(single, trim="0") + "f"


def blocks(outputs: int, groups: int) -> tuple[int, int]:
    """How many blocks a layer's outputs are summed in, and how many outputs each has."""
    count = math.ceil(outputs / (_SUMS // groups))
    return count, math.ceil(outputs / count)


def layer_source(name: str, layer: Layer, groups: int, rectify: str) -> str:
    """A function from x[inputs][groups] to out[padded outputs][groups]. It loads each weight only once.

    `rectify` is a format for the activation.
    """
    weight, bias = layer
    count, size = blocks(len(bias), groups)
    rows = np.pad(np.column_stack([bias, weight]), ((0, count * size - len(bias)), (0, 0)))
    values = rows.reshape(count, size, -1).transpose(0, 2, 1).ravel().tolist()
    table = textwrap.fill(", ".join(map(literal, values)), 100, break_on_hyphens=False)

    def lines(form: str, depth: int) -> str:
        each = (
            " ".join(form.format(s=f"s{j}_{g}", j=j, g=g, at=j * groups + g) for g in range(groups))
            for j in range(size)
        )
        return textwrap.indent("\n".join(each), "    " * depth)

    return f"""\
/* For each block of {size} outputs: their biases, then their weights for each input in turn. */
static const float {name}_weights[{len(values)}] = {{
{textwrap.indent(table, "    ")}
}};

static void {name}(const float *inputs, float *out)
{{
    const float *w = {name}_weights;
    for (int block = 0; block < {count}; block++, out += {size * groups}) {{
{lines("float {s} = w[{j}];", 2)}
        w += {size};
        for (const float *x = inputs; x != inputs + {weight.shape[1] * groups}; x += {groups}, w += {size}) {{
{lines("{s} += w[{j}] * x[{g}];", 3)}
        }}
{lines("out[{at}] = " + rectify.format("{s}") + ";", 2)}
    }}
}}
"""
