"""Checks across settings: circuits that are undefined, too fast, or cannot reach their reference."""

import math
import warnings
from collections.abc import Collection

import numpy as np

from inverter_gym._config.grid import Grid, Step
from inverter_gym._config.settings import Settings

# Diode events are sought in stretches of a fraction of a radian, so their cost grows with this.
_MAX_RADIANS_PER_STEP = 1e4
_MAX_TIME_CONSTANTS_PER_STEP = 1e13  # a decay costs only its logarithm
_USUAL_EPISODE = 0.1  # s
_LEAST_STEPS_IN_A_CYCLE = 20
_MOST_UNNOTICED_POWER = 1.02  # of the rating: all of it, with a fifth as reactive power


def check_consistency(settings: Settings) -> None:
    if settings.trip and settings.current_limit is None:
        raise ValueError("trip needs a current_limit")
    if settings.three_wire and settings.off_mode != "diodes":
        raise ValueError(
            "wiring='three-wire' needs off_mode='diodes': the currents sum to zero, so none resets alone"
        )
    _check_levels(settings)
    if settings.grid is not None:
        _check_grid(settings)
    elif settings.circuit.c == 0:
        raise ValueError("circuit.c must be positive, unless there is a grid: then 0 is an L filter")
    _check_defined(settings)
    _check_time_scales(settings)
    _warn_if_out_of_reach(settings)
    _warn_of_odd_units(settings)
    _warn_of_clipping(settings)
    if settings.spread.delay and not settings.delay:
        warnings.warn("spread.delay is a fraction of delay, which is 0, so it does nothing", stacklevel=2)


def warn_of_idle_profiles(settings: Settings, steps: int | None) -> None:
    """A single environment is not told its time limit, so the scenarios' own stands in."""
    for load in settings.loads:
        if load.profile:
            load.profile.warn_if_idle(steps * settings.dt if steps else _USUAL_EPISODE)


def warn_of_inherited_parts(settings: Settings, given: Collection[str]) -> None:
    """Name the paper's parts that a circuit has kept, though they dwarf its own. `given` are its own keys.

    The paper's L2 and line are 1/3 and 1/6 of L1, its r_line and r_load are 0.04 and 8 times the filter's
    impedance, and its rail is twice the peak. Each limit here is about six times that, or more.
    """
    if not given:
        return
    circuit, peak = settings.circuit, settings.reference.peak
    l1, filters = (circuit.l1, "l1"), (settings.impedance, "the filter's impedance")
    limits = [("l2", "H", 2, l1), ("l_line", "H", 2, l1), ("r_line", "Ω", 0.25, filters)]
    limits += [] if settings.grid else [("r_load", "Ω", 50, filters)]
    if peak > 0 and "u_link" not in given:
        limits += [("u_dc", "V", 12, (peak, "the reference's peak"))]
    odd = [
        f"{name} = {value:g} {unit} ({value / scale:.3g} times {scale_name})"
        for name, unit, most, (scale, scale_name) in limits
        if name not in given and (value := getattr(circuit, name)) > most * scale
    ]
    if odd:
        warnings.warn(
            f"the circuit keeps the paper's {', '.join(odd)}, out of proportion to its other parts; "
            "give these keys in circuit too",
            stacklevel=2,
        )


def fits_lcl(settings: Settings) -> bool:
    """Whether the phases are independent, lossless LCL filters with one plain load each, and ideal parts."""
    circuit, load = settings.circuit, settings.loads[0]
    return not (
        settings.three_wire
        or settings.grid is not None
        or settings.levels == 3
        or circuit.l2 == 0
        or circuit.r1 + circuit.r2 + circuit.r_c + load.r_series > 0
        or (settings.action == "duty" and settings.carrier_frequency < settings.control_rate)
        or not settings.sensors.exact
        or settings.saturation is not None
        or settings.spread.l_line + settings.spread.delay > 0
        or settings.load.parts
        or load.power_factor is not None
        or load.connected is not None
        or load.bridge == "six-pulse"
        or load.precharge is None
        or load.most_capacitance > load.capacitance
    )


