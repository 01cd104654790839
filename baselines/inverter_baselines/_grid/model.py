"""The filter in αβ, for each inductance that may lie between it and the grid's source."""

import math

import numpy as np
from scipy.linalg import expm

from inverter_baselines._grid.layout import AIM, GRID, I1, I2, KNOWNS, LEGS, ORDERS, PHASORS, V_C
from inverter_baselines._grid.vectors import clarke
from inverter_gym.control import Nominal, UnsupportedCircuit

_CELL_RATIO = 1.06  # between neighbouring inductances
_CELLS_BELOW_NOMINAL = 6  # for parts up to 30% too small
_WEAKEST_RATIO = 1.0  # the least short-circuit ratio that is modelled
_FASTEST_RINGING = 0.5 * math.pi  # rad a period; beyond it the samples no longer show v_c's mean


def known_inductance(nominal: Nominal) -> float:
    """In H, from the capacitor to the grid, or from the legs if there is none."""
    circuit = nominal.circuit
    return circuit.l2 + circuit.l_line + (0.0 if circuit.c else circuit.l1)


def known_resistance(nominal: Nominal) -> float:
    """In Ω, along the same path."""
    circuit = nominal.circuit
    return circuit.r2 + circuit.r_line + (0.0 if circuit.c else circuit.r1)


def candidate_inductances(nominal: Nominal) -> np.ndarray:
    """A geometric series in H, from under the known inductance to that of the weakest grid."""
    circuit, known = nominal.circuit, known_inductance(nominal)
    least = known / _CELL_RATIO**_CELLS_BELOW_NOMINAL
    if circuit.c:
        inverse = circuit.c * (_FASTEST_RINGING / nominal.dt) ** 2 - 1 / circuit.l1
        if inverse <= 0 or 0 < known < 1 / inverse:
            raise UnsupportedCircuit(
                "this filter resonates above a quarter of the control rate, too fast for a predictive "
                "controller to damp; raise control_rate"
            )
        least = least or 1 / inverse
    most = max(known, least) * _CELL_RATIO**_CELLS_BELOW_NOMINAL + nominal.base_inductance / _WEAKEST_RATIO
    return least * _CELL_RATIO ** np.arange(math.ceil(math.log(most / least, _CELL_RATIO)) + 1)


def angular_speeds(nominal: Nominal) -> np.ndarray:
    """Of each phasor, in rad/s. A negative sequence turns them all the other way."""
    angles = np.radians(nominal.reference.angles)
    now, later = clarke(*np.sin(angles)), clarke(*np.cos(angles))
    direction = math.copysign(1.0, (later * now.conjugate()).imag)
    return direction * 2 * math.pi * nominal.reference.frequency * np.array(ORDERS)


def turns(nominal: Nominal) -> np.ndarray:
    """What each phasor is multiplied by in a period."""
    return np.exp(1j * angular_speeds(nominal) * nominal.dt)


def maps(nominal: Nominal, inductances: np.ndarray, span: float) -> np.ndarray:
    """(cells, 3, 5): i1, v_c and i2 after `span` s, from them and constant voltages of legs and grid."""
    circuit, r_out = nominal.circuit, known_resistance(nominal)
    system = np.zeros((len(inductances), 5, 5))
    if circuit.c:
        system[:, I1] = np.array([-circuit.r1 - circuit.r_c, -1, circuit.r_c, 1, 0]) / circuit.l1
        system[:, V_C] = np.array([1, 0, -1, 0, 0]) / circuit.c
        system[:, I2] = np.array([circuit.r_c, 1, -r_out - circuit.r_c, 0, -1]) / inductances[:, None]
        return expm(system * span)[:, :LEGS]
    system[:, I1] = np.array([-r_out, 0, 0, 1, -1]) / inductances[:, None]
    return expm(system * span)[:, [I1, V_C, I1]] * np.array([1, 0, 1])[:, None]


def steady_states(period: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """(cells, 4, KNOWNS): i1, v_c, i2 and the legs' last voltage with which i2 stays on its aim.

    `period` holds the `maps` over one period, in which each phasor is multiplied by its `turn`.
    """
    steady = np.zeros((len(period), 4, KNOWNS), complex)
    for index, factor in enumerate(turn):
        equations = np.zeros((len(period), 4, 4), complex)
        equations[:, :LEGS, :LEGS] = factor * np.eye(LEGS) - period[:, :, :LEGS]
        equations[:, :LEGS, LEGS] = -factor * period[:, :, LEGS]
        equations[:, LEGS, I2] = 1.0
        sources = np.zeros((len(period), 4, 2))
        sources[:, :LEGS, 0], sources[:, LEGS, 1] = period[:, :, GRID], 1.0
        steady[:, :, [GRID + index, AIM + index]] = np.linalg.solve(equations, sources)
    return steady


def predictions(period: np.ndarray, turn: np.ndarray, horizon: int) -> np.ndarray:
    """(cells, horizon, 4, KNOWNS + horizon): how far the four of `steady_states` are off after each step.

    The columns take the knowns, and then the legs' voltage in each step.
    """
    steady = steady_states(period, turn)
    state = np.zeros((len(period), 5, KNOWNS + horizon), complex)
    state[:, :LEGS, :LEGS] = np.eye(LEGS)
    errors = np.empty((len(period), horizon, 4, KNOWNS + horizon), complex)
    for step in range(horizon):
        state[:, LEGS] = np.arange(KNOWNS + horizon) == KNOWNS + step
        state[:, GRID, GRID : GRID + PHASORS] = turn**step
        state[:, :LEGS] = period @ state
        errors[:, step] = state[:, :GRID]
        errors[:, step, :, GRID:KNOWNS] -= steady[:, :, GRID:] * np.tile(turn, 2) ** (step + 1)
    return errors
