"""Features and a ReLU network for a batch, with one vector lane for each sample."""

from typing import Any

import numpy as np

from inverter_agents._features.formulas import MEASUREMENTS, TRACKED_MEMORY, instant, tracked
from inverter_agents._programs.network import forward
from inverter_gym._internal import LANES, helper, inline, kernel, load, store


@inline
def _row(buffer: np.ndarray, index: int) -> Any:
    return load(buffer, index * LANES)


@helper
def _features(constants: np.ndarray, stateful: bool, inputs: np.ndarray, out: np.ndarray) -> None:
    """`inputs` holds the measurements and then the memory, which is updated."""
    x = inputs
    measured = (
        _row(x, 0),
        _row(x, 1),
        _row(x, 2),
        _row(x, 3),
        _row(x, 4),
        _row(x, 5),
        _row(x, 6),
        _row(x, 7),
        _row(x, 8),
    )
    if stateful:
        x = inputs[MEASUREMENTS:]
        early = (_row(x, 0), _row(x, 1), _row(x, 2), _row(x, 3), _row(x, 4), _row(x, 5))
        late = (_row(x, 6), _row(x, 7), _row(x, 8), _row(x, 9), _row(x, 10))
        features, memory = tracked(constants, measured, early + late)
        for index in range(len(features)):
            store(out, index * LANES, features[index])
        for index in range(TRACKED_MEMORY):
            store(x, index * LANES, memory[index])
    else:
        plain = instant(constants, measured, ())[0]
        for index in range(len(plain)):
            store(out, index * LANES, plain[index])


@kernel("the learned policies' network")
def predict(
    constants: np.ndarray,
    weights: np.ndarray,
    widths: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    previous: np.ndarray,
    memories: np.ndarray,
    buffers: np.ndarray,
    actions: np.ndarray,
) -> None:
    """`widths` counts the features and each layer's padded outputs. `buffers` (3, rows, LANES) is zeros."""
    inputs, remembered = buffers[2], previous.shape[1]
    for first in range(0, len(blocks), LANES):
        count = min(LANES, len(blocks) - first)
        for sample in range(count):
            row = np.uint64(first + sample)
            for index in range(MEASUREMENTS):
                inputs[index, sample] = blocks[row, index] * units[index]
            for index in range(remembered):
                inputs[MEASUREMENTS + index, sample] = previous[row, index]
        _features(constants, remembered > 0, inputs, buffers[0])

        scores = buffers[forward(weights, widths, buffers)]
        for sample in range(count):
            row = np.uint64(first + sample)
            upper, lower, off = scores[0, sample], scores[1, sample], scores[2, sample]
            actions[row] = max(2 * (off > max(upper, lower)), 1 * (lower > upper))
            for index in range(remembered):
                memories[row, index] = inputs[MEASUREMENTS + index, sample]
