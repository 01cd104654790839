"""A policy in closed loop with a batch of episodes, one control period at a time."""

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import write_commands
from inverter_gym._plant import layout
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.plant import Plant
from inverter_gym._plant.step import RESTART_ENDED, STEP
from inverter_gym._policies.driver import Driver
from inverter_gym._policies.registry import Policy
from inverter_gym._support.seeds import stream_states


class Run:
    """Call `decide`, perhaps `sample`, then `advance`. A trip stops nothing: that is for the caller to see.

    Attributes:
        instant: the present control instant, to which `truths` (n, TRUTH) and `rewards` (n,) belong.
    """

    def __init__(self, scenario: Scenario, policy: Policy, seeds: range) -> None:
        self.plant = Plant(build_tables(scenario.settings), len(seeds))
        self.plant.units["episode_stream"], self.plant.units["ended"] = stream_states(seeds), 1
        self._action, self.driver = scenario.settings.action, Driver(policy, seeds)
        self._commands = np.zeros((len(seeds), 3))
        (self._observations, _, self.truths), _ = self.plant.run(RESTART_ENDED, self._commands, layout.TRUTH)
        self.instant, self.rewards = 0, np.zeros(len(seeds))

    def decide(self) -> None:
        actions = self.driver.act(self._observations, self.rewards)
        write_commands(self._action, actions, self._commands.shape, self._commands)

    def sample(self, usual: np.ndarray, after_step: np.ndarray, out: np.ndarray) -> None:
        self.plant.tables.sample(self.plant.state, self._commands, usual, after_step, out)

    def sample_evenly(self, offsets: np.ndarray) -> np.ndarray:
        """Samples of shape (n, offsets, 3, SAMPLE), at offsets in s into the coming period."""
        out = np.empty((self.plant.count, len(offsets), 3, layout.SAMPLE))
        self.sample(offsets, offsets, out)
        return out

    def advance(self) -> None:
        (self._observations, self.rewards, self.truths), _ = self.plant.run(
            STEP, self._commands, layout.TRUTH
        )
        self.instant += 1