def _check_levels(settings: Settings) -> None:
    link = settings.dc_link
    if settings.levels == 2 and link.capacitance is not None:
        raise ValueError("dc_link.capacitance needs levels=3; with two levels the link's halves are stiff")
    if link.capacitance is None and (any(link.offset) or link.trip_offset is not None):
        raise ValueError(
            "dc_link.offset and .trip_offset need a dc_link.capacitance, or the midpoint is stiff"
        )
    most = min(link.trip_offset or math.inf, settings.circuit.u_dc)
    if max(map(abs, link.offset)) >= most:
        raise ValueError(f"dc_link.offset must be within the ±{most:g} V at which the inverter trips")


def _check_grid(settings: Settings) -> None:
    circuit, reference = settings.circuit, settings.reference
    if reference.steps:
        raise ValueError("on a grid the reference is the nominal voltage, so it has no steps; use grid.steps")
    if abs(np.exp(1j * np.radians(reference.angles)).sum()) > 1e-9:
        raise ValueError("on a grid reference.angles must be 120° apart; a fault can unbalance the voltages")
    if "v_out" in settings.sensors.missing:
        raise ValueError("on a grid v_out cannot be missing, as the reference follows its measurement")
    if settings.control_rate < _LEAST_STEPS_IN_A_CYCLE * reference.frequency:
        raise ValueError(
            f"on a grid control_rate must be at least {_LEAST_STEPS_IN_A_CYCLE} times reference.frequency, "
            "for the phase-locked loop"
        )
    if circuit.c and not (circuit.l2 or circuit.l_line):
        raise ValueError(
            "the filter's capacitor would lie straight across the grid; give the circuit an l2 or an l_line"
        )
    assert settings.grid is not None
    _warn_of_excess_power(settings.grid)
    if (settings.current_limit or math.inf) < settings.rated_current:
        warnings.warn(
            f"current_limit = {settings.current_limit:g} A is under the rated current of "
            f"{settings.rated_current:.4g} A, which the reference can reach",
            stacklevel=2,
        )


def _warn_of_excess_power(grid: Grid) -> None:
    power, reactive, most = grid.power, grid.reactive_power, 0.0
    for step in (Step(time=(0.0, 0.0)), *grid.steps):
        power, reactive = step.power or power, step.reactive_power or reactive
        most = max(most, math.hypot(np.abs(power).max(), np.abs(reactive).max()))
    if most > _MOST_UNNOTICED_POWER * grid.rating:
        warnings.warn(
            f"the set-points ask for up to {most:.5g} VA, but the reference stops at the current of "
            f"grid.rating = {grid.rating:g} VA, and gives up active power first",
            stacklevel=2,
        )


def _check_defined(settings: Settings) -> None:
    circuit = settings.circuit
    bare = [load for load in settings.loads if load.inductance == 0 and load.r_series == 0]
    bridges = sum(load.bridge is not None for load in bare)
    if bridges > 1:
        raise ValueError(
            "two bridges with nothing in series would join their capacitors, and how they share the current "
            "is undefined; give all but one an r_series or an inductance"
        )
    if settings.grid or circuit.l2 + circuit.l_line + circuit.r2 + circuit.r_line + circuit.r_c > 0:
        return
    remedy = "with no limit to the current; give the circuit an l_line, r_line or r_c"
    if bridges:
        raise ValueError(
            f"the bridge would join its capacitor straight to the filter's, {remedy}, or it an r_series"
        )
    if any(load.extremes[0] == 0 for load in bare):
        raise ValueError(f"the short would lie straight across the filter's capacitor, {remedy}")


def _check_time_scales(settings: Settings) -> None:
    circuit, loads, rate = settings.circuit, settings.loads, settings.resonance
    line = circuit.l2 + circuit.l_line
    if fits_lcl(settings):
        if loads[0].bridge:
            rate += 1 / (loads[0].extremes[0] * loads[0].capacitance) + circuit.r_line / (
                line + loads[0].inductance
            )
    else:
        ohms = [circuit.r1, circuit.r2, circuit.r_c, circuit.r_line]
        ohms += [value for load in loads for value in (*load.extremes, load.r_series) if value < math.inf]
        least_l = min(filter(None, (circuit.l1, line, *(load.inductance for load in loads))))
        farads = (circuit.c, settings.dc_link.capacitance, *(load.capacitance for load in loads))
        least_c = min(filter(None, farads), default=math.inf)
        decay = max(max(ohms) / least_l, 1 / (min(filter(None, ohms), default=math.inf) * least_c))
        if decay * settings.dt > _MAX_TIME_CONSTANTS_PER_STEP:
            raise ValueError(
                f"the circuit has a time constant of {1 / decay:.3g} s; give components in H, F and Ω"
            )
    if rate * settings.dt > _MAX_RADIANS_PER_STEP:
        raise ValueError(
            f"the circuit's own dynamics ({rate:.3g} rad/s) are over {_MAX_RADIANS_PER_STEP:g} times "
            "faster than control_rate; give components in H, F and Ω"
        )


