"""Following the grid: the phase-locked loop's memory, and the reference that it gives the unit."""

import numpy as np

from inverter_gym._plant.network import listener, pll
from inverter_gym._plant.network.layout import Inverter, Part, part_of
from inverter_gym._support.jit import helper, inline

_ROUNDS, _DAMPING = 80, 0.3  # of the search for a steady voltage, which a sag's support would make overshoot


@inline
def _keep(state: pll.State, memory: np.ndarray) -> None:
    for at in range(pll.STATES):
        memory[at] = state[at]


@helper
def lock(inverter: Inverter, part: Part) -> None:
    """Start locked: to the grid itself, or in a steady start to the output's voltage."""
    p, grid, left = inverter.p, inverter.grids[0], inverter.grids[0].fault_voltage
    source = voltage = grid.voltage * ((left[0] + left[1] + left[2]) / 3 if grid.is_faulted else 1.0)
    henries = grid.henries + (part.l_line[0] + part.l_line[1] + part.l_line[2]) / 3
    line = complex(p.r_line, grid.omega * henries) * (inverter.unit.peak / part.grid_peak)
    drop = 0j
    for _ in range(_ROUNDS * p.steady_start):
        active, reactive = pll.currents(voltage, voltage, grid.power, grid.reactive_power)
        drop = line * complex(active, -reactive)
        voltage += _DAMPING * (drop.real + np.sqrt(max(source**2 - drop.imag**2, 0.0)) - voltage)
    angle = grid.angle + np.arctan2(drop.imag, voltage - drop.real)
    drift = grid.omega * p.dt / part.nominal_turn - 1.0
    _keep(pll.locked(np.cos(angle), np.sin(angle), drift, voltage), inverter.plls[0].values)


@inline
def advance(inverter: Inverter) -> None:
    """Through one period, from the reading at its start."""
    unit, x = inverter.unit, inverter.plls[0].values
    state, reading = (x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8]), (x[9], x[10])
    _keep(pll.advance(state, reading, inverter.nominal_turn, unit.turn_cos, unit.turn_sin), x)


@inline
def set_reference(inverter: Inverter) -> None:
    unit, grid, x = inverter.unit, inverter.grids[0], inverter.plls[0].values
    unit.cos, unit.sin = pll.reference(
        x[pll.COS], x[pll.SIN], x[pll.QUICK], x[pll.SLOW], grid.power, grid.reactive_power
    )
    listener.tell(part_of(inverter, 0), listener.REFERENCE_SET)


@inline
def note_reading(inverter: Inverter, k: int, v_out: float) -> None:
    """Add what phase k's sensor shows to the reading's phasor. The phases come in order."""
    p, now, share = inverter.p, inverter.plls[0].values, v_out * inverter.reading_gain
    now[pll.STATES] = share * p.phase_sin[k] + (now[pll.STATES] if k else 0.0)
    now[pll.STATES + 1] = share * p.phase_cos[k] + (now[pll.STATES + 1] if k else 0.0)
