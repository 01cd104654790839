"""How long a policy takes to decide, apart from the size of an evaluation's batches."""

import copy
import time
from typing import Any

import numpy as np

from inverter_gym._evaluation.run import Run
from inverter_gym._policies.pairing import Pairing
from inverter_gym._policies.supervisor import Supervisor
from inverter_gym._policies.wrapped import WrappedPolicy

_BATCH, _STEPS = 256, 120
_SECONDS, _LEAST_STEPS = 1.0, 5  # a slow policy stops early


class _Stopwatch:
    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.seconds: list[float] = []
        for name in ("initial_state", "_take_rewards"):
            if hasattr(policy, name):
                setattr(self, name, getattr(policy, name))

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        started = time.perf_counter()
        result = self.policy.predict(*arguments, **keywords)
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
        watches = _watched(_copied(self._policy))
        run, deadline = Run(self._scenario, watches[0], seeds), time.monotonic() + _SECONDS
        while run.instant < min(_STEPS, self._scenario.steps) and (
            run.instant < _LEAST_STEPS or time.monotonic() < deadline
        ):
            run.decide()
            run.advance()
        # Each watch holds the next, so a layer's own time is the difference. Wrappers do not count.
        spans = np.array([watch.seconds for watch in watches])
        own = -np.diff(spans, axis=0, append=0.0)
        seconds = own[[not isinstance(watch.policy, WrappedPolicy) for watch in watches]].sum(axis=0)
        return float(np.median(seconds[len(seconds) // 2 :])) / len(seeds)


def _watched(policy: Any) -> list[_Stopwatch]:
    """A stopwatch around the policy, and around each one that it holds, from the outside in."""
    if not isinstance(policy, WrappedPolicy | Supervisor):
        return [_Stopwatch(policy)]
    inner, policy = _watched(policy._policy), copy.copy(policy)
    policy._policy = inner[0]
    return [_Stopwatch(policy), *inner]


def _copied(policy: Any) -> Any:
    try:
        return copy.deepcopy(policy)
    except Exception:  # it holds a file, a lock or the like
        return policy
