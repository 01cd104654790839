"""The paper's recursive least squares forecast of the load disturbance w.

One phase's memory is one array: the forecast (n), the sample count, the last m + n samples, and m rows
that hold P and rᵀ side by side, so that one vector operation on a row serves both.
"""

import numpy as np

from inverter_gym._internal import LANES, helper, inline, load, store

# With λ < 1 and a steady load, P grows without bound in the directions that the data never excites.
# Forgetting pauses while its trace is this many times the initial one.
_MAX_GROWTH = 1e3


def row_width(m: int, n: int) -> int:
    return -(-(m + n) // LANES) * LANES


def memory_size(m: int, n: int) -> int:
    return n + 1 + (m + n) + m * row_width(m, n)


@inline
def update(
    memory: np.ndarray, work: np.ndarray, sample: float, m: int, n: int, forgetting: float, delta: float
) -> None:
    """Take w(t), and write ŵ(t+1) … ŵ(t+n) from the last m samples. `work` is scratch of two rows."""
    width = (m + n + LANES - 1) // LANES * LANES
    count, w, rows = n, n + 1, n + 1 + m + n
    for j in range(m + n - 1):
        memory[w + j] = memory[w + j + 1]
    memory[w + m + n - 1] = sample
    memory[count] += 1.0
    if memory[count] <= m + n:  # t counts from 0, and the recursion starts at t = m + n
        return
    if memory[count] == m + n + 1:
        _restart(memory, rows, m, width, delta)

    for j in range(0, width, LANES):  # π and r·u
        total = memory[w] * load(memory, rows + j)
        for i in range(1, m):
            total = total + memory[w + i] * load(memory, rows + i * width + j)
        store(work, j, total)
    gamma = forgetting
    for i in range(m):
        gamma += work[i] * memory[w + i]
    if not gamma > 0.5 * forgetting:  # rounding has cost P its definiteness
        _restart(memory, rows, m, width, delta)
        return
    for j in range(m, m + n):
        work[j] -= memory[w + j]  # −α

    root = 1.0 / np.sqrt(gamma)  # scaling both factors alike keeps P exactly symmetric
    for j in range(0, width, LANES):
        scaled = root * load(work, j)
        forecast = 0.0 * scaled
        for i in range(m):
            row = load(memory, rows + i * width + j) - (root * work[i]) * scaled
            store(memory, rows + i * width + j, row)
            forecast = forecast + memory[w + n + i] * row
        store(work, width + j, forecast)
    for j in range(n):
        memory[j] = work[width + m + j]
    if forgetting < 1.0:
        _forget(memory, rows, m, width, forgetting, delta)


@helper
def _forget(memory: np.ndarray, rows: int, m: int, width: int, forgetting: float, delta: float) -> None:
    trace = 0.0
    for i in range(m):
        trace += memory[rows + i * width + i]
    if trace < _MAX_GROWTH * m * delta:
        for i in range(m):
            for j in range(m):
                memory[rows + i * width + j] *= 1.0 / forgetting


@helper
def _restart(memory: np.ndarray, rows: int, m: int, width: int, delta: float) -> None:
    for i in range(m):
        for j in range(m):
            memory[rows + i * width + j] = delta * (i == j)
