"""One phase's equations, switching conditions and outputs.

L1 di1/dt = u − v_c                     (di1/dt = 0 while the leg is blocked)
L  di2/dt = v_c − R i2 − s v_rectifier  (s is the bridge's polarity, 0 without a bridge)
C  dv_c/dt = i1 − i2
"""

from typing import Any

import numpy as np

from inverter_gym._plant.bridge import steady_charge
from inverter_gym._support.jit import inline
from inverter_gym._support.records import Record

State = tuple[float, float, float, float]  # i1, i2, v_c, v_rectifier
# 1/L1 (0 if blocked), 1/L (0 if open), R, 1/C, s, 1/C_rectifier, and that capacitor's decay rate
Mode = tuple[float, float, float, float, float, float, float]

INVERSE = 1.0 / np.arange(1, 64)
_EVENT_RADIANS = 0.35  # of the resonance: short enough for a guard to turn at most once
_JUST_PAST = 1e-12


# Equations


@inline
def slope(mode: Mode, x: State, u: float) -> State:
    inv_l1, inv_l, r, inv_c, s, inv_c_rectifier, leak = mode
    return (
        inv_l1 * (u - x[2]),
        inv_l * (x[2] - r * x[1] - s * x[3]),
        inv_c * (x[0] - x[1]),
        inv_c_rectifier * s * x[1] - leak * x[3],
    )


@inline
def series(mode: Any, x: Any, u: Any, span: Any, terms: int) -> Any:
    """The change of x over `span` without a bridge: `slope`, nested by Horner's rule. It takes lanes too."""
    to_i1, to_i2, decay, to_v_c = mode[0] * span, mode[1] * span, mode[1] * mode[2] * span, mode[3] * span
    i1, i2, v_c = x[0], x[1], x[2]
    for order in range(terms, 1, -1):
        share = INVERSE[np.uint64(order - 1)]
        i1, i2, v_c = (
            x[0] + (share * to_i1) * (u - v_c),
            (x[1] + (share * to_i2) * v_c) - (share * decay) * i2,
            x[2] + (share * to_v_c) * (i1 - i2),
        )
    return to_i1 * (u - v_c), to_i2 * v_c - decay * i2, to_v_c * (i1 - i2), 0.0


@inline
def resonance(inv_l1: float, inv_l: float, inv_c: float) -> float:
    """The filter's undamped resonance in rad/s. With R/L added it bounds the eigenvalues."""
    return np.sqrt((inv_l1 + inv_l) * inv_c)


@inline
def set_load(p: Record, network: Record, ohms: float) -> None:
    """Put `ohms` at the end of the line, or behind the bridge if there is one."""
    inv_l = 1.0 / (network.l2 + p.l_line + p.l_load)
    network.r_load, network.inv_l, network.r_series, network.leak = ohms, inv_l, p.r_line, 0.0
    if p.c_rectifier > 0.0:
        network.leak = network.inv_c_rectifier / ohms
    elif ohms == np.inf:
        network.inv_l = 0.0
    else:
        network.r_series += ohms
    omega = resonance(network.inv_l1, inv_l, network.inv_c) + np.sqrt(inv_l * network.inv_c_rectifier)
    network.event_span = _EVENT_RADIANS / omega
    network.rate = omega + network.r_series * network.inv_l + network.leak


@inline
def plain_mode(network: Record, conducting: bool) -> Mode:
    """The mode of a phase without a bridge, whose leg conducts or is blocked."""
    inv_l1 = network.inv_l1 if conducting else 0.0
    return inv_l1, network.inv_l, network.r_series, network.inv_c, 0.0, 0.0, 0.0


@inline
def mode_of(network: Record, leg: float, bridge: float) -> Mode:
    """The mode with the leg on rail `leg` and the bridge at polarity `bridge`; 0 is blocked."""
    return (
        network.inv_l1 if leg != 0.0 else 0.0,
        0.0 if network.inv_c_rectifier > 0.0 and bridge == 0.0 else network.inv_l,
        network.r_series,
        network.inv_c,
        bridge,
        network.inv_c_rectifier,
        network.leak,
    )


@inline
def settle(p: Record, phase: Record, network: Record, v_out: complex, omega: float) -> None:
    """Put a phase where it would be had its output long been the imaginary part of this phasor."""
    i2 = 0j
    if p.c_rectifier > 0.0:
        reactance = omega * (p.l_line + p.l_load)
        phase.v_rectifier = steady_charge(abs(v_out), False, reactance, p.r_line, network.r_load)
    elif network.r_load < np.inf and network.r_series + p.l_line + p.l_load > 0.0:
        impedance = complex(network.r_series, omega * (p.l_line + p.l_load))
        i2 = v_out * impedance.conjugate() * (1.0 / abs(impedance) ** 2)
    v_c = v_out + 1j * omega * network.l2 * i2
    phase.i1, phase.i2, phase.v_c = (i2 + 1j * (omega / network.inv_c) * v_c).imag, i2.imag, v_c.imag


# Switching conditions. A mode lasts while guard · x + offset is not negative; `side` is the sign of v_c.


@inline
def diode_rail(x: State, u_dc: float) -> float:
    """With both switches off: the rail, +1 or -1, to which a diode ties the leg, or 0 if both block."""
    return -np.sign(x[0]) if x[0] != 0.0 else (np.sign(x[2]) if abs(x[2]) > u_dc else 0.0)


@inline
def leg_guard(leg: float, side: float, u_dc: float) -> tuple[State, float]:
    """A leg's diode conducts until i1 dies, and blocks until v_c passes a rail."""
    return ((-leg, 0.0, 0.0, 0.0), 0.0) if leg != 0.0 else ((0.0, 0.0, -side, 0.0), u_dc)


@inline
def past_leg_guard(x: State, leg: float, side: float, u_dc: float) -> State:
    return 0.0, x[1], x[2] if leg != 0.0 else side * u_dc * (1 + _JUST_PAST), x[3]


@inline
def bridge_polarity(i2: float, v_c: float, v_rectifier: float) -> float:
    """+1 or -1 while the load's bridge conducts, else 0."""
    if i2 != 0.0:
        return np.sign(i2)
    return np.sign(v_c) if abs(v_c) > v_rectifier else 0.0


@inline
def bridge_guard(bridge: float, side: float) -> State:
    """The bridge conducts until i2 dies, and blocks until v_c passes its capacitor's voltage."""
    return (0.0, bridge, 0.0, 0.0) if bridge != 0.0 else (0.0, 0.0, -side, 1.0)


@inline
def past_bridge_guard(x: State, bridge: float, side: float) -> State:
    return x[0], 0.0, x[2] if bridge != 0.0 else side * (x[3] * (1 + _JUST_PAST) + _JUST_PAST), x[3]


# Outputs


@inline
def outputs(p: Record, phase: Record, network: Record, has_bridge: bool) -> tuple[float, float]:
    """v_out = v_c − L2 di2/dt, and v_load beyond the line."""
    drive = phase.v_c - network.r_series * phase.i2
    if has_bridge:
        polarity = bridge_polarity(phase.i2, phase.v_c, phase.v_rectifier)
        drive = (drive - polarity * phase.v_rectifier) * abs(polarity)
    di2 = drive * network.inv_l
    v_out = phase.v_c - network.l2 * di2
    return v_out, v_out - p.l_line * di2 - p.r_line * phase.i2
