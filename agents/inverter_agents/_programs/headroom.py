"""How hard each leg may drive without taking i1 past a limit, on hardware that is known only roughly.

It works in L1's flux, which volt-seconds move evenly however the core saturates. Each bound is the worst
over the sensors' errors, the spreads, the place of a pulse in its period, and what v_c may do meanwhile.

For example, take 1 mH, a rail of 400 V, a limit of 60 A and commands that act at once for 50 µs. At 50 A
there are 10 A × 1 mH = 10 mV·s of room, and a v_c of 100 V takes up 5 more. The rail gives 20 mV·s in that
time, so the mean drive may be 0.75 at most. Throughout, `where(x, a, b)` is a if x is above zero, and else b.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from inverter_agents._features.view import Measured
from inverter_agents._programs.symbols import Value, clip, least, most, where
from inverter_gym.control import Nominal

MARGIN, NOISE_REACH = 0.01, 3.0  # of the limit, and in standard deviations
_TANGENTS = 6  # that stand for the curve of flux against current
_RINGS = 5  # inductances of a short circuit that are tried, across the spread
_LEADS = 5  # the most delays that are tried, half a period apart
_FULL_SCALE = 0.999  # of a sensor's range: a reading beyond it counts as clipped
_ASTRAY = 0.3  # of the rail: v_c so far from its reference may mean a short circuit
_LIGHT_LOAD = 0.1  # of the limit. With more, `may_stay_wary` suspects many guards that do recover
_LEAST_SINE = 0.3  # two samples half a ring apart say nothing of its slope
_THREE_WIRE_RIPPLE = 1 / 6  # how far the hardest-driven phase's pulses leave their mean, in rails × the hold
# Times the limit: what a clipped i1 is taken for. Much more would reverse the current and ring the filter.
_CLIPPED_CURRENT = 1.1
_SIDES = (1.0, -1.0)


class Watch(NamedTuple):
    """What is remembered of one phase, besides its commands."""

    started: Value
    v_c: Value
    alarm: Value  # for how many more periods a short circuit is reckoned with


class Bounds(NamedTuple):
    """Of one phase's mean drive, in rails. On three wires that is its duty less the mean of the three."""

    low: Value
    high: Value


def hold(nominal: Nominal) -> float:
    """For how long a command acts, at most, in s."""
    if nominal.action != "duty":
        return nominal.dt
    half = 0.5 / nominal.carrier_frequency
    return half * math.ceil(nominal.dt / half - 1e-9)


def in_step(nominal: Nominal) -> bool:
    """Whether the modulator takes commands up just as they arrive."""
    periods = hold(nominal) / nominal.dt
    return abs(periods - round(periods)) < 1e-6


def leads(nominal: Nominal) -> list[float]:
    """Times in s from the current that was sensed to a new command's start, from the least to the most."""
    lag, wait = nominal.sensors.current.lag, 0.0 if in_step(nominal) else nominal.dt
    spread = nominal.spread.delay
    first, last = nominal.delay * (1 - spread) + lag, nominal.delay * (1 + spread) + lag + wait
    return np.linspace(first, last, min(1 + math.ceil(2 * (last - first) / nominal.dt), _LEADS)).tolist()


def _pending(nominal: Nominal, lead: float) -> list[tuple[range, float]]:
    """What acts before a new command, the oldest first: which past commands it may be, and for how long."""
    span, pieces = hold(nominal), []
    for count in range(1, math.ceil(lead / span - 1e-9) + 1):
        age = math.ceil(count * span / nominal.dt - 1e-6)
        if in_step(nominal):
            ages = range(age - 1, age)
        elif 2 * nominal.carrier_frequency < nominal.control_rate:  # it lies between two control instants
            ages = range(age - 2, age)
        else:  # some commands are taken up once, and some twice
            ages = range(age + 1)
        pieces.append((ages, min(span, lead - (count - 1) * span)))
    return pieces[::-1]


def commands_kept(nominal: Nominal) -> int:
    """How many commands before the last may still act."""
    return max((ages[-1] for ages, _ in _pending(nominal, leads(nominal)[-1])), default=0)


def flux(nominal: Nominal, amperes: float) -> float:
    """Over the unsaturated L1, so in A."""
    if nominal.saturation is None:
        return amperes
    middles = (np.arange(200) + 0.5) * amperes / 200
    return amperes * float(np.mean([nominal.saturation.share_at(each) for each in middles]))


