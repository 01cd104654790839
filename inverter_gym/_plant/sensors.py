"""From the state to the observation and the truth."""

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._plant.episode import link_voltage, reference_phasor
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import loader, pack, store, to_single
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE, mix, normal

_load_eight, _load_four = loader(8), loader(4)


@inline
def sense_link(p: Record, unit: Record, plain: bool) -> float:
    u_dc = link_voltage(p, unit, 0.0)
    return u_dc if plain or not p.noisy else u_dc + p.noise_voltage * normal(mix(unit.noise_stream), 0)


@inline
def sense(
    p: Record,
    unit: Record,
    phase: Record,
    k: int,
    values: tuple[float, float, float, float],
    seen: np.ndarray,
    truth: np.ndarray,
    plain: bool,
) -> None:
    """Write phase k's part of the observation and of the truth. `plain` rules out noise and the truth.

    `values` are v_out, v_load, what `sense_link` gave, and the load's resistance.
    """
    (v_out, v_load, u_dc, r_load), i1, i2, v_c = values, phase.i1, phase.i2, phase.v_c
    v_ref = unit.peak * (unit.sin * p.phase_cos[k] + unit.cos * p.phase_sin[k])
    dv_ref = unit.slope * (unit.cos * p.phase_cos[k] - unit.sin * p.phase_sin[k])
    phase.error = v_out - v_ref
    if not plain and len(truth):
        truth[3 * k], truth[3 * k + 1], truth[3 * k + 2] = i1, i2, v_c
        truth[layout.TRUE_V_OUT + k], truth[layout.TRUE_V_REF + k] = v_out, v_ref
        truth[layout.TRUE_R_LOAD + k] = r_load
    if not plain and p.noisy:
        bits = mix(unit.noise_stream + np.uint64(k + 1) * STRIDE)
        i1 += p.noise_current * normal(bits, 0)
        i2 += p.noise_current * normal(bits, 1)
        v_c += p.noise_voltage * normal(bits, 2)
        v_out += p.noise_voltage * normal(bits, 3)
        v_load += p.noise_voltage * normal(bits, 4)
    direct = to_single(pack((i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref))) * _load_eight(p.gain, 0)
    store(seen, k * layout.BLOCK, direct.clip(-layout.OBSERVATION_BOUND, layout.OBSERVATION_BOUND))
    rest = to_single(pack((phase.command, v_out - v_ref, v_c - v_ref, i1 - i2 - p.c_nominal * dv_ref)))
    rest = rest * _load_four(p.gain, layout.LAST_ACTION)
    knee = _load_four(p.knee, layout.LAST_ACTION)  # zero where nothing is squashed
    store(seen, k * layout.BLOCK + layout.LAST_ACTION, rest / (1.0 + knee * abs(rest)))


@inline
def finish_truth(p: Record, unit: Record, phases: np.ndarray, truth: np.ndarray) -> None:
    if len(truth):
        a, b, c = phases[0], phases[1], phases[2]
        truth[layout.TRUE_TIME] = unit.step * p.dt
        truth[layout.TRUE_PEAK_CURRENT] = max(a.peak_current, b.peak_current, c.peak_current)
        truth[layout.TRUE_TURN_ONS] = a.turn_ons + b.turn_ons + c.turn_ons


@inline
def sample_reference(p: Record, unit: Record, offsets: np.ndarray, samples: np.ndarray) -> None:
    """Write the reference at `offsets` s after the present instant to `samples` (offsets, 3, SAMPLE)."""
    omega = unit.slope / unit.peak if unit.peak else 0.0
    for at in range(len(offsets)):
        turn = complex(np.cos(omega * offsets[at]), np.sin(omega * offsets[at]))
        for k in range(3):
            phasor, out = turn * reference_phasor(p, unit, k), samples[at, k]
            out[layout.SAMPLE_V_REF], out[layout.SAMPLE_QUADRATURE] = phasor.imag, phasor.real
