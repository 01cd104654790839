"""What the tasks of suite 2 and of the grid's suite share: how they are judged and scored."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.judge import judged
from inverter_gym._evaluation.benchmark.score import Figures, doubts, waveform_scores
from inverter_gym._evaluation.evaluate import Measure


class WaveformTask(ABC):
    """Scored by the continuous waveform, within its scenario's switching budget and current limit."""

    @abstractmethod
    def scenario(self) -> Scenario: ...

    @property
    def budget(self) -> float:
        """In Hz for each switch, whatever carrier a policy asks for."""
        return self.scenario().settings.switching_budget

    @property
    def measure(self) -> Measure:
        return partial(judged, self.budget)

    def scores(self, own: Figures, oracle: Figures) -> np.ndarray:
        return waveform_scores(own, oracle, self.budget, self.scenario().settings.current_limit)

    def cautions(self, own: Figures, oracle: Figures) -> list[str]:
        return doubts(own, oracle, self.budget, self.scenario().settings.current_limit)
