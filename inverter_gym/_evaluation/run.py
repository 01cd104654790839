"""A policy in closed loop with a batch of episodes, one control period at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import write_commands
from inverter_gym._plant import layout
from inverter_gym._plant.circuits import build_tables
from inverter_gym._plant.plant import Outputs, Plant
from inverter_gym._plant.step import RESTART_ENDED, STEP
from inverter_gym._plant.tables import Tables
from inverter_gym._policies.driver import Driver
from inverter_gym._policies.foreign import ForeignPolicy
from inverter_gym._policies.registry import Policy, policy_name
from inverter_gym._support.seeds import stream_states

_PROGRESS_STEPS = 1000


def started(tables: Tables, seeds: Sequence[int]) -> tuple[Plant, Outputs]:
    """A plant at the first instant of these episodes, and what it shows there."""
    plant = Plant(tables, len(seeds))
    plant.units["episode_stream"], plant.units["ended"] = stream_states(seeds), 1
    return plant, plant.run(RESTART_ENDED, np.zeros((len(seeds), 3)), layout.TRUTH)[0]


class Run:
    """Call `decide`, perhaps `sample`, then `advance`. A trip stops nothing: that is for the caller to see.

    Where a policy may be of either kind, `refuses_whole_duties` keeps its modes from passing as duties.

    Attributes:
        instant: the present control instant, to which `truths` (n, TRUTH) and `rewards` (n,) belong.
        commands: what `decide` has chosen, as gate states or duties (n, 3).
    """

    def __init__(
        self, scenario: Scenario, policy: Policy, seeds: range, refuses_whole_duties: bool = False
    ) -> None:
        self.plant, (self._observations, _, self.truths) = started(build_tables(scenario.settings), seeds)
        self._action, self.driver = scenario.settings.action, Driver(policy, seeds)
        self._policy, self._needs_floats = policy, refuses_whole_duties and self._action == "duty"
        self.commands = np.zeros((len(seeds), 3))
        self.instant, self.rewards = 0, np.zeros(len(seeds))

    def report(self, steps: int, listener: Callable[[int], Any] | None) -> None:
        """Now and then, tell of the next stretch of episodes that last so many `steps`."""
        if listener and self.instant % _PROGRESS_STEPS == 0:
            listener(self.plant.count * min(_PROGRESS_STEPS, steps - self.instant))

    def decide(self) -> None:
        actions = self.driver.act(self._observations, self.rewards)
        if self._needs_floats and np.asarray(actions).dtype.kind in "biu":
            own = self._policy.own if isinstance(self._policy, ForeignPolicy) else self._policy
            raise ValueError(
                f"{policy_name(own)} gave integers where duties were expected. If it chooses switches, "
                "give it the attribute action_type = 'switches'"
            )
        write_commands(self._action, actions, self.commands.shape, self.commands)

    def sample(self, usual: np.ndarray, after_step: np.ndarray, out: np.ndarray) -> None:
        self.plant.tables.sample(self.plant.state, self.commands, usual, after_step, out)

    def sample_evenly(self, offsets: np.ndarray) -> np.ndarray:
        """Samples of shape (n, offsets, 3, SAMPLE), at offsets in s into the coming period."""
        out = np.empty((self.plant.count, len(offsets), 3, layout.SAMPLE))
        self.sample(offsets, offsets, out)
        return out

    def advance(self) -> None:
        (self._observations, self.rewards, self.truths), _ = self.plant.run(STEP, self.commands, layout.TRUTH)
        self.instant += 1
