"""The exact state between control instants."""

import numpy as np

from inverter_gym._plant import gates
from inverter_gym._plant.episode import link_voltage
from inverter_gym._plant.layout import SAMPLE_V_OUT
from inverter_gym._plant.lcl.circuit import outputs
from inverter_gym._plant.lcl.period import drive
from inverter_gym._plant.sensors import sample_reference
from inverter_gym._support.jit import kernel


@kernel("the evaluation")
def sample(
    params: np.ndarray,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    maps: np.ndarray,
    queues: np.ndarray,
    commands: np.ndarray,
    usual: np.ndarray,
    after_step: np.ndarray,
    samples: np.ndarray,
) -> None:
    """As `Tables.sample`, but it spoils `phases`."""
    p = params[0]
    for n in range(len(units)):
        offsets = after_step if units[n].load_changed == units[n].step else usual
        u_dc = link_voltage(p, units[n], 0.5)
        sample_reference(p, units[n], offsets, samples[n])
        for k in range(3):
            phase, network, own = phases[n, k], networks[n, k * p.bank_stride], maps[n, k * p.bank_stride]
            older, newer = gates.due(queues[n], k, commands[n, k])
            index, gate, left, now = 0, 0.0, 0.0, 0.0
            for at in range(len(offsets)):
                while now < offsets[at]:
                    while left <= 0.0 and index < gates.PIECES:
                        gate, left = gates.piece(p, older, newer, index)
                        index += 1
                    if left <= 0.0:  # only rounding is left of the period
                        break
                    span = min(left, offsets[at] - now)
                    drive(p, phase, network, own, u_dc, gate, span)
                    now, left = now + span if span == left else offsets[at], left - span
                out = samples[n, at, k]
                out[0], out[1], out[2] = phase.i1, phase.i2, phase.v_c
                out[SAMPLE_V_OUT] = outputs(p, phase, network, p.c_rectifier > 0.0)[0]
