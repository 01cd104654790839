"""What becomes of the grid in an episode.

Each order of its voltage is a *wave*: two states, peak·sin and peak·cos of that multiple of the grid's angle,
which turn as a capacitor and an inductor would. A feed's EMF is a `mix` of them, so every mode stays linear.
"""

import numpy as np

from inverter_gym._plant import episode
from inverter_gym._plant.layout import NEVER
from inverter_gym._plant.network.layout import Inverter, Part
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.records import Record


@inline
def _drawn(unit: Record, ends: np.ndarray, otherwise: float = np.nan) -> float:
    return otherwise if np.isnan(ends[0]) else episode.between(unit, ends[0], ends[1], False)


@inline
def _instant(steps: float) -> int:
    """The first at or after a time in periods, forgiving the rounding of decimal times."""
    return int(np.ceil(steps - 1e-9 - 1e-14 * steps)) if steps < NEVER / 2 else NEVER


@helper
def begin(inverter: Inverter, changes: np.ndarray) -> None:
    """Draw its strength, its harmonics, and which fault comes when. `changes` are the steps, then faults."""
    s, unit, grid = inverter.s, inverter.unit, inverter.grids[0]
    grid.henries = episode.between(unit, s.least_grid_henries, s.most_grid_henries, True)
    for wave in range(1, s.waves):
        low, high = s.least_shares[wave], s.most_shares[wave]
        grid.shares[wave] = episode.between(unit, low, high, False)
        grid.shifts[wave] = episode.between(unit, 0.0, 2.0 * np.pi * (high > low), False)
    grid.angle, grid.omega, grid.since, grid.cursor, grid.next_step = unit.start_angle, 0.0, 0, 0, 0
    grid.is_faulted, grid.fault_from, grid.fault_until = False, NEVER, NEVER
    faults = len(changes) - s.grid_steps
    if faults:
        grid.fault = s.grid_steps + int(episode.draw(unit, 0.0, faults, False))
        start = _drawn(unit, changes[grid.fault].time)
        grid.fault_from = _instant(start)
        grid.fault_until = _instant(start + _drawn(unit, changes[grid.fault].duration))


@helper
def follow_changes(inverter: Inverter, changes: np.ndarray) -> bool:
    """Bring the grid and the set-points up to date. Returns whether anything has changed."""
    unit, grid, changed = inverter.unit, inverter.grids[0], False
    grid.angle = (grid.angle + grid.omega * inverter.p.dt * (unit.step - grid.since)) % (2.0 * np.pi)
    grid.since = unit.step
    while grid.next_step <= unit.step:
        _take_step(unit, grid, changes[grid.cursor])
        grid.cursor, changed = grid.cursor + 1, True
        is_last = grid.cursor == inverter.grid_steps
        grid.next_step = NEVER if is_last else _instant(_drawn(unit, changes[grid.cursor].time))
    if (grid.fault_from <= unit.step < grid.fault_until) != grid.is_faulted:
        _toggle_fault(unit, grid, changes[grid.fault])
        changed = True
    for due in (grid.next_step, grid.fault_from, grid.fault_until):
        unit.next_event = min(unit.next_event, due) if due > unit.step else unit.next_event
    return changed


@inline
def _take_step(unit: Record, grid: Record, step: Record) -> None:
    grid.power = _drawn(unit, step.power, grid.power)
    grid.reactive_power = _drawn(unit, step.reactive_power, grid.reactive_power)
    grid.omega = _drawn(unit, step.omega, grid.omega)
    grid.voltage = _drawn(unit, step.voltage, grid.voltage)
    grid.angle += _drawn(unit, step.jump, 0.0)


@inline
def _toggle_fault(unit: Record, grid: Record, fault: Record) -> None:
    grid.is_faulted = not grid.is_faulted
    if grid.is_faulted:
        left, grid.fault_jump = _drawn(unit, fault.voltage), _drawn(unit, fault.jump)
        for k in range(3):
            grid.fault_voltage[k] = left if fault.phases[k] else 1.0
    grid.angle += grid.fault_jump if grid.is_faulted else -grid.fault_jump


@helper
def connect(part: Part, grid: Record) -> None:
    """Put the grid as it is now on the part. That also ends the rounding that the waves have built up."""
    part.status.omega, reach = grid.omega, 0.0
    for wave in range(part.waves):
        order, state = part.s.orders[wave], part.first_wave + 2 * wave
        part.z[state] = part.grid_peak * np.sin(order * grid.angle)
        part.z[state + 1] = part.grid_peak * np.cos(order * grid.angle)
        largest = 0.0
        for k in range(3):
            share, angle = grid.shares[wave], order * np.arctan2(part.p.phase_sin[k], part.p.phase_cos[k])
            if wave == 0:
                share = grid.voltage * (grid.fault_voltage[k] if grid.is_faulted else 1.0)
            at, angle, largest = 2 * (k * part.waves + wave), angle + grid.shifts[wave], max(largest, share)
            part.mix[at], part.mix[at + 1] = share * np.cos(angle), share * np.sin(angle)
        reach += largest * part.grid_peak
    part.status.beyond_l1 = reach * part.is_l_filter


@inline
def wave_phasor(part: Part, k: int, wave: int) -> complex:
    """Its imaginary part is what this wave adds to phase k's EMF now."""
    at, state = 2 * (k * part.waves + wave), part.first_wave + 2 * wave
    return complex(part.mix[at], part.mix[at + 1]) * complex(part.z[state + 1], part.z[state])


@inline
def emf(part: Part, k: int) -> float:
    total = 0.0
    for wave in range(part.waves):
        total += wave_phasor(part, k, wave).imag
    return total
