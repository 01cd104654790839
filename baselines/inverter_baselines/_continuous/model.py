"""The controller's model of the inverter and its loads: one substep, on lanes.

Each pulse, its dead time and L1's saturation are followed. Currents move by the voltage amid the
substep (leapfrog).
"""

import numpy as np

from inverter_baselines._continuous import carrier
from inverter_baselines._continuous.layout import (
    BRIDGE_CURRENT,
    BRIDGE_ELASTANCE,
    BRIDGE_LEAK,
    BRIDGE_OHMS,
    BRIDGE_VOLTS,
    DELAY,
    GAINS,
    GAPS,
    I1,
    I2,
    INVERSE_C_RATIO,
    INVERSE_L1_RATIO,
    KEPT,
    L2_RATIO,
    LINE_HENRIES,
    OFFSETS,
    PLAIN,
    RAIL_RATIO,
    READINGS,
    RESISTOR_CURRENT,
    REST_CURRENT,
    REST_QUADRATURE,
    SENSORS,
    SIEMENS,
    V_C,
    V_OUT,
    WORK_ROWS,
    Group,
    Lanes,
    Pointer,
    get,
    plain,
    put,
)
from inverter_gym._internal import (
    LANES,
    LEAST_INDUCTANCE,
    helper,
    inline,
    lane,
    load,
    maximum,
    minimum,
    store,
    where,
)

# Rows of `work`.
DUTY, PEAK = range(2)  # the second is i1 at the edge
_FIRST_SHARE = 2  # of the substep, on the rail with which this half carrier period begins
_NODE, _PER_HENRY, _RISE = range(3, 6)  # the volts at L1's far end amid the substep, 1 / L1, and i1's change
_BULGE, _KINK = range(6, 8)  # i1's mean less that of its two ends, and what the edge adds to its sensor's gap
_PORT, _EARLIER_I2, _OUTPUT, _V_RISE = range(8, WORK_ROWS)


@inline
def read(g: Group, row: int, k: int) -> Lanes:
    return load(g.work, (row * g.legs + k) * LANES)


@inline
def write(g: Group, row: int, k: int, values: Lanes) -> None:
    store(g.work, (row * g.legs + k) * LANES, values)


@inline
def value_of(g: Group, index: int, estimate: float) -> float:
    """What the lanes hold for an estimate."""
    return np.exp(estimate) if LINE_HENRIES * g.legs <= index < (LINE_HENRIES + 1) * g.legs else estimate


@inline
def clock(g: Group, step: int) -> float:
    return carrier.clock_at(g, step, plain(g, DELAY, 0))


@helper
def spread_out(g: Group, mean: Pointer) -> None:
    """Put a belief's mean into every lane."""
    for index in range(KEPT * g.legs):
        value = value_of(g, index, mean[index])
        for at in range(LANES):
            g.lanes[index * LANES + at] = value


@helper
def begin(g: Group) -> None:
    """Make the lanes' states agree with each other."""
    for k in range(g.legs):
        g.doubts[k] = 0.0
    if g.three_wire:
        mean = (get(g, I1, 0) + get(g, I1, 1) + get(g, I1, 2)) * (1 / 3)
        for k in range(3):
            put(g, I1, k, get(g, I1, k) - mean)
    for k in range(g.legs):
        write(g, _NODE, k, get(g, V_C, k))
    for k in range(g.legs):
        _note_port(g, k, _across(g, k))
    _sum_ports(g)


@helper
def substep(g: Group, half: int, start: float, span: float, senses: bool) -> None:
    """Go on for `span` s from `start` s into a half carrier period, under the duties in `work`."""
    first = carrier.first_rail(half)
    for k in range(g.legs):
        i1, i2 = get(g, I1, k), get(g, I2, k)
        middle = get(g, V_C, k) + (0.5 * span / g.c) * get(g, INVERSE_C_RATIO, k) * (i1 - i2)
        write(g, _NODE, k, middle + g.r_c * i1)
        write(g, _EARLIER_I2, k, i2)
        to_edge = (0.5 + 0.5 * first * read(g, DUTY, k)) * g.half_carrier - start
        to_edge = to_edge + (get(g, DELAY, k) - plain(g, DELAY, k))  # the plain lane's is in the clock
        write(g, _FIRST_SHARE, k, (to_edge * (1.0 / span)).clip(0.0, 1.0))
    _drive(g, half, start, span, senses)
    _draw(g, span)
    for k in range(g.legs):
        _settle(g, k, span, senses)
    _note_outputs(g, span, senses)


