"""Stable-Baselines3 models as policies, whichever view they were trained on."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from inverter_gym._plant.layout import BLOCK, OBSERVATION
from inverter_gym._support.lazy import require_extra


class ModelPolicy:
    """Gives a model the observations that it was trained on, and turns its actions into the environment's."""

    def __init__(self, model: Any) -> None:
        self._model = getattr(model, "policy", model)  # the network, without the training environment
        self._per_phase = model.observation_space.shape == (BLOCK,)
        self._joint = model.action_space == spaces.Discrete(27)
        self.action_type = "duty" if isinstance(model.action_space, spaces.Box) else "switches"
        if not self._per_phase and model.observation_space.shape != (OBSERVATION,):
            raise ValueError(
                f"the model takes observations of shape {model.observation_space.shape}, not (36,)"
            )

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        shape = (*np.shape(observation)[:-1], 3)
        if self._per_phase:
            observation = np.reshape(observation, (-1, BLOCK))
            episode_start = None if episode_start is None else np.repeat(episode_start, 3)
        actions, state = self._model.predict(observation, state, episode_start, deterministic)
        if self._joint:
            actions = np.stack(np.unravel_index(actions, (3, 3, 3)), axis=-1)
        return actions.reshape(shape), state


def is_model(candidate: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(candidate).__mro__)


def load_model(path: Path, allow_pickle: bool) -> ModelPolicy:
    if not allow_pickle:
        raise ValueError(
            f"loading the Stable-Baselines3 model {path} unpickles it, which can run any code; "
            "if you trust the file, pass --allow-pickle (allow_pickle=True in Python)"
        )
    require_extra("agents")
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        family = data["policy_class"]["__module__"].split(".")[1]
    except (zipfile.BadZipFile, KeyError, IndexError, ValueError):
        raise ValueError(f"{path} is not a whole Stable-Baselines3 model") from None
    algorithm: Any = {"dqn": sb3.DQN, "sac": sb3.SAC, "td3": sb3.TD3}.get(family)
    algorithm = algorithm or (sb3.PPO if "clip_range" in data else sb3.A2C)
    # Without these the load would reseed the process and allocate the whole replay buffer.
    return ModelPolicy(algorithm.load(path, device="cpu", custom_objects={"seed": None, "buffer_size": 1}))
