"""What each of a network's choices loses against the expert's."""

import numpy as np

from inverter_agents._training.featuriser import as_indices

_CAP = 3.0  # in medians: the huge costs of transients must not drown the rest
_VECTORS = {modes**3: np.array(list(np.ndindex(modes, modes, modes))) for modes in (2, 3)}
_OTHER_ZERO_VECTOR = 0.3  # the same voltage, for more switching


def from_costs(costs: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Both are (samples, choices); `order` is a `Featuriser`'s."""
    lost = costs - costs.min(axis=1, keepdims=True)
    typical = max(np.median(np.sort(lost, axis=1)[:, 1]), 1e-9)
    return np.take_along_axis(np.minimum(lost / typical, _CAP).astype(np.float32), order, axis=1)


def in_episode_units(costs: np.ndarray) -> np.ndarray:
    """Costs (steps, ..., 3, 3) over each episode's usual gap. On a weak grid all are many times smaller."""
    best, second = np.moveaxis(np.sort(costs, axis=-1)[..., :2], -1, 0)
    usual = np.median(second - best, axis=(0, -1))
    return costs / np.maximum(usual, 1e-9)[..., None, None]


def regrets(labels: np.ndarray, costs: np.ndarray | None, order: np.ndarray) -> np.ndarray:
    """From actions (..., 3), and perhaps each phase's costs (..., 3, 3). Without those, 1 for a wrong one."""
    choices = order.shape[1]
    if choices == 3 and costs is not None:
        return from_costs(costs.reshape(-1, 3), order)
    indices = as_indices(labels, choices).reshape(-1, 1)
    lost = (indices != order).astype(np.float32)
    if choices == 8:
        lost[(indices % 7 == 0) & (order == 7 - indices)] = _OTHER_ZERO_VECTOR
    if choices in _VECTORS:
        if costs is not None:  # a vector costs at least what each of its legs does
            bounds = costs.reshape(-1, 3, 3)[:, range(3), _VECTORS[choices]].max(axis=2)
            lost = np.maximum(from_costs(bounds, order), 0.3 * lost)
        lost[indices[:, 0] < 0] = 0.0
    return lost