def _flux_of(nominal: Nominal, limit: float, current: Value) -> Value:
    """`flux` by its tangents, which never understate it."""
    if nominal.saturation is None:
        return current
    tangents = [
        flux(nominal, at) + nominal.saturation.share_at(at) * (abs(current) - at)
        for at in np.linspace(0.0, limit, _TANGENTS).tolist()
    ]
    return where(current, 1.0, -1.0) * _lowest(tangents)


def _lowest(values: Iterable[Value]) -> Value:
    return reduce(least, values)


def _clipped(reading: Value, full_scale: float | None) -> Value:
    """Above zero if the reading is at the top of its sensor's range."""
    return -1.0 if full_scale is None else reading - _FULL_SCALE * full_scale


def less_mean(nominal: Nominal, values: Sequence[Value]) -> list[Value]:
    """Three wires feel no mean of the phases."""
    mean = sum(values) * (nominal.three_wire / 3)
    return [value - mean for value in values]


def _rail_voltages(nominal: Nominal, measured: Sequence[Measured]) -> tuple[list[Value], float]:
    """Each phase's u_dc, and by how much it and v_c together may be wrong, in V."""
    sensor, u_dc = nominal.sensors.voltage, nominal.circuit.u_dc
    error = sensor.offset + sensor.gain * u_dc + nominal.noise.voltage
    unseen = sensor.range is not None and sensor.range < u_dc * (1 + nominal.spread.u_dc)
    if unseen or "u_dc" in nominal.sensors.missing:
        return [u_dc] * 3, error + nominal.spread.u_dc * u_dc
    return [most(each.u_dc, 0.1 * u_dc) for each in measured], 2 * error


def _ring_rates(nominal: Nominal) -> list[float]:
    """In rad/s, at which C may ring once the terminals are shorted."""
    circuit, spread = nominal.circuit, nominal.spread
    ends = []
    for side in _SIDES:
        beyond = circuit.l2 * (1 + side * spread.l2) + circuit.l_line * (1 + side * spread.l_line)
        inverse = 1 / max(beyond, 1e-6 * circuit.l1) + 1 / circuit.l1
        ends.append(math.sqrt(inverse / (circuit.c * (1 + side * spread.c))))
    slow = ends[1] * (leads(nominal)[-1] + hold(nominal)) < 1.0  # the two ends then bound the rest
    return sorted(set(np.linspace(ends[0], ends[1], 2 if slow else _RINGS).tolist()))


def unseen_rise(nominal: Nominal) -> float:
    """The `flux` that a short circuit at the voltage's peak adds before any answer to it can act."""
    blind = leads(nominal)[-1] + hold(nominal)
    lost = max(blind - math.sin(rate * blind) / rate for rate in _ring_rates(nominal))
    return nominal.reference.peak * lost / (nominal.circuit.l1 * (1 - nominal.spread.l1))


class _Capacitors:
    """The volt-seconds that the three v_c may set against their legs: under the load, or in a short."""

    def __init__(
        self, nominal: Nominal, limit: float, measured: Sequence[Measured], watches: Sequence[Watch]
    ) -> None:
        self._nominal, self._measured = nominal, measured
        self.v_c = less_mean(nominal, [each.v_c for each in measured])
        self._before = [where(old.started, old.v_c, now) for old, now in zip(watches, self.v_c, strict=True)]
        steepest = limit / nominal.circuit.c
        self._slopes = [
            clip(self._slope(k, (self.v_c[k] - self._before[k]) / nominal.dt), -steepest, steepest)
            for k in range(3)
        ]

    def _slope(self, k: int, inferred: Value) -> Value:
        """Of v_c in V/s: by the currents, unless i2 is missing or clipped."""
        each, sensors = self._measured[k], self._nominal.sensors
        if "i2" in sensors.missing:
            return inferred
        sensed = (each.i1 - each.i2) / self._nominal.circuit.c
        return where(_clipped(abs(each.i2), sensors.current.range), inferred, sensed)

    def _ringing(self, k: int, rate: float, span: float) -> Value:
        turn, lag = rate * self._nominal.dt, self._nominal.sensors.voltage.lag
        sine = math.copysign(max(abs(math.sin(turn)), _LEAST_SINE * min(turn, 1.0)), math.sin(turn))
        slope = self._slope(k, (self.v_c[k] * math.cos(turn) - self._before[k]) * (rate / sine))
        now = self.v_c[k] + lag * slope
        return now * (math.sin(rate * span) / rate) + slope * ((1 - math.cos(rate * span)) / rate**2)

    def extremes(self, span: float, wary: Sequence[Value]) -> list[Bounds]:
        """Of each v_c's integral over `span` s. A short circuit counts where `wary` is above zero."""
        lag, held = self._nominal.sensors.voltage.lag, [v_c * span for v_c in self.v_c]
        changes = [
            [self._ringing(k, rate, span) - held[k] for k in range(3)] for rate in _ring_rates(self._nominal)
        ]
        found = []
        for k in range(3):
            shorted = [each[k] for each in changes]
            if self._nominal.three_wire:  # or between two lines alone
                shorted += [0.5 * (each[k] - each[k - other]) for each in changes for other in (1, 2)]
            loaded = self._slopes[k] * (span * (lag + 0.5 * span))
            low = least(least(loaded, 0.0), where(wary[k], _lowest(shorted), 0.0))
            high = most(most(loaded, 0.0), where(wary[k], reduce(most, shorted), 0.0))
            found.append(Bounds(held[k] + low, held[k] + high))
        return found


