"""The discrete Riccati equation, for many systems at once."""

import numpy as np

_DOUBLINGS = 16  # as good as 2¹⁶ steps of the plain recursion


def solve(system: np.ndarray, reach: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """P = Q + Aᴴ P (1 + G P)⁻¹ A, for `system` A, `reach` G = B R⁻¹ Bᴴ and `stage` Q, each (..., n, n)."""
    value, identity = stage, np.eye(system.shape[-1])
    for _ in range(_DOUBLINGS):
        damping, adjoint = np.linalg.inv(identity + reach @ value), system.conj().mT
        value = value + adjoint @ value @ damping @ system
        reach = reach + system @ damping @ reach @ adjoint
        system = system @ damping @ system
    return value
