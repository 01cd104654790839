"""Carrying a policy's state through a batch of episodes."""

from typing import Any

import numpy as np


class Driver:
    """The policy gets copies of the observations, as some edit their input."""

    def __init__(self, policy: Any, seeds: range) -> None:
        self._policy = policy
        self._state = policy.initial_state(seeds) if hasattr(policy, "initial_state") else None
        self._starting = self._state is None  # a state that is tied to the seeds is already a start

    def act(self, observations: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """`rewards` (n,) came with the observations, and are for any wrappers that the policy runs behind."""
        if hasattr(self._policy, "_take_rewards"):
            self._policy._take_rewards(self._state, rewards)
        actions, self._state = self._policy.predict(
            observations.copy(),
            state=self._state,
            episode_start=self._starts(observations),
            deterministic=True,
        )
        return actions

    def act_with_costs(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions, self._state, costs = self._policy.predict_with_costs(
            observations.copy(), self._state, self._starts(observations)
        )
        return actions, costs

    def guard_share(self, count: int) -> np.ndarray:
        shares = self._policy.guard_share(self._state) if hasattr(self._policy, "guard_share") else None
        return np.full(count, np.nan) if shares is None else shares

    def _starts(self, observations: np.ndarray) -> np.ndarray:
        starts, self._starting = np.full(len(observations), self._starting), False
        return starts
