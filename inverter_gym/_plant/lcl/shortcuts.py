"""Quick ways through the commonest periods. Each gives what `period.advance` would, or declines."""

from typing import Any

import numpy as np

from inverter_gym._plant.lcl.circuit import bridge_polarity, mode_of, plain_mode, series, set_load
from inverter_gym._plant.lcl.events import extinguish_bridged
from inverter_gym._plant.lcl.exponential import (
    MAP_SIZE,
    SERIES_REACH,
    apply_map,
    count_terms,
    flow,
    store_map,
)
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader, maximum, minimum, negatives, pack, pointer, store
from inverter_gym._support.records import Record

# Between two instants this far inside the rails, v_c cannot have left them within an event span.
_RAIL_MARGIN = 0.98
# With a bridge there are four maps. Their columns: the four states, u, and a volt for the dead time alone.
_BRIDGE_MAP = 24
BRIDGE_ROWS = 4 * _BRIDGE_MAP // MAP_SIZE
_column = loader(4)


@helper
def _store_bridge_maps(p: Record, network: Record, maps: Any) -> None:
    """For a positive polarity, which also serves the negative one if v_rectifier takes its sign."""
    for which in range(4):
        mode = mode_of(network, 1.0 - (which & 1), 1.0 - (which >> 1))
        for column in range(6):
            x = (1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2), 1.0 * (column == 3))
            x = flow(mode, network.rate, x, 1.0 * (column >= 4), p.dead_time)
            x = flow(mode, network.rate, x, 1.0 * (column == 4), p.dt - p.dead_time)
            store(maps, which * _BRIDGE_MAP + 4 * column, pack(x))


@helper
def connect(p: Record, network: Record, maps: np.ndarray, ohms: float) -> None:
    """Put `ohms` on one network and recompute its maps."""
    set_load(p, network, ohms)
    for slot in range(p.span_count):
        for blocked in range(2):
            store_map(
                plain_mode(network, blocked == 0), network.rate, p.spans[slot], maps[2 * slot + blocked]
            )
    if p.whole_periods and p.c_rectifier > 0.0:
        _store_bridge_maps(p, network, pointer(maps, 0))
    elif p.whole_periods and p.dead_time > 0.0:
        mode = plain_mode(network, True)
        pulse = flow(mode, network.rate, (0.0, 0.0, 0.0, 0.0), 1.0, p.dead_time)
        pulse = flow(mode, network.rate, pulse, 0.0, p.dt - p.dead_time)
        network.dead_i1, network.dead_i2, network.dead_v_c = pulse[:3]


@inline
def advance_simple(phase: Record, maps: np.ndarray, u_dc: float, gate: float, counted: bool) -> None:
    """The paper's automaton for one period, free of branches. The peak and turn-ons are kept if `counted`."""
    i1, phase.i2, phase.v_c = apply_map(maps, gate == 0.0, phase.i1, phase.i2, phase.v_c, gate * u_dc)
    if counted:
        phase.peak_current = max(abs(phase.i1), abs(i1))
        phase.turn_ons = abs(gate) * (gate != phase.command)
    phase.i1, phase.command = i1, gate


@inline
def advance_whole(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, gate: float, note: Any
) -> tuple[bool, bool]:
    """One gate state for a whole period, with diodes and dead time, and few branches.

    Returns False, and changes nothing, in the rare cases that need `advance`. Also returns whether i1 has
    run past zero in a diode, which `dying.mend` must then put right from what is written to `note`.
    """
    start = phase.i1
    diode = 1.0 * (start < 0.0) - (start > 0.0)  # the rail that would take the current
    freewheel = (gate == 0.0) & (p.diodes != 0)
    dead = (gate * phase.gate < 0.0) & (p.dead_time > 0.0)
    leg = gate + freewheel * diode
    i1, i2, v_c = apply_map(maps, leg == 0.0, start, phase.i2, phase.v_c, leg * u_dc)
    pulse = dead * (diode - gate) * u_dc  # superposed for the dead time
    i1, i2, v_c = i1 + pulse * network.dead_i1, i2 + pulse * network.dead_i2, v_c + pulse * network.dead_v_c

    died = freewheel * i1 * start < 0.0
    farthest = max(abs(v_c), abs(phase.v_c)) + died * abs(i1) * p.dt * network.inv_c  # without that current
    calm = (farthest < _RAIL_MARGIN * u_dc) & (p.dt <= network.event_span)
    outlasts_dead_time = abs(start) > 2.0 * u_dc * p.dead_time * network.inv_l1
    if ((freewheel | dead) & (not calm)) | (dead & (not outlasts_dead_time)):
        return False, False
    note[0], note[1], note[2], note[3] = start, phase.i2, phase.v_c, leg * u_dc
    phase.i1, phase.i2, phase.v_c = i1, i2, v_c
    phase.peak_current = max(abs(start), abs(i1))
    phase.turn_ons = abs(gate) * (gate != phase.gate)
    phase.gate = gate
    return True, died


