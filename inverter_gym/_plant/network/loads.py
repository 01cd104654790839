"""What becomes of the loads in an episode, and the state from which it starts."""

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.bridge import steady_charge
from inverter_gym._plant.network import diodes, layout
from inverter_gym._plant.network.layout import Pointer
from inverter_gym._plant.network.period import set_leg
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record


@helper
def draw_loads(kinds: np.ndarray, timetable: np.ndarray, unit: Record, loads: np.ndarray) -> None:
    """Bring each load up to date. `timetable` (loads, 4) has the resistances and whether it is connected."""
    for j in range(len(kinds)):
        kind, first = kinds[j], loads[j, 0]
        for k in range(3):
            load, starting = loads[j, k], unit.step == 0
            if k and not kind.per_phase:
                load.ohms, load.capacitance = first.ohms, first.capacitance
            else:
                if not kind.random:
                    load.ohms = timetable[j, k]
                elif starting or load.next_draw == unit.step:
                    load.ohms = episode.draw(unit, kind.low, kind.high, kind.logarithmic != 0)
                    load.next_draw = unit.step + episode.draw_wait(unit, kind.mean_steps)
                if kind.random:
                    unit.next_event = min(unit.next_event, load.next_draw)
                if starting:
                    load.capacitance = kind.c_low
                    if kind.c_high > kind.c_low:
                        load.capacitance = episode.draw(unit, kind.c_low, kind.c_high, kind.logarithmic != 0)

            if not kind.toggles:
                load.connected = timetable[j, 3]
            elif k and not kind.toggles_per_phase:
                load.connected = first.connected
            else:
                if starting or load.next_toggle == unit.step:
                    on = episode.draw(unit, 0.0, 1.0, False) < kind.chance if starting else not load.connected
                    low, high = (kind.on_low, kind.on_high) if on else (kind.off_low, kind.off_high)
                    wait = episode.whole_steps(episode.draw(unit, low, high, False) - 1e-9)
                    load.connected, load.next_toggle = on, unit.step + wait
                unit.next_event = min(unit.next_event, load.next_toggle)


@inline
def resistance(loads: np.ndarray, k: int) -> float:
    """Of all that is connected to phase k, in parallel, whether behind a bridge or not."""
    ohms = np.inf
    for j in range(len(loads)):
        own = loads[j, k].ohms
        if loads[j, k].connected and own < np.inf:
            ohms = own if ohms == np.inf else ohms * own / max(ohms + own, 1e-300)
    return ohms


@helper
def connect(
    p: Record,
    s: Record,
    branches: np.ndarray,
    kinds: np.ndarray,
    unit: Record,
    loads: np.ndarray,
    memory: Pointer,
    first: int,
    omega: float,
) -> bool:
    """Put the loads on the branches of the part that begins with phase `first`. Returns if any changed."""
    part, changed = layout.carve(s, memory), unit.step == 0
    for b in range(s.legs, s.branches):
        branch = branches[b]
        if branch.load < 0:
            continue
        kind, load = kinds[branch.load], loads[branch.load, first + branch.phase]
        part.l[b] = kind.inductance
        if kind.bridge:
            enabled, leak = load.connected, 1.0 / (load.ohms * load.capacitance)
            changed |= enabled != 0.0 and leak != part.leak[branch.source]
            part.r[b], part.inv_c[branch.source], part.leak[branch.source] = (
                kind.r_series,
                1.0 / load.capacitance,
                leak,
            )
            if enabled and not part.enabled[b]:
                part.z[branch.source] = kind.precharge
                if np.isnan(kind.precharge) or (p.steady_start and unit.step == 0):
                    reactance, ohms = omega * (p.l_line + kind.inductance), p.r_line + kind.r_series
                    part.z[branch.source] = steady_charge(
                        unit.peak, kind.six_pulse != 0, reactance, ohms, load.ohms
                    )
            part.sign[b] *= enabled
        else:
            enabled = part.sign[b] = load.connected * (load.ohms < np.inf)
            changed |= enabled != 0.0 and load.ohms != part.r[b]
            part.r[b] = load.ohms if enabled else 0.0
        changed |= enabled != part.enabled[b]
        part.enabled[b] = enabled
    return changed


