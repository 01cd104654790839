"""How long a policy takes to decide, apart from the size of an evaluation's batches."""

import copy
import statistics
import time
from typing import Any

import numpy as np

from inverter_gym._evaluation.run import Run
from inverter_gym._policies.pairing import Pairing
from inverter_gym._policies.wrapped import WrappedPolicy

_BATCH, _STEPS = 256, 120
_SECONDS, _LEAST_STEPS = 1.0, 5  # a slow policy stops early


class _Stopwatch:
    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self.seconds: list[float] = []
        if hasattr(policy, "initial_state"):
            self.initial_state = policy.initial_state

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        started = time.perf_counter()
        result = self._policy.predict(*arguments, **keywords)
        self.seconds.append(time.perf_counter() - started)
        return result


class Timer:
    """Works on copies, the first of them made before any episode, so that a user's object never notices."""

    def __init__(self, pairing: Pairing) -> None:
        self._policy = _copied(pairing.policy)
        self._scenario = pairing.scenario.changed(start="steady", random_start=True)

    def decision_time(self, seeds: range) -> float:
        """Seconds for one inverter's decision in closed loop.

        A full batch spreads Python's overhead so thin that the policy's own work shows. `seeds` are those
        of a batch that the policy is known to handle.
        """
        try:
            return self._time(range(seeds.start, seeds.start + _BATCH))
        except Exception:  # it has been scored, so it must be tied to that batch's size
            return self._time(seeds)

    def _time(self, seeds: range) -> float:
        policy = _copied(self._policy)
        if isinstance(policy, WrappedPolicy):
            watch = policy.policy = _Stopwatch(policy.policy)
        else:
            watch = policy = _Stopwatch(policy)
        run, deadline = Run(self._scenario, policy, seeds), time.monotonic() + _SECONDS
        while run.instant < min(_STEPS, self._scenario.steps) and (
            run.instant < _LEAST_STEPS or time.monotonic() < deadline
        ):
            run.decide()
            run.advance()
        return statistics.median(watch.seconds[len(watch.seconds) // 2 :]) / len(seeds)


def _copied(policy: Any) -> Any:
    try:
        return copy.deepcopy(policy)
    except Exception:  # it holds a file, a lock or the like
        return policy if not isinstance(policy, WrappedPolicy) else copy.copy(policy)