@inline
def advance_bridged(
    p: Record, phase: Record, network: Record, maps: np.ndarray, u_dc: float, gate: float
) -> bool:
    """As `advance_whole`, for a period in which the load's bridge stays as it is."""
    start, i2, v_c, v_rectifier = phase.i1, phase.i2, phase.v_c, phase.v_rectifier
    diode = 1.0 * (start < 0.0) - (start > 0.0)
    freewheel = (gate == 0.0) & (p.diodes != 0)
    dead = (gate * phase.gate < 0.0) & (p.dead_time > 0.0)
    leg, polarity = gate + freewheel * diode, bridge_polarity(i2, v_c, v_rectifier)
    i1, side = start * abs(leg), polarity + (polarity == 0.0)
    m = pointer(maps, ((leg == 0.0) + 2 * (polarity == 0.0)) * _BRIDGE_MAP)
    x = (i1 * _column(m, 0) + i2 * _column(m, 4) + (leg * u_dc) * _column(m, 16)) + (
        v_c * _column(m, 8)
        + (side * v_rectifier) * _column(m, 12)
        + (dead * (diode - gate) * u_dc) * _column(m, 20)
    )
    end = (lane(x, 0), lane(x, 1), lane(x, 2), side * lane(x, 3))

    # The bridge's guard must hold at the end, and so must its tangent, with room for a dead time's bend.
    if polarity:
        tangent = i2 + p.dt * network.inv_l * (v_c - network.r_series * i2 - polarity * v_rectifier)
        stays = min(polarity * end[1], polarity * tangent) > 0.0
    else:
        room = 2.0 * u_dc * p.dead_time * p.dt * network.inv_l1 * network.inv_c
        stays = max(abs(end[2]), abs(v_c + p.dt * network.inv_c * i1)) + room < end[3]
    calm = (max(abs(end[2]), abs(v_c)) < _RAIL_MARGIN * u_dc) | (not (freewheel | dead))
    outlasts_dead_time = (abs(start) > 2.0 * u_dc * p.dead_time * network.inv_l1) | (not dead)
    if not (stays & calm & outlasts_dead_time & (p.dt <= network.event_span)):
        return False
    if freewheel * end[0] * start < 0.0:
        # Once i1 has died, v_c moves otherwise than it did on the way to `end`.
        bend = (abs(end[0]) + abs(start)) * p.dt * network.inv_c
        if abs(end[2]) + bend > _RAIL_MARGIN * u_dc or (
            (bend * p.dt * network.inv_l > min(polarity * end[1], polarity * i2))
            if polarity
            else (abs(v_c) + bend > end[3])
        ):
            return False
        extinguish_bridged(phase, network, polarity, leg * u_dc, p.dt, end)
    else:
        phase.i1, phase.i2, phase.v_c, phase.v_rectifier = end
    phase.peak_current = max(abs(start), abs(phase.i1))
    phase.turn_ons = abs(gate) * (gate != phase.gate)
    phase.gate = gate
    return True


@helper
def advance_pulses(p: Record, phases: np.ndarray, networks: np.ndarray, u_dc: float, duties: Any) -> int:
    """A centred pulse on each phase, with a lane for each. Returns a bit for each phase that it declines."""
    a, b, c = networks[0], networks[np.uint64(p.bank_stride)], networks[np.uint64(2 * p.bank_stride)]
    reach = max(a.rate, b.rate, c.rate) * p.dt
    if reach > SERIES_REACH or p.dt > min(a.event_span, b.event_span, c.event_span):
        return 7
    inv_l1, inv_l = pack((a.inv_l1, b.inv_l1, c.inv_l1, 0.0)), pack((a.inv_l, b.inv_l, c.inv_l, 0.0))
    mode = (
        inv_l1,
        inv_l,
        pack((a.r_series, b.r_series, c.r_series, 0.0)),
        pack((a.inv_c, b.inv_c, c.inv_c, 0.0)),
    )
    a, b, c = phases[0], phases[1], phases[2]
    i1, i2 = pack((a.i1, b.i1, c.i1, 0.0)), pack((a.i2, b.i2, c.i2, 0.0))
    v_c, carried = pack((a.v_c, b.v_c, c.v_c, 0.0)), pack((a.blanking, b.blanking, c.blanking, 0.0))
    low = (0.25 * p.dt) * (1.0 - pack((duties[0], duties[1], duties[2], 0.0)))

    peak, margin, last_dead = abs(i1), low, carried
    for piece in range(3):
        length = p.dt - 2.0 * low if piece == 1 else low
        last_dead = minimum(length, p.dead_time) if piece else minimum(length, carried)
        for blanked in (True, False):
            if blanked and not negatives(0.0 - last_dead):
                continue
            u, span, share = (
                0.0 * low + (u_dc if piece == 1 else -u_dc),
                length - last_dead,
                1.0 if piece == 1 else 0.5,
            )
            if blanked:  # the current must outlast the dead time
                u, span, share = (-1e300 * i1).clip(-u_dc, u_dc), last_dead, p.dead_time / p.dt
                margin = minimum(
                    margin, minimum(abs(i1) - (2.0 * u_dc) * span * inv_l1, _RAIL_MARGIN * u_dc - abs(v_c))
                )
            change = series(mode, (i1, i2, v_c), u, span, count_terms(reach * share))
            i1, i2, v_c = i1 + change[0], i2 + change[1], v_c + change[2]
            peak = maximum(peak, abs(i1))

    declined = negatives(margin)
    for k in range(3):
        phase = phases[k]
        if declined >> k & 1 or phase.gate != -1.0 or not abs(duties[k]) < 1.0:
            declined |= 1 << k
        else:
            phase.i1, phase.i2, phase.v_c = lane(i1, k), lane(i2, k), lane(v_c, k)
            phase.peak_current, phase.turn_ons, phase.blanking = (
                lane(peak, k),
                2.0,
                p.dead_time - lane(last_dead, k),
            )
    return declined & 7