@helper
def take_up(p: Record, s: Record, branches: np.ndarray, memory: Pointer, u_dc: float, work: Pointer) -> None:
    """After a sudden change of the loads or of the state, find the currents and the mode that follow."""
    part = layout.carve(s, memory)
    diodes.forget_modes(s, part)
    diodes.reroute(p, s, branches, memory, u_dc, work)
    diodes.settle_diodes(p, s, branches, memory, u_dc, work)


@helper
def adopt(
    s: Record, branches: np.ndarray, memory: Pointer, phases: np.ndarray, first: int, u_dc: float
) -> None:
    """Start from the phases' i1, i2 and v_c. Where all loads are inductive, they share i2 by their 1/L."""
    part = layout.carve(s, memory)
    for k in range(s.legs):
        phase, feed = phases[first + k], branches[s.first_feed + k]
        part.z[k], part.z[s.inductors + k] = phase.i1, phase.v_c
        set_leg(s, part, k, 0.0, True, u_dc)
        if feed.current >= 0:
            part.z[feed.current] = phase.i2
        total = 0.0
        for b in range(s.legs, s.branches):
            if branches[b].load >= 0 and branches[b].phase == k and part.enabled[b]:
                total += 1.0 / part.l[b]
        for b in range(s.legs, s.branches):
            if branches[b].load >= 0 and branches[b].phase == k and part.enabled[b] and part.l[b] > 0.0:
                part.z[branches[b].current] = phase.i2 / part.l[b] / total
                if b < s.switchables:
                    part.sign[b] = np.sign(part.z[branches[b].current])


@inline
def _inverse(value: complex) -> complex:
    return value.conjugate() * (1.0 / max(value.real**2 + value.imag**2, 1e-24))


@inline
def _admittances(
    p: Record, s: Record, branches: np.ndarray, memory: Pointer, k: int, omega: float
) -> tuple[complex, complex]:
    """Of phase k's linear loads as seen from the output, and of its capacitor."""
    part, total = layout.carve(s, memory), 0j
    for b in range(s.first_load, s.branches):
        if branches[b].phase == k and part.enabled[b]:
            total += _inverse(complex(max(part.r[b], 1e-9), omega * part.l[b]))
    loaded = total * _inverse(1.0 + total * complex(p.r_line, omega * p.l_line))
    # Nothing holds a sine across a bare short circuit.
    return loaded if abs(loaded) < 1e6 else 0j, _inverse(complex(s.r_c, -part.inv_c[s.inductors + k] / omega))


@helper
def settle(
    p: Record, s: Record, branches: np.ndarray, unit: Record, memory: Pointer, first: int, omega: float
) -> None:
    """Put a part where it would be had its output long followed the reference, the bridges aside."""
    part, load_star, capacitor_star = layout.carve(s, memory), 0j, 0j
    for stage in range(3):  # the load's star, then the capacitors', then the state
        weighted = weights = 0j
        for k in range(s.legs):
            v_out, feed = episode.reference_phasor(p, unit, first + k), s.first_feed + k
            loaded, capacitor = _admittances(p, s, branches, memory, k, omega)
            i2 = loaded * (v_out - load_star)
            v_filter = v_out + complex(s.r2, omega * (part.l[feed] - p.l_line)) * i2
            weighted += loaded * v_out if stage == 0 else capacitor * v_filter
            weights += loaded if stage == 0 else capacitor
            i_c = capacitor * (v_filter - capacitor_star)
            part.z[k], part.z[s.inductors + k] = (
                (i2 + i_c).imag,
                (v_filter - capacitor_star - s.r_c * i_c).imag,
            )
            set_leg(s, part, k, 0.0, True, unit.u_dc)
            v_load = v_out - load_star - complex(p.r_line, omega * p.l_line) * i2
            for b in range(s.first_feed, s.branches):
                if branches[b].phase == k and branches[b].current >= 0 and part.sign[b]:
                    own = i2 if b == feed else v_load * _inverse(complex(part.r[b], omega * part.l[b]))
                    part.z[branches[b].current] = own.imag
        if not s.three_wire:
            return
        if stage == 0:
            load_star = weighted * _inverse(weights)
        else:
            capacitor_star = weighted * _inverse(weights)
