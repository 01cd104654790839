"""Where a rectifier's capacitor settles."""

import numpy as np

from inverter_gym._support.jit import inline


@inline
def steady_charge(peak: float, six_pulse: bool, reactance: float, r_series: float, ohms: float) -> float:
    """About the voltage at which the sine's caps drive as much charge through the line as the load takes.

    `peak` is a phase's; the reactance and `r_series` are in each line, and `ohms` behind the bridge.
    """
    pulses, lines = (6.0, 2.0) if six_pulse else (2.0, 1.0)
    # The square of half the angle for which the sine is above that voltage, were either alone in the line.
    inductive = np.sqrt(16.0 * np.pi * lines * reactance / (9.0 * pulses * ohms))
    resistive = (3.0 * np.pi * lines * r_series / (pulses * ohms)) ** (2 / 3)
    mean = pulses / np.pi * np.sin(np.pi / pulses) / (1.0 + lines * (r_series + reactance) / ohms)
    return peak * (np.sqrt(3.0) if six_pulse else 1.0) * max(1.0 - 0.5 * np.hypot(inductive, resistive), mean)
