"""A dataset as features, for the algorithms that learn from one."""

import warnings
from collections.abc import Sequence
from itertools import islice

import numpy as np

from inverter_agents._training.featuriser import Featuriser
from inverter_agents._training.learner import Problem
from inverter_agents._training.regrets import in_episode_units
from inverter_gym._internal import layout

_EPISODES_AT_ONCE = 128


def read_transitions(
    problem: Problem, keys: Sequence[str], limit: int, with_next: bool = False
) -> dict[str, np.ndarray]:
    """Those of `keys` that the dataset has, "features" and "order" (steps, group, ...), and any next ones."""
    assert problem.dataset is not None
    episodes, nominal = problem.dataset.episodes(), problem.scenario.settings.nominal
    parts: list[dict[str, np.ndarray]] = []
    steps = 0
    while steps < limit and (group := list(islice(episodes, _EPISODES_AT_ONCE))):
        longest = max(len(episode["rewards"]) for episode in group)
        observations = np.zeros((longest + 1, len(group), layout.OBSERVATION), np.float32)
        for index, episode in enumerate(group):
            whole = np.vstack([episode["observations"][:1], episode["next_observations"]])
            observations[: len(whole), index] = whole
        featurise = Featuriser(problem.features, nominal, len(group))
        seen = [(featurise(instant), featurise.order) for instant in observations]
        shape = (longest + 1, len(group), featurise.features.groups, -1)
        features, order = (np.array(each).reshape(shape) for each in zip(*seen, strict=True))
        for index, episode in enumerate(group):
            length = min(len(episode["rewards"]), limit - steps)
            part = {key: episode[key][:length] for key in keys if key in episode} | {
                "features": features[:length, index],
                "order": order[:length, index],
            }
            if nominal.grid and length and "expert_costs" in part:
                part["expert_costs"] = in_episode_units(part["expert_costs"])
            parts.append(part | ({"next_features": features[1 : length + 1, index]} if with_next else {}))
            steps += length
    shared = [key for key in parts[0] if all(key in part for part in parts)]
    if partial := sorted({key for part in parts for key in part} - set(shared)):
        warnings.warn(f"only some episodes have {', '.join(partial)}, which is not used", stacklevel=2)
    data = {key: np.concatenate([part[key] for part in parts]) for key in shared}
    if not np.isfinite(data["features"]).all():
        raise ValueError("the dataset holds observations that are not finite")
    if any(not np.isin(data[key], range(3)).all() for key in ("actions", "expert_action") if key in data):
        raise ValueError("the dataset holds actions other than 0, 1 and 2")
    return data
