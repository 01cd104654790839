"""From errors to scores."""

import numpy as np

Figures = dict[str, np.ndarray]  # each one's value in each episode

_OVERCURRENT = 0.05  # of the limit, at which an episode is worth nothing


def limit_factor(peaks: np.ndarray, limit: float | None) -> np.ndarray:
    return np.clip(1.0 - (peaks / (limit or np.inf) - 1.0) / _OVERCURRENT, 0.0, 1.0)


def episode_scores(own: Figures, oracle: Figures, limit: float | None) -> np.ndarray:
    """Suite 1's, from 0 to 1 for each episode.

    Ripple falls at most with the square of the switching frequency, so that power cancels what switching
    faster than the oracle could gain.
    """
    score = np.minimum(oracle["mae"] / own["mae"], 1.0)
    budget = oracle["switching_frequency"]
    score *= (budget / np.maximum(own["switching_frequency"], budget)) ** 2
    return score * limit_factor(own["peak_current"], limit) * (1.0 - own["tripped"])


def conduct(figures: Figures, budget: float, limit: float | None) -> np.ndarray:
    """The share of its score that suite 2 leaves an episode, for its switching, its current and any trip.

    Near the filter's resonance ripple falls a little faster than the frequency's square, hence the cube.
    """
    switching = (budget / np.maximum(figures["counted_switching"], budget)) ** 3
    return switching * limit_factor(figures["counted_current"], limit) * (1.0 - figures["tripped"])


def waveform_scores(own: Figures, oracle: Figures, budget: float, limit: float | None) -> np.ndarray:
    """Suite 2's, from 0 to 1 for each episode."""
    return np.minimum(oracle["error"] / own["error"], 1.0) * conduct(own, budget, limit)
