"""From errors to scores."""

import numpy as np

_OVERCURRENT = 0.05  # of the limit, at which an episode is worth nothing


def episode_scores(
    own: dict[str, np.ndarray], oracle: dict[str, np.ndarray], limit: float | None
) -> np.ndarray:
    """From 0 to 1 for each episode.

    Ripple falls at most with the square of the switching frequency, so that power cancels what switching
    faster than the oracle could gain.
    """
    score = np.minimum(oracle["mae"] / own["mae"], 1.0)
    budget = oracle["switching_frequency"]
    score *= (budget / np.maximum(own["switching_frequency"], budget)) ** 2
    if limit is not None:
        score *= np.clip(1.0 - (own["peak_current"] / limit - 1.0) / _OVERCURRENT, 0.0, 1.0)
    return score * (1.0 - own["tripped"])
