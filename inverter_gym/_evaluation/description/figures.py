"""What follows from a circuit's nominal values, without simulating it."""

import math
from dataclasses import dataclass

import numpy as np

from inverter_gym._config.settings import Settings

_ANGLES, _HARMONICS = 72, 512  # in a cycle of the reference, and of the carrier
# The share of the most frequent switching that a search uses at least.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Figures:
    """In SI units. docs/your-inverter.md defines them. A figure that does not apply is None."""

    resonance: float
    shorted_resonance: float | None
    impedance: float
    modulation: float
    current_step: float
    saturated_current_step: float | None
    voltage_step: float
    current_ripple: float
    voltage_ripple: float
    pwm_switching: float
    direct_switching: tuple[float, float]


def figures_of(settings: Settings) -> Figures:
    circuit, saturation = settings.circuit, settings.saturation
    resonance = 1 / circuit.ringing_period
    beyond = circuit.l2 + circuit.l_line
    current_step = settings.ampere_step
    left = saturation and saturation.share_at(settings.current_limit or saturation.current)
    duties = _duties(settings)
    # A leg whose mean is d can turn each switch on at most (1 - |d|) / 2 times in a period.
    most = settings.control_rate * float(1 - np.abs(duties).mean()) / 2
    current_ripple, voltage_ripple = _ripple(settings, duties)
    return Figures(
        resonance=resonance,
        shorted_resonance=resonance * math.sqrt(1 + circuit.l1 / beyond) if beyond else None,
        impedance=circuit.impedance,
        modulation=settings.reference.highest_peak / circuit.u_dc,
        current_step=current_step,
        saturated_current_step=current_step / left if left else None,
        voltage_step=current_step * settings.dt / circuit.c,
        current_ripple=current_ripple,
        voltage_ripple=voltage_ripple,
        pwm_switching=settings.carrier_frequency,
        direct_switching=(_LEAST_SHARE * most, most),
    )


def _duties(settings: Settings) -> np.ndarray:
    """Those that give the reference, over a cycle, shape (angles, 3). On three wires they are centred."""
    angles = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)[:, None] + np.radians(
        settings.reference.angles
    )
    duties = settings.reference.highest_peak / settings.circuit.u_dc * np.sin(angles)
    if settings.three_wire:
        duties -= (duties.max(axis=1, keepdims=True) + duties.min(axis=1, keepdims=True)) / 2
    return duties.clip(-1, 1)


def _ripple(settings: Settings, duties: np.ndarray) -> tuple[float, float]:
    """Of i1 and the unloaded output, peak to peak at the cycle's worst angle, from the pulses' harmonics."""
    circuit, orders = settings.circuit, np.arange(1, _HARMONICS + 1)
    legs = 2 * circuit.u_dc * np.sin(np.pi * orders * (1 + duties[..., None]) / 2) / (np.pi * orders)
    if settings.three_wire:  # what the legs have in common drives no current
        legs -= legs.mean(axis=1, keepdims=True)
    s = 2j * np.pi * settings.carrier_frequency * orders
    capacitor = circuit.r_c + 1 / (s * circuit.c)
    currents = legs / (circuit.r1 + s * circuit.l1 + capacitor)

    def peak_to_peak(harmonics: np.ndarray) -> float:
        with_mean = np.insert(harmonics, 0, 0.0, axis=-1)
        return float(np.ptp(np.fft.irfft(with_mean, norm="forward"), axis=-1).max())

    return peak_to_peak(currents), peak_to_peak(currents * capacitor)
