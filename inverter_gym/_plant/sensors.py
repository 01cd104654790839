"""From the state to the observation and the truth."""

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._plant.episode import link_voltage
from inverter_gym._plant.lcl.circuit import outputs
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import loader, pack, store, to_single
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE, mix, normal

load_block = loader(layout.BLOCK)


@inline
def _measure_one(
    p: Record,
    unit: Record,
    phases: np.ndarray,
    networks: np.ndarray,
    seen: np.ndarray,
    truth: np.ndarray,
    plain: bool,
) -> None:
    """`plain` rules out noise, the bridge and the truth, which the compiler then drops from the loop."""
    noisy = not plain and p.noisy != 0
    u_dc = link_voltage(p, unit, 0.0)
    gain, knee = load_block(p.gain, 0), load_block(p.knee, 0)
    if noisy:
        u_dc += p.noise_voltage * normal(mix(unit.noise_stream), 0)
    for k in range(3):
        phase, network = phases[k], networks[np.uint64(k * p.bank_stride)]
        i1, i2, v_c = phase.i1, phase.i2, phase.v_c
        v_out, v_load = outputs(p, phase, network, not plain and p.c_rectifier > 0.0)
        v_ref = unit.peak * (unit.sin * p.phase_cos[k] + unit.cos * p.phase_sin[k])
        dv_ref = unit.slope * (unit.cos * p.phase_cos[k] - unit.sin * p.phase_sin[k])
        phase.error = v_out - v_ref
        if not plain and len(truth):
            truth[3 * k], truth[3 * k + 1], truth[3 * k + 2] = i1, i2, v_c
            truth[layout.TRUE_V_OUT + k], truth[layout.TRUE_V_REF + k] = v_out, v_ref
            truth[layout.TRUE_R_LOAD + k] = network.r_load
        if noisy:
            bits = mix(unit.noise_stream + np.uint64(k + 1) * STRIDE)
            i1 += p.noise_current * normal(bits, 0)
            i2 += p.noise_current * normal(bits, 1)
            v_c += p.noise_voltage * normal(bits, 2)
            v_out += p.noise_voltage * normal(bits, 3)
            v_load += p.noise_voltage * normal(bits, 4)
        errors = (v_out - v_ref, v_c - v_ref, i1 - i2 - p.c_nominal * dv_ref)
        block = pack((i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref, phase.command) + errors)  # noqa: RUF005
        block = to_single(block) * gain
        block = block / (1.0 + knee * abs(block))  # entries that are not squashed have a knee of zero
        store(seen, k * layout.BLOCK, block.clip(-layout.OBSERVATION_BOUND, layout.OBSERVATION_BOUND))
    if not plain and len(truth):
        a, b, c = phases[0], phases[1], phases[2]
        truth[layout.TRUE_TIME] = unit.step * p.dt
        truth[layout.TRUE_PEAK_CURRENT] = max(a.peak_current, b.peak_current, c.peak_current)
        truth[layout.TRUE_TURN_ONS] = a.turn_ons + b.turn_ons + c.turn_ons


@helper
def measure(
    p: Record,
    units: np.ndarray,
    phases: np.ndarray,
    networks: np.ndarray,
    observations: np.ndarray,
    truths: np.ndarray,
) -> None:
    """Write the observations (n, 36) and the truths (n, 21 or 0)."""
    if p.noisy or p.c_rectifier > 0.0 or truths.shape[1]:
        for n in range(len(units)):
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], False)
    else:
        for n in range(len(units)):
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], True)


@inline
def sample_reference(p: Record, unit: Record, offsets: np.ndarray, samples: np.ndarray) -> None:
    """Write the reference at `offsets` s after the present instant to `samples` (offsets, 3, SAMPLE)."""
    omega = unit.slope / unit.peak if unit.peak else 0.0
    for at in range(len(offsets)):
        turn = (
            unit.peak
            * complex(unit.cos, unit.sin)
            * complex(np.cos(omega * offsets[at]), np.sin(omega * offsets[at]))
        )
        for k in range(3):
            phasor = turn * complex(p.phase_cos[k], p.phase_sin[k])
            samples[at, k, layout.SAMPLE_V_REF], samples[at, k, layout.SAMPLE_QUADRATURE] = (
                phasor.imag,
                phasor.real,
            )