@inline
def _per_henry(g: Group, k: int, i1: Lanes) -> Lanes:
    return (
        get(g, INVERSE_L1_RATIO, k) * (1.0 / g.l1) * minimum(1.0 + g.softness * i1 * i1, 1 / LEAST_INDUCTANCE)
    )


@inline
def _drive(g: Group, half: int, start: float, span: float, senses: bool) -> None:
    """What the legs do to i1. Until the first duty arrives, they do nothing."""
    first, is_driven = carrier.first_rail(half), half >= 0
    for k in range(g.legs):
        i1, rail = get(g, I1, k), (first * g.status.rail) * get(g, RAIL_RATIO, k)
        share = read(g, _FIRST_SHARE, k) + _dead_time(g, k, half, start, span) / span
        against = read(g, _NODE, k) - g.r_c * get(g, I2, k) + g.r1 * i1
        flux = (rail * (2.0 * share - 1.0) - against) * (span * is_driven)
        bulge = rail * share * (1.0 - share) * (span * is_driven)
        write(g, _RISE, k, flux)
        write(g, _BULGE, k, bulge)
        write(g, _KINK, k, rail * (_kink(g, lane(share, PLAIN), span) if senses else 0.0))
        write(g, _PER_HENRY, k, _per_henry(g, k, i1))
    _to_amperes(g, _RISE)
    _to_amperes(g, _BULGE)
    _to_amperes(g, _KINK)
    if g.softness > 0.0:  # again, with the inductance at the mean current
        for k in range(g.legs):
            mean = get(g, I1, k) + 0.5 * read(g, _RISE, k) + read(g, _BULGE, k)
            per_henry = _per_henry(g, k, mean)
            write(g, _RISE, k, read(g, _RISE, k) / read(g, _PER_HENRY, k))
            write(g, _PER_HENRY, k, per_henry)
        _to_amperes(g, _RISE)


@inline
def _to_amperes(g: Group, row: int) -> None:
    """From volt-seconds across each L1. On three wires the star floats so that the currents sum to zero."""
    star = 0.0 * read(g, row, 0)
    if g.three_wire:
        a, b, c = read(g, _PER_HENRY, 0), read(g, _PER_HENRY, 1), read(g, _PER_HENRY, 2)
        star = (a * read(g, row, 0) + b * read(g, row, 1) + c * read(g, row, 2)) / (a + b + c)
    for k in range(g.legs):
        write(g, row, k, (read(g, row, k) - star) * read(g, _PER_HENRY, k))


@inline
def _dead_time(g: Group, k: int, half: int, start: float, span: float) -> float:
    """By how many s the diodes delay leg k's edge, if that lies in this substep.

    While both switches are off, a current that opposes the first rail keeps the leg there. The delay is the
    time on that rail which leaves i1 at zero when the dead time ends, within 0 and the dead time.

    All lanes take the plain one's value. Where the current stops, a duty has no effect, and a plan that saw
    this would never leave. Where the delay is unsure, this notes in `doubts` by how many A.
    """
    first, duty = carrier.first_rail(half), lane(read(g, DUTY, k), PLAIN)
    to_edge = (0.5 + 0.5 * first * duty) * g.half_carrier - start
    per_henry = lane(_per_henry(g, k, get(g, I1, k)), PLAIN)
    band = 2.0 * g.status.rail * g.dead_time * per_henry  # what a dead time can do to i1
    has_edge = abs(duty) < 1.0
    if not has_edge and start == 0.0:  # unless the last half ended on the other rail
        g.doubts[k] = band
        has_edge = first * carrier.duties_of(g, carrier.turn_of(g, half - 1))[k] > -1.0
    if not (0.0 <= to_edge < span and has_edge):
        return 0.0
    own, node = first * g.status.rail, lane(read(g, _NODE, k), PLAIN)
    star = star_flux = 0.0  # what the other legs add to the node's voltage at the edge, and in V·s until then
    if g.three_wire:
        own *= 2 / 3
        for other in range(3):
            node -= lane(read(g, _NODE, other), PLAIN) / 3
            if other != k:
                on_first = lane(read(g, _FIRST_SHARE, other), PLAIN) * span
                star += np.copysign(0.5, on_first - to_edge) * own
                star_flux += 0.5 * own * (2.0 * min(on_first, to_edge) - to_edge)
    at_edge = plain(g, I1, k) + ((own - node) * to_edge - star_flux) * per_henry
    delay = (at_edge - (own + node + star) * per_henry * g.dead_time) / (-2.0 * own * per_henry)
    if -0.5 * g.dead_time < delay < 1.5 * g.dead_time:  # the current is near zero
        g.doubts[k] = band
    return min(max(delay, 0.0), g.dead_time)


