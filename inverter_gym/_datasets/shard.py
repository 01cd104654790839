"""A shard: a batch of episodes as arrays, rolled out wherever there is a core."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverter_gym._datasets.discrete import MODES, encode
from inverter_gym._envs.scenario import Scenario
from inverter_gym._envs.spaces import write_commands
from inverter_gym._plant.layout import OBSERVATION
from inverter_gym._plant.plant import further_truths, truth_keys
from inverter_gym._policies.driver import Driver
from inverter_gym._policies.registry import Policy
from inverter_gym._support.cautions import collected

Shard = dict[str, np.ndarray]

ACTIONS = ("actions", "expert_action")

# Arrays with one row for each step. The others, but those of the whole shard, have one for each observation.
PER_STEP = ("actions", "rewards", "terminations", "truncations")
_OF_THE_WHOLE = ("lengths", "cautions")


@dataclass(frozen=True)
class Collection:
    """How to collect episodes. Each depends on its seed alone, not on its shard."""

    scenario: Scenario
    expert: Policy
    random_share: float = 0.0
    costs: bool = False
    true_state: bool = False
    discrete: int | None = None  # the size of the `Discrete` space, if an action is stored as one integer

    def columns(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """The shape of one row of each array during a roll-out, and its type."""
        settings = self.scenario.settings
        action = ((3,), np.float32 if settings.action == "duty" else np.int64)
        columns: dict[str, tuple[tuple[int, ...], Any]] = {
            "observations": ((OBSERVATION,), np.float32),
            "actions": action,
            "rewards": ((), float),
            "terminations": ((), bool),
            "truncations": ((), bool),
            "expert_action": action,
        }
        if self.costs:
            columns["expert_costs"] = ((3, 3), np.float32)
        if self.true_state:
            columns |= {"state": ((3, 3), float), truth_keys(settings)[1]: ((3,), float)}
            columns |= dict.fromkeys(further_truths(settings), ((), float))
        if settings.current_limit is not None:
            columns["cost"] = ((), float)
        return columns

    def episode_bytes(self) -> int:
        row = sum(int(np.prod(shape)) * np.dtype(kind).itemsize for shape, kind in self.columns().values())
        return row * (self.scenario.steps + 1)

    def roll_out(self, seeds: range) -> Shard:
        """Arrays with axes (instant, episode, ...), each episode's steps as "lengths", and "cautions"."""
        shard, cautions = collected(self._episodes, seeds)
        if self.discrete:
            # The batch runs on after an episode has tripped, and those actions are never stored.
            stored = np.arange(self.scenario.steps + 1)[:, None] <= shard["lengths"]
            shard |= {key: encode(shard[key] * stored[..., None], self.discrete) for key in ACTIONS}
        return shard | {"cautions": np.array(list(cautions), str)}

    def mean_return(self, seeds: range) -> float:
        shard, _ = collected(self._episodes, seeds)
        return float(np.mean([episode["rewards"].sum() for episode in split_episodes(shard)]))

    def _episodes(self, seeds: range) -> Shard:
        count, steps = len(seeds), self.scenario.steps
        shard = {
            key: np.zeros((steps + 1, count, *shape), kind) for key, (shape, kind) in self.columns().items()
        }
        replaced, substitutes = self._random_actions(seeds, shard["actions"].dtype)
        env = self.scenario.make(count, diagnostics=self.true_state)
        observations, info = env.reset(seed=seeds.start)
        expert, ended = Driver(self.expert, seeds), np.zeros(count, bool)
        rewards = np.zeros(count)
        truths = [key for key in shard if key in info]
        for step in range(steps + 1):
            if self.costs:
                labels, shard["expert_costs"][step] = expert.act_with_costs(observations)
            else:
                labels = expert.act(observations, rewards)
            write_commands(
                env.settings.action, labels, (count, 3), np.empty((count, 3))
            )  # Minari checks nothing
            shard["observations"][step], shard["expert_action"][step] = observations, labels
            for key in truths:
                shard[key][step] = info[key]
            if step == steps or ended.all():
                break
            actions = np.where(replaced[step], substitutes[step], shard["expert_action"][step])
            shard["actions"][step] = actions
            observations, rewards, terminated, truncated, info = env.step(actions)
            shard["rewards"][step] = rewards
            shard["terminations"][step], shard["truncations"][step] = terminated, truncated
            ended |= terminated
        return shard | {"lengths": np.argmax(shard["terminations"] | shard["truncations"], axis=0) + 1}

    def _random_actions(self, seeds: range, kind: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Where a phase's action is replaced, and by what; both (step, episode, phase)."""
        shape = (2, self.scenario.steps, 3)
        chance, draw = np.stack([np.random.default_rng([seed, 1]).random(shape) for seed in seeds], axis=2)
        modes = MODES[self.discrete] if self.discrete else 3
        return chance < self.random_share, (modes * draw if kind == np.int64 else 2 * draw - 1).astype(kind)


def split_episodes(shard: Shard) -> list[Shard]:
    arrays = {key: values for key, values in shard.items() if key not in _OF_THE_WHOLE}
    return [
        {key: values[: length + (key not in PER_STEP), index] for key, values in arrays.items()}
        for index, length in enumerate(shard["lengths"])
    ]