def _as_duty(nominal: Nominal, gate: Value, current: Value, v_c: Value, u_dc: Value, span: float) -> Value:
    """A leg that is off drives against its current, but only until that has died."""
    dying = clip((v_c - current * (nominal.circuit.l1 / span)) / u_dc, -1.0, 1.0)
    return where(abs(gate), gate, dying)


def _committed(
    nominal: Nominal,
    lead: float,
    queues: Sequence[Sequence[Value]],
    fluxes: Sequence[Value],
    v_c: Sequence[Value],
    rails: Sequence[Value],
) -> list[Bounds]:
    """What the commands already given drive each phase by, in rails × s."""
    legs, whole, running = [Bounds(0.0, 0.0)] * 3, hold(nominal), list(fluxes)
    for ages, span in _pending(nominal, lead):
        duties = [[queue[age] for age in ages] for queue in queues]
        if nominal.action != "duty":
            duties = [[_as_duty(nominal, duties[k][0], running[k], v_c[k], rails[k], span)] for k in range(3)]
            for k, drive in enumerate(less_mean(nominal, [own[0] for own in duties])):
                running[k] += (drive * rails[k] - v_c[k]) * (span / nominal.circuit.l1)
        for k, own in enumerate(duties):
            low, high = _lowest(own) * span, reduce(most, own) * span
            if nominal.action == "duty" and span < whole:  # either pulse may fall into this part
                low = span - least(2 * span, (1.0 - _lowest(own)) * whole)
                high = least(2 * span, (1.0 + reduce(most, own)) * whole) - span
            legs[k] = Bounds(legs[k].low + low, legs[k].high + high)
    if not nominal.three_wire:
        return legs
    lows, highs = (sum(each) for each in zip(*legs, strict=True))
    return [Bounds((2 * low + high - highs) / 3, (2 * high + low - lows) / 3) for low, high in legs]


def _most_drive(nominal: Nominal, start: Value, middle: Value, end: Value) -> Value:
    """From the room that is left at three instants of the hold, each in rails × the hold."""
    sag = most(0.5 * (start + end) - middle, 0.0)
    start, end = start - sag, end - sag
    if nominal.action != "duty":
        return end
    if nominal.three_wire:
        return end - _THREE_WIRE_RIPPLE
    # The pulse that raises the current may come first, and must end before the room does.
    pulse = start / most(1.0 + start - end, 1e-3)
    return least(end, 2.0 * pulse - 1.0)


