"""Repetitive control: what was missing half a cycle ago is added now, turned over.

So it learns every odd harmonic below its cutoff, and no DC. A low-pass without phase shift keeps it stable.
"""

import math

import numpy as np

from inverter_gym._internal import checks, inline, kernel, layout, record, record_type
from inverter_gym.control import Measurements, Nominal, UnsupportedCircuit

_MAX_HALF_CYCLE = 10_000  # control periods
_TAP_DEVIATIONS = 3  # how far the low-pass reaches to each side
_LEAST_DEVIATION = 0.3  # of a period. A narrower low-pass could fall between two samples
# Of the rail: the most of an error that it learns from, and the most that it adds. Faults would wind it up.
_ERROR_CLIP, _CORRECTION_CLIP = 0.03, 0.15

_PARAMS = record_type("gain lead_rest error_clip correction_clip", "lead_steps newest_age")


class Repeater:
    """Its memory for each phase is a ring of `size` values, one for each control period.

    Args:
        gain: the share of an error that it learns in each half cycle.
        lead: by how many s it corrects earlier than it saw the error, as the loop answers late.
        cutoff: in Hz, where its Gaussian low-pass halves the power.
    """

    def __init__(self, nominal: Nominal, gain: float, lead: float, cutoff: float) -> None:
        if any(frequency != nominal.reference.frequency for _, _, frequency in nominal.reference.steps):
            raise UnsupportedCircuit("repetitive control needs a reference whose frequency does not change")
        half_cycle = 0.5 * nominal.control_rate / nominal.reference.frequency
        deviation = max(
            math.sqrt(math.log(2)) * nominal.control_rate / (2 * math.pi * cutoff), _LEAST_DEVIATION
        )
        reach, lead_periods = _TAP_DEVIATIONS * deviation, lead * nominal.control_rate
        checks.number("for repetitive control, the periods in half a cycle", half_cycle, 0, _MAX_HALF_CYCLE)
        if lead_periods + reach + 2 > half_cycle:
            raise ValueError(
                f"a repetitive_lead of {lead:g} s and a repetitive_cutoff of {cutoff:g} Hz do not fit into "
                "half a cycle; shorten the first or raise the second"
            )
        ages = np.arange(math.ceil(half_cycle - reach), math.floor(half_cycle + reach) + 1)
        taps = np.exp(-0.5 * ((ages - half_cycle) / deviation) ** 2)
        self.size, self._taps, rail = int(ages[-1]) + 1, taps / taps.sum(), nominal.circuit.u_dc
        self._params = record(
            _PARAMS,
            gain=gain,
            lead_steps=math.floor(lead_periods),
            lead_rest=lead_periods % 1,
            newest_age=ages[0],
            error_clip=_ERROR_CLIP * rail,
            correction_clip=_CORRECTION_CLIP * rail,
        )

    def corrections(self, measured: Measurements, steps: np.ndarray, rings: np.ndarray) -> np.ndarray:
        """In V, of shape (n, 3) like the count of `steps` so far. It brings `rings` up to date."""
        found = np.empty(steps.shape)
        _repeat(self._params, self._taps, measured.units, measured.blocks, steps, rings, found)
        return found


@inline
def _clipped(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@kernel("pr-pwm's repetitive control")
def _repeat(
    params: np.ndarray,
    taps: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    steps: np.ndarray,
    rings: np.ndarray,
    corrections: np.ndarray,
) -> None:
    p, size = params[0], rings.shape[2]
    for n in range(len(blocks)):
        for k in range(3):
            seen, ring, now = blocks[n, k], rings[n, k], steps[n, k]
            earlier = 0.0
            for tap in range(len(taps)):
                earlier += taps[tap] * ring[(now - p.newest_age - tap) % size]
            corrections[n, k] = ring[now % size] = _clipped(-earlier, p.correction_clip)

            error = seen[layout.V_REF] * units[layout.V_REF] - seen[layout.V_OUT] * units[layout.V_OUT]
            lesson = p.gain * _clipped(error, p.error_clip)
            ring[(now - p.lead_steps) % size] += (1.0 - p.lead_rest) * lesson
            ring[(now - p.lead_steps - 1) % size] += p.lead_rest * lesson
