"""From the state to the observation and the truth."""

from typing import Any

import numpy as np

from inverter_gym._plant import layout
from inverter_gym._plant.episode import direction
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import loader, pack, store, to_single
from inverter_gym._support.records import Record
from inverter_gym._support.rng import STRIDE, mix, normal

_load_eight, _load_four = loader(8), loader(4)

Readings = tuple[float, float, float, float, float, float]  # i1, i2, v_c, v_out, v_load, u_dc


@inline
def _reference(p: Record, unit: Record, k: int) -> tuple[float, float]:
    """Phase k's, and its slope."""
    sin = unit.sin * p.phase_cos[k] + unit.cos * p.phase_sin[k]
    cos = unit.cos * p.phase_cos[k] - unit.sin * p.phase_sin[k]
    return unit.peak * sin, unit.slope * cos + unit.growth * sin


@inline
def note_error(p: Record, unit: Record, phase: Record, k: int, tracked: float) -> None:
    phase.error = tracked - _reference(p, unit, k)[0]


@inline
def note_truth(
    p: Record, unit: Record, phase: Record, k: int, v_out: float, r_load: float, truth: np.ndarray
) -> None:
    truth[3 * k], truth[3 * k + 1], truth[3 * k + 2] = phase.i1, phase.i2, phase.v_c
    truth[layout.TRUE_V_OUT + k], truth[layout.TRUE_V_REF + k] = v_out, _reference(p, unit, k)[0]
    truth[layout.TRUE_R_LOAD + k] = r_load


@inline
def link_noise(p: Record, unit: Record) -> float:
    """The phases share one sensor of the link."""
    return p.noise_voltage * normal(mix(unit.noise_stream), 0)


@inline
def midpoint_noise(p: Record, unit: Record) -> float:
    """And one of its midpoint."""
    return p.noise_voltage * normal(mix(unit.noise_stream), 1)


@inline
def with_noise(p: Record, unit: Record, k: int, readings: Readings, on_link: float) -> Readings:
    (i1, i2, v_c, v_out, v_load, u_dc), bits = readings, mix(unit.noise_stream + np.uint64(k + 1) * STRIDE)
    return (
        i1 + p.noise_current * normal(bits, 0),
        i2 + p.noise_current * normal(bits, 1),
        v_c + p.noise_voltage * normal(bits, 2),
        v_out + p.noise_voltage * normal(bits, 3),
        v_load + p.noise_voltage * normal(bits, 4),
        u_dc + on_link,
    )


@inline
def entries(
    p: Record, unit: Record, phase: Record, k: int, readings: Readings, on_grid: bool
) -> tuple[Any, Any]:
    """Phase k's block in SI units: eight lanes that are clipped, and four from the last action on."""
    (i1, i2, v_c, v_out, v_load, u_dc), (wanted, slope) = readings, _reference(p, unit, k)
    direct = pack((i1, i2, v_c, v_out, v_load, u_dc, wanted, slope))
    if on_grid:
        return direct, pack((phase.command, i2 - wanted, i1 - wanted, v_c - v_out - p.l2_nominal * slope))
    return direct, pack((phase.command, v_out - wanted, v_c - wanted, i1 - i2 - p.c_nominal * slope))


@inline
def observe(
    p: Record, unit: Record, phase: Record, k: int, readings: Readings, on_grid: bool, seen: np.ndarray
) -> None:
    """Write phase k's block of the observation. The entries of a missing sensor have a gain of zero."""
    direct, rest = entries(p, unit, phase, k, readings, on_grid)
    direct = to_single(direct) * _load_eight(p.gain, 0)
    store(seen, k * layout.BLOCK, direct.clip(-layout.OBSERVATION_BOUND, layout.OBSERVATION_BOUND))
    rest = to_single(rest) * _load_four(p.gain, layout.LAST_ACTION)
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
    omega = np.arctan2(unit.turn_sin, unit.turn_cos) / p.dt
    for at in range(len(offsets)):
        peak = unit.peak + unit.growth * min(offsets[at], p.ramp - unit.step * p.dt)
        turn = peak * complex(np.cos(omega * offsets[at]), np.sin(omega * offsets[at]))
        for k in range(3):
            phasor, out = turn * direction(p, unit, k), samples[at, k]
            out[layout.SAMPLE_V_REF], out[layout.SAMPLE_QUADRATURE] = phasor.imag, phasor.real