def _wariness(
    nominal: Nominal, measured: Sequence[Measured], v_c: Sequence[Value], watches: Sequence[Watch]
) -> tuple[list[Value], list[Value]]:
    """Above zero where v_c is near zero or astray, or an alarm lasts; and the next alarms.

    A v_c that overshoots or has the wrong sign raises one for half a cycle. One that merely falls short
    does not, since the guard's own caution causes that, and the alarm would never end.
    """
    astray = _ASTRAY * nominal.circuit.u_dc
    pairs = list(zip(v_c, less_mean(nominal, [each.v_ref for each in measured]), strict=True))
    errors = [abs(now - aim) - astray for now, aim in pairs]
    wild = [abs(now - clip(now, least(aim, 0.0), most(aim, 0.0))) - astray for now, aim in pairs]
    if nominal.three_wire:
        errors, wild = [reduce(most, errors)] * 3, [reduce(most, wild)] * 3
    periods = 0.5 * nominal.control_rate / nominal.reference.frequency
    alarms = [where(wild[k], periods, most(watches[k].alarm - 1.0, 0.0)) for k in range(3)]
    return [most(most(alarms[k], errors[k]), astray - abs(v_c[k])) for k in range(3)], alarms


def drive_bounds(
    nominal: Nominal,
    limit: float,
    measured: Sequence[Measured],
    queues: Sequence[Sequence[Value]],
    watches: Sequence[Watch],
    anticipate: bool,
) -> tuple[list[Bounds], list[Watch]]:
    """For the next command, and the next watches. `queues` hold the past commands, the newest first.

    A short circuit is reckoned with where `_wariness` says so; always, with `anticipate`.
    """
    circuit, sensor, span = nominal.circuit, nominal.sensors.current, hold(nominal)
    rails, volt_error = _rail_voltages(nominal, measured)
    capacitors = _Capacitors(nominal, limit, measured, watches)
    v_c = capacitors.v_c
    wary, alarms = _wariness(nominal, measured, v_c, watches)
    if anticipate:
        wary = [1.0] * 3

    fluxes = [_flux_of(nominal, limit, each.i1) for each in measured]
    misread = sensor.offset + NOISE_REACH * nominal.noise.current
    ceiling = flux(nominal, (1 - MARGIN - sensor.gain) * limit) - misread
    clipped_flux = flux(nominal, _CLIPPED_CURRENT * max(limit, sensor.range or 0.0))
    dead = 2 * circuit.u_dc * nominal.dead_time * nominal.three_wire
    inductances = [circuit.l1 * (1 + side * nominal.spread.l1) for side in _SIDES]

    drives: dict[tuple[int, float], list[Value]] = {(k, side): [] for k in range(3) for side in _SIDES}
    for lead in leads(nominal):
        committed = _committed(nominal, lead, queues, fluxes, v_c, rails)
        instants = (lead, lead + 0.5 * span, lead + span)
        opposed = [capacitors.extremes(instant, wary) for instant in instants]
        for (k, side), found in drives.items():
            u_dc = rails[k]
            reached = side * fluxes[k]
            if sensor.range is not None:
                reached = where(_clipped(side * measured[k].i1, sensor.range), clipped_flux, reached)
            budget = _lowest((ceiling - reached) * l1 for l1 in inductances) - dead
            budget -= u_dc * (committed[k].high if side > 0 else -committed[k].low)
            rooms = [
                (budget + (each[k].low if side > 0 else -each[k].high) - volt_error * instant) / (u_dc * span)
                for each, instant in zip(opposed, instants, strict=True)
            ]
            found.append(_most_drive(nominal, *rooms))
    bounds = [Bounds(-_lowest(drives[k, -1.0]), _lowest(drives[k, 1.0])) for k in range(3)]
    return bounds, [Watch(1.0, *each) for each in zip(v_c, alarms, strict=True)]


def may_stay_wary(nominal: Nominal, limit: float) -> bool:
    """Whether the room left for a short circuit can keep v_c astray, so that the wariness never ends.

    It tries a light load at the voltage's peak, with v_c just short of being trusted again.
    """
    u_dc, peak, current = nominal.circuit.u_dc, nominal.reference.peak, _LIGHT_LOAD * limit
    v_c = max(peak - _ASTRAY * u_dc, 0.0)
    first = Measured(current, current, v_c, v_c, v_c, u_dc, v_ref=peak, dv_ref=0.0, last=v_c / u_dc)
    other = Measured(*(-0.5 * value for value in first))._replace(u_dc=u_dc)
    measured = [first, other, other]
    queues = [[each.last] * (1 + commands_kept(nominal)) for each in measured]
    watches = [Watch(started=1.0, v_c=each.v_c, alarm=0.0) for each in measured]
    bounds, _ = drive_bounds(nominal, limit, measured, queues, watches, anticipate=True)
    return bounds[0].high < first.last
