"""Which branches conduct, and the motion through the instants at which that changes."""

from inverter_gym._plant.network import checks, cuts, modes, motion, saturation, series
from inverter_gym._plant.network.layout import Part, guard_row, guarded_branch, leg_emf, live_matrix
from inverter_gym._plant.network.series import NO_GUARD
from inverter_gym._plant.stalls import count_event
from inverter_gym._support.jit import helper, inline

UNGUARDED = 1e300  # as a guard's offset


@inline
def _watch(part: Part, b: int, armed: bool) -> None:
    """Set a branch's guards. Each fails just past its boundary, where the next mode clearly holds."""
    sign, row = part.sign[b], guard_row(part, b)
    if b < part.legs:
        offset = part.status.u_dc + part.volt_tolerance if sign == 0.0 else part.ampere_tolerance
    else:
        offset = part.volt_tolerance if sign == 0.0 else part.bridge_tolerance
    part.offsets[row] = offset + UNGUARDED * ((sign < 0.0) | (not armed))
    part.offsets[row + 1] = offset + UNGUARDED * ((sign > 0.0) | (not armed))


@inline
def _tie_leg(part: Part, k: int, sign: float, armed: bool) -> None:
    """A leg's sign is minus its rail's, as a diode's current is."""
    part.sign[k] = sign
    _watch(part, k, armed)
    if part.midpoints:
        part.level[k] = abs(sign) * (part.lowest[k] if sign > 0.0 else part.highest[k])
        if sign == 0.0:  # one of the levels that it waits for may be the midpoint
            part.offsets[guard_row(part, k)] -= (1.0 + part.lowest[k]) * part.status.u_dc
            part.offsets[guard_row(part, k) + 1] -= (1.0 - part.highest[k]) * part.status.u_dc
    part.z[part.states + k] = leg_emf(part, k)


@inline
def set_leg(part: Part, k: int, gate: float, freewheel: bool) -> None:
    """With both switches off, a diode takes the current if `freewheel`, and else it is reset to zero."""
    free, current = (gate == 0.0) & freewheel, part.z[k]
    sign = free * (1.0 * (current > 0.0) - (current < 0.0)) - gate
    part.z[k] = current * abs(sign)
    _tie_leg(part, k, sign, free)


@inline
def set_three_level_leg(part: Part, k: int) -> None:
    """Switches that are on conduct either way, so such a leg's sign says only that it conducts."""
    set_leg(part, k, 0.0 if part.lowest[k] < part.highest[k] else -1.0, True)


@inline
def outlasts(part: Part, k: int, span: float) -> bool:
    """Whether leg k's current keeps its sign for `span` s, whatever the capacitors and the other legs do."""
    volts = part.status.u_dc + part.status.beyond_l1
    for other in range(part.legs):
        capacitor = part.inductors + other
        volts += abs(part.z[capacitor]) + abs(part.z[other]) * span * part.inv_c[capacitor]
    return abs(part.z[k]) * part.l[k] > 2.0 * volts * span * saturation.quickening(part, part.z[k])


@helper
def _take_up_bridges(part: Part) -> None:
    modes.select_mode(part)
    for b in range(part.legs, part.switchables):
        _watch(part, b, part.enabled[b] != 0.0)


@helper
def _change_over(part: Part, guard: int) -> None:
    b, direction = guarded_branch(part, guard)
    conducted = part.sign[b] != 0.0
    if conducted and b >= part.legs:
        cuts.remove_residue(part, guard)
    part.sign[b] = 0.0 if conducted else direction
    if b < part.legs:
        _tie_leg(part, b, part.sign[b], True)
        modes.block_legs(part)
        return
    _take_up_bridges(part)
    if conducted and cuts.has_lost_path(part):
        cuts.interrupt(part)
        _take_up_bridges(part)
    elif conducted:
        cuts.tie_currents(part)


@helper
def take_up(part: Part) -> None:
    """After a sudden change of the loads or of the state, find the currents and the mode that follow."""
    modes.forget_modes(part)
    cuts.interrupt(part)
    _take_up_bridges(part)
    events, idle_left = 0, part.switchables
    while True:
        guard = series.failed_guard(part, live_matrix(part))
        if guard == NO_GUARD and idle_left:  # a bounded number, as rounding could turn one on again
            guard, idle_left = _idle_bridge(part), idle_left - 1
        if guard == NO_GUARD:
            return
        events = count_event(events, 0.0)
        _change_over(part, guard)


@inline
def _idle_bridge(part: Part) -> int:
    """The guard of a bridge without a current, which would turn off at once but shows in the voltages now."""
    values, slopes = series.term(part, 0), series.term(part, 1)
    series.multiply(part, live_matrix(part), part.stride, values, part.states, slopes)
    for b in range(part.legs, part.switchables):
        guard = guard_row(part, b) + (part.sign[b] < 0.0)
        if part.sign[b] != 0.0 and values[guard] <= part.ampere_tolerance and slopes[guard] < 0.0:
            return guard
    return NO_GUARD


@helper
def evolve(part: Part, span: float) -> None:
    """Hold the gates as they are for `span` s."""
    events = 0
    while span > 0.0:
        if part.debug:
            checks.before_moving(part, span)
        taken, guard = motion.move(part, span)
        span -= taken
        if guard != NO_GUARD:
            events = count_event(events, taken / part.p.dt)
            _change_over(part, guard)