@inline
def _kink(g: Group, share: float, span: float) -> float:
    """What i1's sensor lags by more than it would on a straight line, in s of the first rail's slope."""
    lag = g.s.lag[0]
    if lag == 0.0 or not 0.0 < share < 1.0:
        return 0.0
    kept = np.exp(-span / lag)
    return -2.0 * lag * (np.exp((share - 1.0) * span / lag) - kept - share * (1.0 - kept))


@inline
def _across(g: Group, k: int) -> Lanes:
    return read(g, _NODE, k) - read(g, _NODE, (k + 1) % 3) if g.three_wire else read(g, _NODE, k)


@inline
def _note_port(g: Group, k: int, volts: Lanes) -> None:
    bridge = get(g, BRIDGE_CURRENT, k)
    write(
        g,
        _PORT,
        k,
        get(g, RESISTOR_CURRENT, k) + where(volts, bridge, 0.0 - bridge) + get(g, REST_CURRENT, k),
    )


@inline
def _sum_ports(g: Group) -> None:
    for k in range(g.legs):
        put(g, I2, k, read(g, _PORT, k) - read(g, _PORT, (k + 2) % 3) if g.three_wire else read(g, _PORT, k))


@inline
def _draw(g: Group, span: float) -> None:
    """The loads' currents."""
    for k in range(g.legs):
        rest = get(g, REST_CURRENT, k) + (g.omega * span) * get(g, REST_QUADRATURE, k)
        put(g, REST_CURRENT, k, rest)
        put(g, REST_QUADRATURE, k, get(g, REST_QUADRATURE, k) - (g.omega * span) * rest)
        volts = _across(g, k)
        _share_line(g, k, volts, span)
        _note_port(g, k, volts)
    _sum_ports(g)

    charging = get(g, BRIDGE_CURRENT, 0)  # three ports share one capacitor
    for k in range(1, g.legs):
        charging = charging + get(g, BRIDGE_CURRENT, k)
    for k in range(g.legs):
        held = get(g, BRIDGE_VOLTS, k)
        put(
            g,
            BRIDGE_VOLTS,
            k,
            held + span * (get(g, BRIDGE_ELASTANCE, k) * charging - get(g, BRIDGE_LEAK, k) * held),
        )


@inline
def _share_line(g: Group, k: int, across: Lanes, span: float) -> None:
    """The line's current into the conductance and the bridge: once with the bridge off, and once with it on.

    In each case the line's inductance and the resistance that it then sees make a first-order lag, of z time
    constants in the substep. The bridge is on if the second case leaves it a current.
    e^−z is taken as 1 / (1 + z + z²/2), which stays calm however quick the decay.
    """
    # Between two phases a bridge's current passes two lines. A star of lines equals a delta of three each.
    lines_on, lines_off = (2.0, 3.0) if g.three_wire else (1.0, 1.0)
    henries = g.l2 * get(g, L2_RATIO, k) + get(g, LINE_HENRIES, k)
    ohms_in_span = maximum(henries, g.least_henries) * (1.0 / span)
    rest_drop = g.r_out * get(g, REST_CURRENT, k) + g.omega * henries * get(g, REST_QUADRATURE, k)
    side = where(across, 0.0 * across + 1.0, 0.0 * across - 1.0)  # all that follows is as if it were positive
    volts, siemens = side * (across - lines_off * rest_drop), get(g, SIEMENS, k)
    amperes = side * get(g, RESISTOR_CURRENT, k) + get(g, BRIDGE_CURRENT, k)

    with_line = siemens / (1.0 + (lines_off * g.r_out) * siemens)
    slowness = lines_off * ohms_in_span * with_line  # 1 / z
    kept = slowness * slowness / (slowness * slowness + slowness + 0.5)
    when_off = with_line * volts + kept * (amperes - with_line * volts)

    held, ohms = get(g, BRIDGE_VOLTS, k), get(g, BRIDGE_OHMS, k)
    divider, per_ohm = 1.0 / (1.0 + ohms * siemens), (1.0 / lines_on) / ohms_in_span
    z = (divider * ohms + lines_on * g.r_out) * per_ohm
    when_on = (amperes + (volts - divider * held) * per_ohm * (1.0 + 0.5 * z)) / (1.0 + z + 0.5 * z * z)

    bridge = maximum(divider * (when_on - siemens * held), 0.0)
    put(g, BRIDGE_CURRENT, k, bridge)
    put(g, RESISTOR_CURRENT, k, side * minimum(when_off, siemens * (held + ohms * bridge)))


