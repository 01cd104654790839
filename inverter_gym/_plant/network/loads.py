"""What becomes of the loads in an episode."""

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.bridge import steady_charge
from inverter_gym._plant.network.layout import Part
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record


@helper
def draw_loads(kinds: np.ndarray, timetable: np.ndarray, unit: Record, loads: np.ndarray) -> None:
    """Bring `loads` (loads, 3) up to date. `timetable` (loads, 4) has the ohms, and if it is connected."""
    for j in range(len(kinds)):
        kind, first = kinds[j], loads[j, 0]
        for k in range(3):
            load = loads[j, k]
            if k and not kind.per_phase:
                load.ohms, load.capacitance = first.ohms, first.capacitance
            else:
                _draw_values(kind, timetable[j, k], unit, load)
            if not kind.toggles:
                load.connected = timetable[j, 3]
            elif k and not kind.toggles_per_phase:
                load.connected = first.connected
            else:
                _draw_connection(kind, unit, load)


@inline
def _draw_values(kind: Record, scheduled: float, unit: Record, load: Record) -> None:
    logarithmic = kind.logarithmic != 0
    if not kind.random:
        load.ohms = scheduled
    else:
        if unit.step == 0 or load.next_draw == unit.step:
            load.ohms = episode.draw(unit, kind.low, kind.high, logarithmic)
            load.next_draw = unit.step + episode.draw_wait(unit, kind.mean_steps)
        unit.next_event = min(unit.next_event, load.next_draw)
    if unit.step == 0:
        drawn = kind.c_high > kind.c_low
        load.capacitance = episode.draw(unit, kind.c_low, kind.c_high, logarithmic) if drawn else kind.c_low


@inline
def _draw_connection(kind: Record, unit: Record, load: Record) -> None:
    if unit.step == 0 or load.next_toggle == unit.step:
        on = episode.draw(unit, 0.0, 1.0, False) < kind.chance if unit.step == 0 else not load.connected
        low, high = (kind.on_low, kind.on_high) if on else (kind.off_low, kind.off_high)
        wait = episode.whole_steps(episode.draw(unit, low, high, False) - 1e-9)  # forgiving a rounding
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
def connect(part: Part, kinds: np.ndarray, unit: Record, loads: np.ndarray, first: int, wave: Record) -> bool:
    """Put the loads on the branches of the part that begins with phase `first`. Returns if any changed.

    `wave` is the timetable's present row, with the reference's peak and omega.
    """
    changed = unit.step == 0
    for b in range(part.legs, part.branches):
        branch = part.s.branch[b]
        if branch.load < 0:
            continue
        kind, load = kinds[branch.load], loads[branch.load, first + branch.phase]
        was_enabled = part.enabled[b]
        if kind.bridge:
            differs = _connect_bridge(part, b, kind, load)
            if part.enabled[b] and not was_enabled:
                part.z[branch.source] = _precharge(part, kind, load, wave, unit.step == 0)
        else:
            differs = _connect_linear(part, b, kind, load)
        changed |= part.enabled[b] != was_enabled or (part.enabled[b] != 0.0 and differs)
    return changed


@inline
def _connect_linear(part: Part, b: int, kind: Record, load: Record) -> bool:
    """Returns whether its values differ from the last."""
    differs = load.ohms != part.r[b]
    part.enabled[b] = part.sign[b] = load.connected * (load.ohms < np.inf)
    part.r[b], part.l[b] = load.ohms if part.enabled[b] else 0.0, kind.inductance
    return differs


@inline
def _connect_bridge(part: Part, b: int, kind: Record, load: Record) -> bool:
    """Returns whether its values differ from the last."""
    capacitor, leak = part.s.branch[b].source, 1.0 / (load.ohms * load.capacitance)
    differs = leak != part.leak[capacitor]
    part.inv_c[capacitor], part.leak[capacitor] = 1.0 / load.capacitance, leak
    part.r[b], part.l[b], part.enabled[b] = kind.r_series, kind.inductance, load.connected
    part.sign[b] *= load.connected
    return differs


@inline
def _precharge(part: Part, kind: Record, load: Record, wave: Record, starting: bool) -> float:
    p = part.p
    if not (np.isnan(kind.precharge) or (p.steady_start and starting)):
        return kind.precharge
    reactance, ohms = wave.omega * (p.l_line + kind.inductance), p.r_line + kind.r_series
    return steady_charge(wave.peak, kind.six_pulse != 0, reactance, ohms, load.ohms)
