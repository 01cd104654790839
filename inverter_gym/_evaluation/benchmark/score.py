"""From errors to scores, and their intervals."""

import numpy as np

_OVERCURRENT = 0.05  # of the limit, at which an episode is worth nothing
_RESAMPLES = 2000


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


def bootstrap(scores: list[np.ndarray]) -> list[list[float]]:
    """95% intervals of each scenario's mean, and last of the mean of those. Each array is (runs, episodes).

    The runs are resampled once for all scenarios, and the episodes within each.
    """
    generator, runs = np.random.default_rng(0), len(scores[0])
    weights = generator.multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES) / runs
    means = [
        np.take_along_axis(
            weights @ each, generator.integers(each.shape[1], size=(_RESAMPLES, each.shape[1])), 1
        ).mean(1)
        for each in scores
    ]
    return np.percentile([*means, np.mean(means, axis=0)], [2.5, 97.5], axis=1).T.tolist()
