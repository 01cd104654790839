"""From a part's state to its outputs."""

import numpy as np

from inverter_gym._plant.layout import SAMPLE, SAMPLE_V_OUT
from inverter_gym._plant.network.layout import (
    OUTPUT_I2,
    OUTPUT_V_LOAD,
    OUTPUT_V_OUT,
    OUTPUTS,
    Part,
    Pointer,
    live_matrix,
)
from inverter_gym._plant.network.modes import block_legs
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import multiplier, pointer, store

_output_product = multiplier(OUTPUTS)


@inline
def outputs_of(part: Part, k: int) -> Pointer:
    return pointer(part.outputs, k * OUTPUTS)


@inline
def _update_outputs(part: Part) -> None:
    """On three wires the voltages are less their mean."""
    for k in range(part.legs):
        rows = pointer(live_matrix(part), part.rows + k * OUTPUTS)
        store(outputs_of(part, k), 0, _output_product(rows, part.stride, part.z, part.columns))
    if part.legs == 3 and part.three_wire:
        a, b, c = outputs_of(part, 0), outputs_of(part, 1), outputs_of(part, 2)
        for at in (OUTPUT_V_OUT, OUTPUT_V_LOAD):
            mean = (a[at] + b[at] + c[at]) * (1 / 3)
            a[at], b[at], c[at] = a[at] - mean, b[at] - mean, c[at] - mean


@inline
def publish(part: Part, phases: np.ndarray) -> None:
    """Bring the part's outputs and its own `phases` up to date."""
    _update_outputs(part)
    for k in range(part.legs):
        phase = phases[np.uint64(k)]
        phase.i1, phase.i2, phase.v_c = part.z[k], outputs_of(part, k)[OUTPUT_I2], part.z[part.inductors + k]


@helper
def sample(part: Part, samples: Pointer) -> None:
    """Write SAMPLE values for each of the part's phases, as `Tables.sample` does."""
    block_legs(part)
    _update_outputs(part)
    for k in range(part.legs):
        out, outputs = pointer(samples, k * SAMPLE), outputs_of(part, k)
        out[0], out[1], out[2] = part.z[k], outputs[OUTPUT_I2], part.z[part.inductors + k]
        out[SAMPLE_V_OUT] = outputs[OUTPUT_V_OUT]
