"""The state from which an episode starts: rest, steady operation, or one that the user gives."""

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.network import grid
from inverter_gym._plant.network.diodes import UNGUARDED, set_leg
from inverter_gym._plant.network.layout import Part
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record

_LEAST_OHMS, _MOST_SIEMENS = 1e-9, 1e6  # nothing holds a sine across a bare short circuit


@helper
def rest(part: Part, first: int, drawn: np.uint64, grid_henries: float) -> None:
    """Give the part that begins with phase `first` its components for this episode, and no loads yet."""
    for at in range(part.modes_at):
        part.memory[at] = 0.0
    for row in range(part.rows):
        part.offsets[row] = UNGUARDED
    for k in range(part.legs):
        p, capacitor, feed = part.p, part.switchables + k, part.first_feed + k
        l1, part.l2[k], c = episode.parts(p, drawn, first + k)
        line = episode.line_inductance(p, drawn, first + k)
        r1, r_feed, l_feed = part.r1, part.r2 + p.r_line, part.l2[k] + line + grid_henries
        if part.is_l_filter:
            part.cored[k] = l1 / (l1 + l_feed)
            r1, l1, r_feed, l_feed = r1 + r_feed, l1 + l_feed, 0.0, 0.0
        else:
            part.sign[capacitor], part.r[capacitor], part.inv_c[part.inductors + k] = 1.0, part.r_c, 1.0 / c
        part.r[k], part.l[k], part.inv_l1[k] = r1, l1, 1.0 / l1
        part.sign[feed], part.r[feed], part.l[feed] = 1.0, r_feed, l_feed
        if part.waves:
            part.l_line[k], part.l_grid[0] = line, grid_henries
        if part.midpoints:
            part.lowest[k], part.highest[k] = -1.0, 1.0
    if part.midpoints:
        part.inv_c[part.midpoint_state] = part.midpoint_inv_c
        part.z[part.midpoint_state] = episode.midpoint(drawn, part.least_offset, part.most_offset)


@inline
def _place(part: Part, k: int, i1: float, i2: float, v_c: float) -> None:
    part.z[k], part.z[part.inductors + k] = i1, v_c
    set_leg(part, k, 0.0, True)
    feed = part.s.branch[part.first_feed + k]
    if feed.current >= 0:
        part.z[feed.current] = i2


@inline
def _is_load(part: Part, b: int, k: int) -> bool:
    return part.s.branch[b].load >= 0 and part.s.branch[b].phase == k and part.enabled[b] != 0.0


@helper
def adopt(part: Part, phases: np.ndarray) -> None:
    """Start from its own phases' i1, i2 and v_c. Where all loads are inductive, they share i2 by 1/L."""
    for k in range(part.legs):
        phase, total = phases[k], 0.0
        _place(part, k, phase.i1, phase.i2, phase.v_c)
        for b in range(part.legs, part.branches):
            if _is_load(part, b, k):
                total += 1.0 / part.l[b]
        for b in range(part.legs, part.branches):
            if _is_load(part, b, k) and part.l[b] > 0.0:
                part.z[part.s.branch[b].current] = phase.i2 / part.l[b] / total
                if b < part.switchables:
                    part.sign[b] = np.sign(phase.i2 / total)


@inline
def _inverse(value: complex) -> complex:
    return value.conjugate() * (1.0 / max(value.real**2 + value.imag**2, 1e-24))


@inline
def _line(part: Part, k: int, omega: float) -> complex:
    return complex(part.p.r_line, omega * (part.l[part.first_feed + k] - part.l2[k]))


@inline
def _admittances(part: Part, k: int, omega: float) -> tuple[complex, complex]:
    """Of phase k's linear loads as seen from the output, and of its capacitor."""
    total = 0j
    for b in range(part.first_load, part.branches):
        if _is_load(part, b, k):
            total += _inverse(complex(max(part.r[b], _LEAST_OHMS), omega * part.l[b]))
    loaded = total * _inverse(1.0 + total * _line(part, k, omega))
    capacitor = _inverse(complex(part.r_c, -part.inv_c[part.inductors + k] / omega))
    return loaded if abs(loaded) < _MOST_SIEMENS else 0j, capacitor


@helper
def settle(part: Part, unit: Record, first: int, omega: float) -> None:
    """Put a part where it would be had its output long followed the reference, the bridges aside.

    A floating star is the mean of the voltages around it, weighted by their admittances. So on three wires a
    first pass finds the loads' star, a second the capacitors', and a third the state.
    """
    load_star = capacitor_star = 0j
    for stage in range(3 if part.three_wire else 1):
        weighted = weights = 0j
        for k in range(part.legs):
            v_out = episode.reference_phasor(part.p, unit, first + k)
            loaded, capacitor = _admittances(part, k, omega)
            i2 = loaded * (v_out - load_star)
            v_filter = v_out + complex(part.r2, omega * part.l2[k]) * i2
            i_c = capacitor * (v_filter - capacitor_star)
            _place(part, k, (i2 + i_c).imag, i2.imag, (v_filter - capacitor_star - part.r_c * i_c).imag)
            v_load = v_out - load_star - _line(part, k, omega) * i2
            for b in range(part.first_load, part.branches):
                if _is_load(part, b, k) and part.l[b] > 0.0:
                    current = v_load * _inverse(complex(part.r[b], omega * part.l[b]))
                    part.z[part.s.branch[b].current] = current.imag
            weighted += loaded * v_out if stage == 0 else capacitor * v_filter
            weights += loaded if stage == 0 else capacitor
        if stage == 0:
            load_star = weighted * _inverse(weights)
        else:
            capacitor_star = weighted * _inverse(weights)


@helper
def settle_on_grid(part: Part, unit: Record, omega: float) -> None:
    """Put a part where it would be had its current long followed the reference."""
    for k in range(3):
        _place(part, k, 0.0, 0.0, 0.0)
    for wave in range(part.waves):
        turning = part.s.orders[wave] * omega
        weighted = weights = 0j
        for k in range(3 * part.three_wire):
            v_filter, capacitor = _beside_grid(part, unit, k, wave, turning)[1:]
            weighted, weights = weighted + capacitor * v_filter, weights + capacitor
        star = weighted * _inverse(weights)
        for k in range(3):
            i2, v_filter, capacitor = _beside_grid(part, unit, k, wave, turning)
            i_c = capacitor * (v_filter - star)
            v_c = part.z[part.inductors + k]
            if not part.is_l_filter:
                v_c += (v_filter - star - part.r_c * i_c).imag
            _place(part, k, part.z[k] + (i2 + i_c).imag, episode.reference_phasor(part.p, unit, k).imag, v_c)


@inline
def _beside_grid(
    part: Part, unit: Record, k: int, wave: int, omega: float
) -> tuple[complex, complex, complex]:
    """One wave's phasors of i2 and of the filter node's voltage, and the capacitor's admittance."""
    feed, i2 = part.first_feed + k, episode.reference_phasor(part.p, unit, k) * (wave == 0)
    v_filter = grid.wave_phasor(part, k, wave) + complex(part.r[feed], omega * part.l[feed]) * i2
    if part.is_l_filter:
        return i2, v_filter, 0j
    return i2, v_filter, _inverse(complex(part.r_c, -part.inv_c[part.inductors + k] / omega))
