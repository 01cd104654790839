"""What a controller minimises, and that as a sum of squares of which none depends on a later step.

The cost of a partial sequence then bounds all that follow from it, and already counts what the best
continuous voltages would still have to pay. That is what lets the search prune early.
"""

from dataclasses import dataclass

import numpy as np

from inverter_baselines._grid import riccati
from inverter_baselines._grid.layout import KNOWNS, LEGS, MAX_HORIZON


@dataclass(frozen=True)
class Objective:
    """Arrays have a row for each cell, which is one of the model's candidate inductances.

    Attributes:
        horizon: periods beyond the delay.
        weights: (cells, 3), on the squared errors of i1, v_c and i2 after each period.
        usual_price: (cells,), the cost of a turn-on at which the budget should be about met.
        midpoint_weight: in usual prices, for a period of rated current that drives the midpoint further off.
        cautious_weights: for while the errors are so large that `weights` ask for far more than the link
            has. A saturated high gain can keep an LCL filter ringing for good.
        later_price: a turn-on's cost in the cost-to-go, over that within the horizon. None for no cost-to-go.
    """

    horizon: int
    weights: np.ndarray
    usual_price: np.ndarray
    midpoint_weight: float
    cautious_weights: np.ndarray | None = None
    later_price: float | None = None


def cost_to_go(period: np.ndarray, weights: np.ndarray, slew_weight: np.ndarray) -> np.ndarray:
    """(cells, prices, 4, 4): the least cost of all later steps, for voltages that may take any value.

    It is a quadratic form in the errors of i1, v_c, i2 and the legs' last voltage. Each step costs
    `weights` (cells, 3) on the first three, and `slew_weight` (cells, prices) on |Δu|².
    """
    system, stage = np.zeros((2, len(period), 1, 4, 4))
    system[:, 0, :LEGS], system[:, 0, LEGS, LEGS] = period[:, :, : LEGS + 1], 1.0
    stage[:, 0, range(LEGS), range(LEGS)] = weights
    push = system[..., LEGS:]
    return riccati.solve(system, push @ push.mT / slew_weight[..., None, None], stage) - stage


def triangular_form(
    errors: np.ndarray, weights: np.ndarray, slew_weight: np.ndarray, terminal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost of voltages u, as Σₖ |Σᵢ targets[k, i] knownᵢ − Σⱼ shaping[j, k] uⱼ|² + a constant, j ≤ k.

    Args:
        errors: the model's `predictions`.
        weights: (cells, 3), on the errors of i1, v_c and i2 after each step.
        slew_weight: (cells, prices), on each step's |Δu|².
        terminal: (cells, prices, 4, 4), on the errors after the last step.

    Returns:
        targets (cells, prices, horizon, KNOWNS), and shaping (cells, prices, horizon, MAX_HORIZON).
    """
    horizon = errors.shape[1]
    slews = np.eye(horizon, KNOWNS + horizon, KNOWNS) - np.eye(horizon, KNOWNS + horizon, KNOWNS - 1)
    slews[0, [LEGS, KNOWNS - 1]] = -1.0, 0.0
    staged, last = errors[:, :, :LEGS], errors[:, None, -1]
    form = np.einsum("cksi,cs,cksj->cij", staged[..., KNOWNS:].real, weights, staged)[:, None]
    form = form + slew_weight[..., None, None] * (slews[:, KNOWNS:].T @ slews)
    form = form + last[..., KNOWNS:].real.mT @ terminal @ last
    # Cholesky's factor of the reversed steps, so that no square depends on a later step.
    factor = np.linalg.cholesky(form[..., KNOWNS:].real[..., ::-1, ::-1])[..., ::-1, ::-1]
    shaping = np.zeros((*factor.shape[:-1], MAX_HORIZON))
    shaping[..., :horizon] = factor
    return -np.linalg.inv(factor) @ form[..., :KNOWNS], shaping
