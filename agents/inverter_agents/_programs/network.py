"""A ReLU network, compiled, with one vector lane for each sample."""

import numpy as np

from inverter_gym._internal import LANES, inline, load, maximum, store

OUTPUT_GROUP = 4  # layers are padded to a multiple of this many outputs, which are summed side by side

Layer = tuple[np.ndarray, np.ndarray]  # weight (outputs, inputs) and bias (outputs,)


def pack_layers(layers: list[Layer]) -> tuple[np.ndarray, np.ndarray]:
    """The weights in the order that the kernel reads them, and the padded widths."""
    widths, parts = [layers[0][0].shape[1]], []
    for weight, bias in layers:
        padded = np.zeros((len(bias) + -len(bias) % OUTPUT_GROUP, 1 + widths[-1]), np.float32)
        padded[: len(bias), : 1 + weight.shape[1]] = np.column_stack([bias, weight])
        parts.append(padded.reshape(-1, OUTPUT_GROUP, padded.shape[1]).transpose(0, 2, 1).ravel())
        widths.append(len(padded))
    return np.concatenate(parts), np.array(widths)


@inline
def _layer(
    weights: np.ndarray,
    at: np.uint64,
    inputs: int,
    outputs: int,
    floor: float,
    x: np.ndarray,
    out: np.ndarray,
) -> np.uint64:
    """Weights come in groups of four outputs: their biases, then their weights for each input in turn."""
    one, two, three, group = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(OUTPUT_GROUP)
    zero = 0.0 * load(x, 0)
    for first in range(0, outputs, OUTPUT_GROUP):
        a, b, c, d = (
            zero + weights[at],
            zero + weights[at + one],
            zero + weights[at + two],
            zero + weights[at + three],
        )
        at += group
        for index in range(inputs):
            value = load(x, index * LANES)
            a, b = a + weights[at] * value, b + weights[at + one] * value
            c, d = c + weights[at + two] * value, d + weights[at + three] * value
            at += group
        store(out, first * LANES, maximum(a, floor))
        store(out, (first + 1) * LANES, maximum(b, floor))
        store(out, (first + 2) * LANES, maximum(c, floor))
        store(out, (first + 3) * LANES, maximum(d, floor))
    return at


@inline
def forward(weights: np.ndarray, widths: np.ndarray, buffers: np.ndarray) -> int:
    """From the features in buffers[0] to the scores. Returns which of the first two buffers has those."""
    at, layers = np.uint64(0), len(widths) - 1
    for layer in range(layers):
        floor = 0.0 if layer < layers - 1 else -np.inf
        x, out = buffers[layer & 1], buffers[1 - (layer & 1)]
        at = _layer(weights, at, widths[layer], widths[layer + 1], floor, x, out)
    return layers & 1
