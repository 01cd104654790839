"""95% intervals of scores, which lie between 0 and 1 and are often skewed."""

from collections.abc import Sequence

import numpy as np

from inverter_gym._evaluation.result import student_margin


def score_interval(scores: Sequence[np.ndarray], drawn: Sequence[bool]) -> list[float] | None:
    """For the mean over scenarios, each an array (training runs, episodes). None if there is too little.

    `drawn` says for each scenario whether its episodes are a random sample. The runs are a sample if there
    are several, and the same for all scenarios. The margins of these independent samples add as squares.
    """
    episodes = [each.mean(axis=0) for each, random in zip(scores, drawn, strict=True) if random]
    if any(len(each) < 2 for each in episodes):
        return None
    runs = np.mean([each.mean(axis=1) for each in scores], axis=0)
    margins = [_margins(each) / len(scores) for each in episodes]
    margins.append(_margins(runs) if len(runs) > 1 else np.zeros(2))
    below, above = np.linalg.norm(margins, axis=0)
    return np.clip([runs.mean() - below, runs.mean() + above], 0.0, 1.0).tolist()


def _margins(sample: np.ndarray) -> np.ndarray:
    """Below and above the mean.

    A small sample usually misses the rare score that is far from the rest, and Student's margin alone is then
    too narrow. So it is widened by what one score of 0, or of 1, in place of a typical one would do.
    """
    mean = sample.mean()
    return np.hypot(student_margin(sample), np.array([mean, 1.0 - mean]) / len(sample))
