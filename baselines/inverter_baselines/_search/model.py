"""The controllers' prediction model of one phase, for one step and one load."""

import numpy as np

from inverter_gym._internal import Column, Record, change_map, helper, inline, kernel, load, resonance, store

# A model is a row of floats: the conducting map (3 × 4), the blocked map of (i2, v_c) (2 × 2),
# then the weights of v_c and i2 in v_out.
BLOCKED, DYNAMICS, MODEL_SIZE = 12, 16, 18
TABLE_CELLS = 256

SEARCH = np.dtype(
    [(name, "f8") for name in ("dead_share", "switching_penalty", "current_limit", "omega")]
    + [(name, "f8") for name in ("turn_sin", "turn_cos")]  # of the reference over one sub-step
    + [(name, "i8") for name in ("steps", "period", "substeps", "prune", "sweep", "diodes", "absolute")]
)


@inline
def set_output(model: np.ndarray, l2: float, inv_l: float, r_series: float) -> None:
    """Equation 9: v_out = v_c − L2 di2/dt."""
    model[DYNAMICS] = 1.0 - l2 * inv_l
    model[DYNAMICS + 1] = l2 * inv_l * r_series


@helper
def discretise(
    inv_l1: float, inv_l: float, r_series: float, inv_c: float, span: float, model: np.ndarray
) -> None:
    """Write the exact maps over `span` s."""
    rate = resonance(inv_l1, inv_l, inv_c) + r_series * inv_l
    change = change_map((inv_l1, inv_l, r_series, inv_c, 0.0, 0.0, 0.0), rate, span)
    for row in range(3):
        for column in range(4):
            model[4 * row + column] = change[column][row] + (row == column)
    change = change_map((0.0, inv_l, r_series, inv_c, 0.0, 0.0, 0.0), rate, span)
    for row in range(2):
        for column in range(2):
            model[BLOCKED + 2 * row + column] = change[column + 1][row + 1] + (row == column)


@kernel("the paper's controller")
def discretise_each(
    inv_l1: float, inv_l: float, r_series: np.ndarray, inv_c: float, span: float, models: np.ndarray
) -> None:
    for index in range(len(r_series)):
        discretise(inv_l1, inv_l, r_series[index], inv_c, span, models[index])


@inline
def interpolate(table: np.ndarray, decay: float, model: np.ndarray) -> None:
    """Write the maps for a load with R · span / L = `decay`, from a table of cubics in 1 / (1 + decay)."""
    position = TABLE_CELLS / (1.0 + decay)
    cell = min(max(int(position), 0), TABLE_CELLS - 1)
    maps = load(table, (4 * cell + 3) * DYNAMICS)  # the maps are exactly one vector wide
    for power in (2, 1, 0):
        maps = (position - cell) * maps + load(table, (4 * cell + power) * DYNAMICS)
    store(model, 0, maps)


@inline
def _conducting(m: np.ndarray, x: Column, u: float) -> Column:
    return (
        (m[0] * x[0] + m[1] * x[1] + m[2] * x[2]) + m[3] * u,
        (m[4] * x[0] + m[5] * x[1] + m[6] * x[2]) + m[7] * u,
        (m[8] * x[0] + m[9] * x[1] + m[10] * x[2]) + m[11] * u,
    )


@inline
def _blocked(m: np.ndarray, x: Column) -> Column:
    return 0.0, m[BLOCKED] * x[1] + m[BLOCKED + 1] * x[2], m[BLOCKED + 2] * x[1] + m[BLOCKED + 3] * x[2]


@inline
def ideal_step(m: np.ndarray, x: Column, gate: float, u_dc: float) -> Column:
    """The paper's automaton."""
    return _blocked(m, x) if gate == 0.0 else _conducting(m, x, gate * u_dc)


@inline
def hardware_step(p: Record, m: np.ndarray, x: Column, gate: float, previous: float, u_dc: float) -> Column:
    """With dead time as lost volt-seconds, and a diode's dying current as a straight ramp."""
    if gate != 0.0:
        delayed = gate * previous < 0.0 and gate * x[0] > 0.0
        return _conducting(m, x, gate * u_dc * (1.0 - 2.0 * p.dead_share * delayed))
    if not p.diodes or x[0] == 0.0:
        return _blocked(m, x)
    through = _conducting(m, x, -u_dc if x[0] > 0.0 else u_dc)
    if through[0] * x[0] > 0.0:
        return through
    mean_current = 0.5 * x[0] * x[0] / (x[0] - through[0])
    _, i2, v_c = _blocked(m, x)
    return 0.0, i2 + m[4] * mean_current, v_c + m[8] * mean_current