@inline
def _settle(g: Group, k: int, span: float, senses: bool) -> None:
    """Bring the filter to the substep's end."""
    earlier, rise, bulge = get(g, I1, k), read(g, _RISE, k), read(g, _BULGE, k)
    i1, i2, i2_rise = earlier + rise, get(g, I2, k), get(g, I2, k) - read(g, _EARLIER_I2, k)
    v_rise = (span / g.c) * get(g, INVERSE_C_RATIO, k) * (i1 - 0.5 * rise + bulge - i2 + 0.5 * i2_rise)
    put(g, I1, k, i1)
    put(g, V_C, k, get(g, V_C, k) + v_rise)
    write(g, PEAK, k, earlier + rise * read(g, _FIRST_SHARE, k) + 2.0 * bulge)
    drop = g.r_c * (i1 - i2) - g.r2 * i2 - (g.l2 / span) * get(g, L2_RATIO, k) * i2_rise
    write(g, _OUTPUT, k, get(g, V_C, k) + drop)
    if senses:
        _lag(g, 0, k, rise, span)
        put(g, GAPS, k, get(g, GAPS, k) + read(g, _KINK, k))
        _lag(g, 1, k, i2_rise, span)
        _lag(g, 2, k, v_rise, span)
        write(g, _V_RISE, k, v_rise)


@inline
def _note_outputs(g: Group, span: float, senses: bool) -> None:
    """v_out's sensor lags as v_c moves: the steps that L2 passes on are left to the noise."""
    mean = mean_rise = 0.0 * read(g, _OUTPUT, 0)
    if g.three_wire:
        mean = (read(g, _OUTPUT, 0) + read(g, _OUTPUT, 1) + read(g, _OUTPUT, 2)) * (1 / 3)
        mean_rise = (read(g, _V_RISE, 0) + read(g, _V_RISE, 1) + read(g, _V_RISE, 2)) * (1 / 3)
    for k in range(g.legs):
        put(g, V_OUT, k, read(g, _OUTPUT, k) - mean)
        if senses:
            _lag(g, 3, k, read(g, _V_RISE, k) - mean_rise, span)


@inline
def _lag(g: Group, sensor: int, k: int, rise: Lanes, span: float) -> None:
    lag = g.s.lag[sensor]
    if lag > 0.0:
        kept = np.exp(-span / lag)
        put(g, GAPS + sensor, k, kept * get(g, GAPS + sensor, k) - (lag * (1.0 - kept) / span) * rise)


@inline
def read_sensors(g: Group) -> None:
    signals = (I1, I2, V_C, V_OUT)
    for sensor in range(SENSORS):
        for k in range(g.legs):
            lagged = get(g, signals[sensor], k) + get(g, GAPS + sensor, k)
            put(g, READINGS + sensor, k, get(g, GAINS + sensor, k) * lagged + get(g, OFFSETS + sensor, k))


@inline
def set_duties(g: Group, duties: Pointer) -> None:
    for k in range(g.legs):
        for at in range(LANES):
            g.work[(DUTY * g.legs + k) * LANES + at] = duties[k]


@helper
def coast(g: Group, start: float, stop: float, senses: bool) -> None:
    """From one time on the carrier's clock to another, under the duties that have been given."""
    for half in range(int(np.floor(start + carrier.ROUNDING)), int(np.ceil(stop - carrier.ROUNDING))):
        begins, ends = max(start - half, 0.0), min(stop - half, 1.0)
        count = carrier.substeps(g, ends - begins)
        span = (ends - begins) * g.half_carrier / count
        set_duties(g, carrier.duties_of(g, carrier.turn_of(g, half)))
        for index in range(count):
            substep(g, half, begins * g.half_carrier + index * span, span, senses)