def _warn_if_out_of_reach(settings: Settings) -> None:
    circuit, reference = settings.circuit, settings.reference
    phasors = np.exp(1j * np.radians(reference.angles))
    reach = circuit.u_dc
    if settings.three_wire:  # only the voltages between lines count
        reach = circuit.u_link / max(np.abs(phasors - np.roll(phasors, 1)).max(), 1e-9)
        if abs(phasors.sum()) > 1e-3:
            warnings.warn(
                "the reference's phases do not sum to zero, which three wires cannot follow", stacklevel=2
            )
    peak = reference.highest_peak
    if peak > reach:
        warnings.warn(
            f"the reference's peak of {peak:g} V is beyond the {reach:.4g} V that a {circuit.u_link:g} V "
            f"link (u_dc = {circuit.u_dc:g} V) can reach on {settings.wiring.replace('-', ' ')}s",
            stacklevel=2,
        )


def _warn_of_clipping(settings: Settings) -> None:
    """Controllers believe a clipped reading."""
    sensors, u_dc, limit = settings.sensors, settings.circuit.u_dc, settings.current_limit
    volts, amperes = sensors.voltage.range or math.inf, sensors.current.range or math.inf
    if volts < (peak := settings.reference.highest_peak):
        warnings.warn(
            f"sensors.voltage.range = {volts:g} V is under the reference's peak of {peak:g} V, "
            "so a controller cannot see the voltage that it aims for",
            stacklevel=2,
        )
    elif volts < u_dc and "u_dc" not in sensors.missing:
        warnings.warn(
            f"sensors.voltage.range = {volts:g} V also clips the reading of u_dc = {u_dc:g} V, which "
            "misleads controllers; raise it, or list u_dc in sensors.missing so that they use its nominal",
            stacklevel=2,
        )
    if settings.grid is not None and amperes < settings.rated_current:
        warnings.warn(
            f"sensors.current.range = {amperes:g} A is under the rated current of "
            f"{settings.rated_current:.4g} A, so a controller cannot see the current that it aims for",
            stacklevel=2,
        )
    elif limit is not None and amperes < limit:
        warnings.warn(
            f"sensors.current.range = {amperes:g} A is under current_limit = {limit:g} A, so a "
            "controller's own limit never acts, and a current guard cuts back as soon as the reading clips",
            stacklevel=2,
        )


def _warn_of_odd_units(settings: Settings) -> None:
    """Values that a data sheet's mH, µF or kHz would give."""
    circuit, loads = settings.circuit, settings.loads
    odd = [
        f"circuit.{name} = {value:g} H"
        for name in ("l1", "l2", "l_line")
        if (value := getattr(circuit, name)) >= 0.3
    ]
    odd += [f"circuit.c = {circuit.c:g} F"] * (circuit.c >= 0.01)
    if (farads := settings.dc_link.capacitance or 0.0) >= 1:
        odd.append(f"dc_link.capacitance = {farads:g} F")
    odd += [f"load.inductance = {load.inductance:g} H" for load in loads if load.inductance >= 5]
    odd += [f"load.rectifier.capacitance = {load.capacitance:g} F" for load in loads if load.capacitance >= 5]
    for kind in ("voltage", "current"):
        bandwidth = getattr(settings.sensors, kind).bandwidth or math.inf
        odd += [f"sensors.{kind}.bandwidth = {bandwidth:g} Hz"] * (bandwidth <= 500)
    odd += [f"control_rate = {settings.control_rate:g} Hz"] * (settings.control_rate <= 200)
    if odd:
        warnings.warn(
            f"{', '.join(odd)}: the units are H, F and Hz, so 9 mH is 9e-3 and 60 µF is 60e-6", stacklevel=2
        )
