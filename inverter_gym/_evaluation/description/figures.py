"""What follows from a circuit's nominal values, without simulating it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from inverter_gym._config.settings import Settings

_ANGLES, _HARMONICS = 72, 512  # in a cycle of the reference, and of the carrier
# The share of the most frequent switching that a search uses at least.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Figures:
    """In SI units. docs/your-inverter.md defines them. A figure that does not apply is None."""

    resonance: float | None
    shorted_resonance: float | None
    impedance: float | None
    modulation: float
    current_step: float
    saturated_current_step: float | None
    voltage_step: float | None
    current_ripple: float
    voltage_ripple: float | None
    pwm_switching: float
    direct_switching: tuple[float, float]
    rated_current: float | None = None
    grid_inductance: tuple[float, float] | None = None
    grid_resonance: tuple[float, float] | None = None
    grid_ripple: float | None = None


def figures_of(settings: Settings) -> Figures:
    circuit, saturation, on_grid = settings.circuit, settings.saturation, settings.grid is not None
    beyond = circuit.l2 + circuit.l_line + settings.grid_inductance[0]
    in_series = 0.0 if circuit.c else beyond  # with L1
    volt_seconds = circuit.u_dc * settings.dt
    left = saturation and saturation.share_at(settings.current_limit or saturation.current)
    widths = _pulse_widths(settings)
    # A pulse, and the gap after it, each last a period at least.
    most = settings.control_rate * float(np.minimum(widths, 1 - widths).mean()) / (settings.levels - 1)
    current_ripple, output_ripple = _ripple(settings, widths, beyond)

    def resonance(henries: float) -> float:
        """With so many between the capacitor and a short."""
        return math.sqrt(1 + circuit.l1 / henries) / circuit.ringing_period

    figures = Figures(
        resonance=resonance(math.inf) if circuit.c else None,
        shorted_resonance=resonance(beyond) if beyond and not on_grid else None,
        impedance=circuit.impedance if circuit.c else None,
        modulation=settings.reference.highest_peak / circuit.u_dc,
        current_step=volt_seconds / (circuit.l1 + in_series),
        saturated_current_step=volt_seconds / (left * circuit.l1 + in_series) if left else None,
        voltage_step=None if on_grid else settings.volt_step,
        current_ripple=current_ripple,
        voltage_ripple=None if on_grid else output_ripple,
        pwm_switching=settings.switching_budget,
        direct_switching=(_LEAST_SHARE * most, most),
    )
    if not on_grid:
        return figures
    weakest = circuit.l2 + circuit.l_line + settings.grid_inductance[1]
    return replace(
        figures,
        rated_current=settings.rated_current,
        grid_inductance=settings.grid_inductance,
        grid_resonance=(resonance(weakest), resonance(beyond)) if circuit.c else None,
        grid_ripple=output_ripple,
    )


def _pulse_widths(settings: Settings) -> np.ndarray:
    """The share of the time at the higher of two levels that gives the reference, over a cycle: (angles, 3).

    On three wires the duties are centred.
    """
    angles = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)[:, None] + np.radians(
        settings.reference.angles
    )
    duties = settings.reference.highest_peak / settings.circuit.u_dc * np.sin(angles)
    if settings.three_wire:
        duties -= (duties.max(axis=1, keepdims=True) + duties.min(axis=1, keepdims=True)) / 2
    duties = duties.clip(-1, 1)
    return (1 + duties) / 2 if settings.levels == 2 else np.where(duties < 0, 1 + duties, duties)


def _ripple(settings: Settings, widths: np.ndarray, beyond: float) -> tuple[float, float]:
    """Peak to peak at the cycle's worst angle, from the pulses' harmonics.

    Of i1, and of the unloaded output or of i2 into a grid, which lies `beyond` so many H from the capacitor.
    """
    circuit, orders = settings.circuit, np.arange(1, _HARMONICS + 1)
    height = circuit.u_link / (settings.levels - 1)
    legs = height * np.sin(np.pi * orders * widths[..., None]) / (np.pi * orders)
    if settings.three_wire:  # what the legs have in common drives no current
        legs -= legs.mean(axis=1, keepdims=True)
    s = 2j * np.pi * settings.carrier_frequency * orders
    to_node, to_grid = circuit.r1 + s * circuit.l1, circuit.r2 + circuit.r_line + s * beyond
    capacitor = s * circuit.c / (1 + s * circuit.c * circuit.r_c)  # an admittance
    if settings.grid is None:
        outputs = legs / (1 + to_node * capacitor)
        currents = outputs * capacitor
    else:
        outputs = legs / (to_node + to_grid + to_node * to_grid * capacitor)
        currents = outputs * (1 + to_grid * capacitor)

    def peak_to_peak(harmonics: np.ndarray) -> float:
        with_mean = np.insert(harmonics, 0, 0.0, axis=-1)
        return float(np.ptp(np.fft.irfft(with_mean, norm="forward"), axis=-1).max())

    return peak_to_peak(currents), peak_to_peak(outputs)
