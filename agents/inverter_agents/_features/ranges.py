"""The circuits that `universal` is trained across, in terms that do not depend on their size.

Its files hold these names, so they stay. `product_range.py` is the like for the scaling policies.
"""

import math

from inverter_gym.control import Nominal

RESONANCE, MODULATION, STEPS = "period / sqrt(L1 C)", "peak / u_dc", "periods in a cycle"
L2, LINE, NOISE, DELAY = "L2 / L1", "L_line / L1", "voltage noise / (u_dc period² / L1 C)", "delay in periods"
DEAD_TIME = "dead time in periods"

RANGES = {
    "four-wire": {
        RESONANCE: (0.045, 0.16),
        MODULATION: (0.35, 0.7),
        STEPS: (250.0, 1000.0),
        L2: (0.0, 0.5),
        LINE: (0.0, 0.3),
        NOISE: (0.0, 0.45),
        DELAY: (0.0, 1.0),
        DEAD_TIME: (0.0, 0.06),
    },
    "three-wire": {
        RESONANCE: (0.06, 0.18),
        MODULATION: (0.45, 0.95),
        STEPS: (300.0, 1200.0),
        L2: (0.0, 0.0),
        LINE: (0.0, 0.08),
        NOISE: (0.0, 0.6),
        DELAY: (0.0, 1.0),
        DEAD_TIME: (0.0, 0.06),
    },
}


def outside(ranges: dict[str, list[float]], nominal: Nominal) -> str:
    """How a circuit lies outside these ranges, in words; empty if it does not."""
    circuit, radians = nominal.circuit, nominal.dt / math.sqrt(nominal.circuit.l1 * nominal.circuit.c)
    values = {
        RESONANCE: radians,
        MODULATION: nominal.reference.peak / circuit.u_dc,
        STEPS: nominal.control_rate / nominal.reference.frequency,
        L2: circuit.l2 / circuit.l1,
        LINE: circuit.l_line / circuit.l1,
        NOISE: nominal.noise.voltage / (circuit.u_dc * radians**2),
        DELAY: nominal.delay / nominal.dt,
        DEAD_TIME: nominal.dead_time / nominal.dt,
    }
    return "; ".join(
        f"{name} is {values[name]:.3g}, not {low:g} to {high:g}"
        for name, (low, high) in ranges.items()
        if not low * (1 - 1e-6) <= values[name] <= high * (1 + 1e-6)
    )
