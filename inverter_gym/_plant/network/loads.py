"""What becomes of the loads in an episode."""

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.bridge import steady_charge
from inverter_gym._plant.network import listener
from inverter_gym._plant.network.layout import Part
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record

_LEAST_SINE = 1e-6  # of a drawn power factor's angle, as its branch must keep some inductance


@helper
def draw_loads(
    kinds: np.ndarray, timetable: np.ndarray, unit: Record, loads: np.ndarray, least_ohms: float
) -> None:
    """Bring `loads` (loads, 3) up to date. `timetable` (loads, 4) has the ohms, and if it is connected."""
    for j in range(len(kinds)):
        kind, first = kinds[j], loads[j, 0]
        for k in range(3):
            load = loads[j, k]
            if k and not kind.per_phase:
                load.ohms, load.capacitance, load.power_factor = (
                    first.ohms,
                    first.capacitance,
                    first.power_factor,
                )
            else:
                _draw_values(kind, timetable[j, k], unit, load)
            if not kind.toggles:
                load.wanted = timetable[j, 3]
            elif k and not kind.toggles_per_phase:
                load.wanted = first.wanted
            else:
                _draw_connection(kind, unit, load)
            load.connected = load.wanted * (load.connected * (unit.step > 0) if least_ohms else 1.0)
    if least_ohms:
        _admit(kinds, loads, least_ohms)


@inline
def _admit(kinds: np.ndarray, loads: np.ndarray, least_ohms: float) -> None:
    """Connect the loads that wait, where the phase then stays within its rating."""
    for j in range(len(kinds)):
        together = not (kinds[j].toggles_per_phase and kinds[j].toggles)
        fits = (
            _has_room(kinds, loads, j, 0, least_ohms),
            _has_room(kinds, loads, j, 1, least_ohms),
            _has_room(kinds, loads, j, 2, least_ohms),
        )
        for k in range(3):
            if loads[j, k].wanted and (fits[0] and fits[1] and fits[2] if together else fits[k]):
                loads[j, k].connected = 1.0


@inline
def _has_room(kinds: np.ndarray, loads: np.ndarray, j: int, k: int, least_ohms: float) -> bool:
    """Whether phase k can take load j as well. A load that follows a timetable never waits."""
    siemens = 0.0
    for other in range(len(kinds)):
        if other == j or loads[other, k].connected:
            siemens += kinds[other].rated_share / loads[other, k].ohms
    return siemens * least_ohms <= 1.0 or not kinds[j].toggles


@inline
def _draw_values(kind: Record, scheduled: float, unit: Record, load: Record) -> None:
    logarithmic, due = kind.logarithmic != 0, unit.step == 0 or (kind.random and load.next_draw == unit.step)
    if not kind.random:
        load.ohms = scheduled
    else:
        if due:
            load.ohms = episode.draw(unit, kind.low, kind.high, logarithmic)
            load.next_draw = unit.step + episode.draw_wait(unit, kind.mean_steps, kind.stride)
        unit.next_event = min(unit.next_event, load.next_draw)
    if due:
        load.power_factor = episode.between(unit, kind.least_factor, kind.most_factor, False)
    if kind.rated:
        load.capacitance = kind.c_high * kind.low / load.ohms
    elif unit.step == 0:
        load.capacitance = episode.between(unit, kind.c_low, kind.c_high, logarithmic)


@inline
def _draw_connection(kind: Record, unit: Record, load: Record) -> None:
    if unit.step == 0 or load.next_toggle == unit.step:
        on = episode.draw(unit, 0.0, 1.0, False) < kind.chance if unit.step == 0 else not load.wanted
        low, high = (kind.on_low, kind.on_high) if on else (kind.off_low, kind.off_high)
        wait = episode.draw(unit, low, high, False) - 1e-9  # forgiving a rounding
        load.wanted, load.next_toggle = on, unit.step + episode.whole_steps(wait, kind.stride)
    unit.next_event = min(unit.next_event, load.next_toggle)


@inline
def resistance(loads: np.ndarray, k: int) -> float:
    """Of all that is connected to phase k, in parallel, whether behind a bridge or not."""
    ohms = np.inf
    for j in range(len(loads)):
        own = loads[j, k].ohms * loads[j, k].power_factor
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
                listener.tell(part, listener.STATE_SCALED, branch.source, 0.0)
        else:
            differs = _connect_linear(part, b, kind, load)
        changed |= part.enabled[b] != was_enabled or (part.enabled[b] != 0.0 and differs)
    return changed


@inline
def _connect_linear(part: Part, b: int, kind: Record, load: Record) -> bool:
    """Returns whether its values differ from the last."""
    part.enabled[b] = part.sign[b] = load.connected * (load.ohms < np.inf)
    ohms, henries = load.ohms * load.power_factor if part.enabled[b] else 0.0, kind.inductance
    if kind.least_factor < 1.0 and part.enabled[b]:
        henries = load.ohms * max(np.sqrt(1.0 - load.power_factor**2), _LEAST_SINE) / kind.omega
        # A share of the load that drops takes its current with it, and one that joins brings none.
        state, share = part.s.branch[b].current, min(part.l[b] / henries, 1.0)
        part.z[state] *= share
        listener.tell(part, listener.STATE_SCALED, state, share)
    differs = ohms != part.r[b] or henries != part.l[b]
    part.r[b], part.l[b] = ohms, henries
    return differs


@inline
def _connect_bridge(part: Part, b: int, kind: Record, load: Record) -> bool:
    """Returns whether its values differ from the last."""
    capacitor, leak = part.s.branch[b].source, 1.0 / (load.ohms * load.capacitance)
    differs = leak != part.leak[capacitor]
    part.inv_c[capacitor], part.leak[capacitor] = 1.0 / load.capacitance, leak
    part.r[b], part.l[b], part.enabled[b] = _series_ohms(kind, load), kind.inductance, load.connected
    part.sign[b] *= load.connected
    return differs


@inline
def _series_ohms(kind: Record, load: Record) -> float:
    return kind.r_series * load.ohms / kind.low if kind.rated else kind.r_series


@inline
def _precharge(part: Part, kind: Record, load: Record, wave: Record, starting: bool) -> float:
    p = part.p
    if not (np.isnan(kind.precharge) or (p.steady_start and starting)):
        return kind.precharge
    reactance, ohms = wave.omega * (p.l_line + kind.inductance), p.r_line + _series_ohms(kind, load)
    return steady_charge(wave.peak, kind.six_pulse != 0, reactance, ohms, load.ohms)
