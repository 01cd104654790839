"""One decision of the finite-set controller for each inverter of a batch. αβ quantities are complex."""

import numpy as np

from inverter_gym._internal import Record, inline, kernel, layout, record_type

PARAMS = record_type(
    "weight limit c omega turn", "delay_steps", ("period", "f8", (2, 4)), ("rest", "f8", (2, 4))
)
_OVERCURRENT_COST = 1e9  # V² for each A: if every vector passes the limit, the least excess wins


@inline
def clarke(a: float, b: float, c: float) -> complex:
    return complex((2.0 * a - b - c) / 3.0, (b - c) / np.sqrt(3.0))


@inline
def _read(blocks: np.ndarray, units: np.ndarray, entry: int) -> complex:
    return clarke(blocks[0, entry], blocks[1, entry], blocks[2, entry]) * units[entry]


@inline
def _step(m: Record, i1: complex, v_c: complex, u: complex, i2: complex) -> tuple[complex, complex]:
    return m[0, 0] * i1 + m[0, 1] * v_c + m[0, 2] * u + m[0, 3] * i2, m[1, 0] * i1 + m[1, 1] * v_c + m[
        1, 2
    ] * u + m[1, 3] * i2


@kernel("fcs-mpc")
def predict(
    params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    gates: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """`gates` (n, ages, 3) holds those before the last one. `costs` is (3n, 3), or has no columns."""
    p = params[0]
    sin, cos = np.sin(p.turn), np.cos(p.turn)
    for n in range(len(blocks)):
        seen, older = blocks[n], gates[n]
        i1, i2, v_c = (
            _read(seen, units, layout.I1),
            _read(seen, units, layout.I2),
            _read(seen, units, layout.V_C),
        )
        u_dc = seen[0, layout.U_DC] * units[layout.U_DC]
        for age in range(len(older), -1, -1):
            vector = (
                clarke(older[age - 1, 0], older[age - 1, 1], older[age - 1, 2])
                if age
                else _read(seen, units, layout.LAST_ACTION)
            )
            i1, v_c = _step(p.rest if age == p.delay_steps else p.period, i1, v_c, u_dc * vector, i2)
        for age in range(len(older) - 1, -1, -1):
            for k in range(3):
                older[age, k] = older[age - 1, k] if age else seen[k, layout.LAST_ACTION]

        v_ref, quadrature = (
            _read(seen, units, layout.V_REF),
            _read(seen, units, layout.DV_REF) * (1.0 / p.omega),
        )
        v_ref, i_ref = v_ref * cos + quadrature * sin, i2 + p.c * p.omega * (quadrature * cos - v_ref * sin)
        for k in range(3):
            for mode in range(costs.shape[1]):
                costs[3 * n + k, mode] = np.inf
        best, fewest = np.inf, 0
        for choice in range(8):
            modes = (choice >> 2, choice >> 1 & 1, choice & 1)
            current, voltage = _step(
                p.period, i1, v_c, -2.0 * u_dc * clarke(modes[0], modes[1], modes[2]), i2
            )
            cost = abs(v_ref - voltage) ** 2 + p.weight * abs(current - i_ref) ** 2
            cost += _OVERCURRENT_COST * max(abs(current) - p.limit, 0.0)
            changes = 0
            for k in range(3):
                changes += seen[k, layout.LAST_ACTION] != 1 - 2 * modes[k]
                if costs.shape[1]:
                    costs[3 * n + k, modes[k]] = min(costs[3 * n + k, modes[k]], cost)
            if cost < best or (cost == best and changes < fewest):  # the two zero vectors tie
                best, fewest = cost, changes
                actions[n, 0], actions[n, 1], actions[n, 2] = modes
