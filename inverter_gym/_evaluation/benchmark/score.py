"""From errors to scores."""

import math

import numpy as np

Figures = dict[str, np.ndarray]  # each one's value in each episode

_OVERCURRENT = 0.05  # of the limit, at which an episode is worth nothing
MIDPOINT_LIMIT = 15.0  # V from the link's centre. At twice that an episode is worth nothing
_NOTED_EXCESS, _MOSTLY = 1.01, 0.75  # of the budget, and of an episode's time


def limit_factor(peaks: np.ndarray, limit: float | None) -> np.ndarray:
    return np.clip(1.0 - (peaks / (limit or np.inf) - 1.0) / _OVERCURRENT, 0.0, 1.0)


def midpoint_factor(figures: Figures) -> np.ndarray:
    """1 where there is no midpoint to hold."""
    offsets = np.nan_to_num(figures.get("midpoint_offset", 0.0))
    return np.clip(2.0 - offsets / MIDPOINT_LIMIT, 0.0, 1.0)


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
    """The share of its score that an episode keeps for its switching, current, midpoint and any trip.

    Near the filter's resonance ripple falls a little faster than the frequency's square, hence the cube.
    """
    switching = (budget / np.maximum(figures["counted_switching"], budget)) ** 3
    within_limits = limit_factor(figures["counted_current"], limit) * midpoint_factor(figures)
    return switching * within_limits * (1.0 - figures["tripped"])


def waveform_scores(own: Figures, oracle: Figures, budget: float, limit: float | None) -> np.ndarray:
    """Those of suite 2 and the grid's, from 0 to 1 for each episode."""
    return np.minimum(oracle["error"] / own["error"], 1.0) * conduct(own, budget, limit)


def doubts(own: Figures, oracle: Figures, budget: float, limit: float | None) -> list[str]:
    """What a reader of `waveform_scores` must know."""
    each = {
        "it loses score for switching more than the budget": (
            own["counted_switching"] > _NOTED_EXCESS * budget
        ),
        "it loses score for passing the current limit": own["counted_current"] > (limit or math.inf),
        "it loses score for letting the midpoint wander": midpoint_factor(own) < 1,
        "it trips, and such an episode scores nothing": own["tripped"] > 0,
        "it passes the oracle in an episode, which is then scored as a tie": (
            own["error"] < conduct(own, budget, limit) * oracle["error"]
        ),
        "in an episode even the oracle trips, or breaks the current limit or the budget": (
            conduct(oracle, budget, limit) < 0.5
        ),
        "most of an episode is left out, as start-up or as a fault": oracle["left_out"] > _MOSTLY,
    }
    return [text for text, applies in each.items() if applies.any()]
