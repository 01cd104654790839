"""A network's layers as C, arranged for a processor with 32 floating-point registers."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverter_agents._export.exportable import Exportable

_SUMS = 24  # kept in registers at once
_TOGETHER = 4  # weights that are loaded at once
_ACTIVATIONS = {"Relu": "{prefix}_max({sum}, 0.0f)", "Tanh": "{prefix}_tanh({sum})", "Identity": "{sum}"}


class CLayer(NamedTuple):
    """It reads the arrays in `sources`, which gives their widths, and writes `target`.

    Each array is [width][groups]. `weight` has the columns of all sources, one source after the other.
    """

    sources: dict[str, int]
    target: str
    weight: np.ndarray
    bias: np.ndarray
    activation: str


def literal(value: float) -> str:
    single = np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0.0)
    return np.format_float_scientific(single, trim="0") + "f"


def c_layers(policy: Exportable) -> list[CLayer]:
    """From "features" to "scores". A shortcut becomes a second source of the last layer."""
    arrays = ["features", *(f"hidden{index}" for index in range(1, len(policy.layers))), "scores"]
    layers = [
        CLayer({arrays[index]: weight.shape[1]}, arrays[index + 1], weight, bias, policy.activations[index])
        for index, (weight, bias) in enumerate(policy.layers)
    ]
    last, shortcut = layers[-1], policy.program.shortcut
    if shortcut is not None and "features" in last.sources:
        layers[-1] = last._replace(weight=last.weight + shortcut)
    elif shortcut is not None:
        sources = last.sources | {"features": shortcut.shape[1]}
        layers[-1] = last._replace(sources=sources, weight=np.hstack([last.weight, shortcut]))
    return layers


def array_sizes(layers: Sequence[CLayer], groups: int) -> dict[str, int]:
    """In floats."""
    widths = layers[0].sources | {layer.target: len(layer.bias) for layer in layers}
    return {name: groups * width for name, width in widths.items()}


def table(layer: CLayer, groups: int) -> np.ndarray:
    """For each block of outputs: their biases, then their weights for each input in turn."""
    rows = np.column_stack([layer.bias, layer.weight])
    padded, size = np.pad(rows, ((0, -len(rows) % _TOGETHER), (0, 0))), _SUMS // groups
    return np.concatenate([padded[first : first + size].T.ravel() for first in range(0, len(rows), size)])


def blocks(layer: CLayer, groups: int) -> list[tuple[int, int]]:
    """The loops over its outputs: how many blocks each has, and how many outputs each of those."""
    whole, rest = divmod(len(layer.bias), _SUMS // groups)
    return [(count, size) for count, size in ((whole, _SUMS // groups), (1, rest)) if count and size]


def layer_source(name: str, layer: CLayer, groups: int, prefix: str) -> str:
    """A function that loads each weight only once, and uses it for all groups."""
    values = table(layer, groups).tolist()
    literals = textwrap.fill(", ".join(map(literal, values)), 100, break_on_hyphens=False)
    arguments = "".join(f"const float *{source}, " for source in layer.sources)
    loops = []
    for count, size in blocks(layer, groups):
        loops += [
            f"for (int block = 0; block < {count}; block++, out += {size * groups}) {{",
            *_indented(_block(layer, size, groups, prefix)),
            "}",
        ]
    body = "\n".join(_indented([f"const float *w = {name}_weights;", *loops]))
    return f"""\
/* Blocks of up to {_SUMS // groups} outputs: their biases, then their weights for each input in turn. */
static const float {name}_weights[{len(values)}] = {{
{textwrap.indent(literals, "    ")}
}};

{prefix.upper()}_APART static void {name}({arguments}float *out)
{{
{body}
}}
"""


def _block(layer: CLayer, size: int, groups: int, prefix: str) -> list[str]:
    """Sum s2_1 is that of the block's output 2, for group 1."""
    macro, each_group = prefix.upper(), range(groups)
    lines = [f"float {', '.join(f's{j}_{g} = w[{j}]' for g in each_group)};" for j in range(size)]
    lines.append(f"w += {size + -size % _TOGETHER};")

    products = [f"{macro}_TAKE_INPUTS(x, x0, x1, x2);" if groups == 3 else "const float x0 = *x++;"]
    for first in range(0, size, _TOGETHER):
        names = ", ".join(f"w{j}" for j in range(first, first + _TOGETHER))
        products.append(f"{macro}_TAKE_WEIGHTS(w, {names});")
        for j in range(first, first + _TOGETHER):
            sums = " ".join(f"s{j}_{g} += w{j} * x{g};" for g in each_group)
            products.append(sums if j < size else f"(void)w{j};")
    for source, width in layer.sources.items():
        loop = f"for (const float *x = {source}; x != {source} + {width * groups};) {{"
        lines += [loop, *_indented(products), "}"]

    for j in range(size):
        results = [_ACTIVATIONS[layer.activation].format(prefix=prefix, sum=f"s{j}_{g}") for g in each_group]
        lines.append(" ".join(f"out[{j * groups + g}] = {results[g]};" for g in each_group))
    return lines


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
