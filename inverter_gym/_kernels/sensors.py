"""From the state to the observation and the truth."""

from typing import Any

import numpy as np

from inverter_gym._kernels import layout
from inverter_gym._kernels.diodes import bridge_polarity
from inverter_gym._kernels.episode import link_voltage
from inverter_gym._kernels.jit import helper, inline
from inverter_gym._kernels.lanes import LANES, load, store
from inverter_gym._kernels.layout import Record
from inverter_gym._kernels.rng import STRIDE, mix, normal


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
    if noisy:
        u_dc += p.noise_voltage * normal(mix(unit.noise_stream), 0)
    for k in range(3):
        phase, network = phases[k], networks[np.uint64(k * p.bank_stride)]
        i1, i2, v_c = phase.i1, phase.i2, phase.v_c
        drive = v_c - network.r_series * i2
        if not plain and p.c_rectifier > 0.0:
            polarity = bridge_polarity(i2, v_c, phase.v_rectifier)
            drive = (drive - polarity * phase.v_rectifier) * abs(polarity)
        di2 = drive * network.inv_l
        v_out = v_c - network.l2 * di2
        v_load = v_out - p.l_line * di2 - p.r_line * i2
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
        at = k * layout.BLOCK
        i_c_error, command = i1 - i2 - p.c_nominal * dv_ref, phase.command
        seen[at + layout.I1], seen[at + layout.I2], seen[at + layout.V_C] = i1, i2, v_c
        seen[at + layout.V_OUT], seen[at + layout.V_LOAD], seen[at + layout.U_DC] = v_out, v_load, u_dc
        seen[at + layout.V_REF], seen[at + layout.DV_REF], seen[at + layout.LAST_ACTION] = (
            v_ref,
            dv_ref,
            command,
        )
        seen[at + layout.FIRST_ERROR] = v_out - v_ref
        seen[at + layout.FIRST_ERROR + 1] = v_c - v_ref
        seen[at + layout.FIRST_ERROR + 2] = i_c_error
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
    """Write the observations (n, 36), still in SI units, and the truths (n, 21 or 0)."""
    if p.noisy or p.c_rectifier > 0.0 or truths.shape[1]:
        for n in range(len(units)):
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], False)
    else:
        for n in range(len(units)):
            _measure_one(p, units[n], phases[n], networks[n], observations[n], truths[n], True)


@inline
def _scaled(p: Record, observations: np.ndarray, row: int, entry: int) -> Any:
    """One formula serves all entries: those that are not squashed have a knee of zero."""
    value = load(observations, row + entry) * load(p.gain, entry)
    squashed = value / (1.0 + load(p.knee, entry) * abs(value))
    return squashed.clip(-layout.OBSERVATION_BOUND, layout.OBSERVATION_BOUND)


@helper
def scale(p: Record, observations: np.ndarray) -> None:
    """Scale, squash and clip in place, four observations to nine vectors."""
    grouped = len(observations) - len(observations) % layout.SCALED_TOGETHER
    for n in range(0, grouped, layout.SCALED_TOGETHER):
        row = n * layout.OBSERVATION
        for entry in range(0, layout.SCALED_TOGETHER * layout.OBSERVATION, LANES):
            store(observations, row + entry, _scaled(p, observations, row, entry))
    for n in range(grouped, len(observations)):  # the last vector overlaps, so read all before writing
        row, last = n * layout.OBSERVATION, layout.OBSERVATION - LANES
        parts = (
            _scaled(p, observations, row, 0),
            _scaled(p, observations, row, LANES),
            _scaled(p, observations, row, last),
        )
        store(observations, row, parts[0])
        store(observations, row + LANES, parts[1])
        store(observations, row + last, parts[2])
