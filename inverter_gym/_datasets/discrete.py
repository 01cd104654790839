"""Three phases' modes as one integer, as `wrappers.DiscreteAction` codes them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec

# By the size of the `Discrete` space: how many modes a phase has. With two, it is never "both off".
MODES = {27: 3, 8: 2}
_WRAPPER = "inverter_gym.wrappers:DiscreteAction"


def checked_size(discrete: Any) -> int | None:
    if discrete is None:
        return None
    if not isinstance(discrete, int | np.integer) or discrete not in MODES:
        raise ValueError(f"discrete must be 27, or 8 to leave out 'both off'; got {discrete!r}")
    return int(discrete)


def encode(modes: np.ndarray, size: int) -> np.ndarray:
    """From modes (..., 3) to integers (...)."""
    if (modes >= MODES[size]).any():
        raise ValueError(
            "the expert chose action 2 (both switches off, or the midpoint), which 8 actions cannot say; "
            "use --discrete 27 (discrete=27 in Python)"
        )
    phases = tuple(np.moveaxis(modes, -1, 0))
    return np.asarray(np.ravel_multi_index(phases, (MODES[size],) * 3), np.int64)


def decode(actions: np.ndarray, size: int) -> np.ndarray:
    """From integers (...) to modes (..., 3)."""
    if (outside := (actions < 0) | (actions >= size)).any():
        raise ValueError(f"the dataset holds the action {actions[outside][0]}, outside Discrete({size})")
    return np.stack(np.unravel_index(actions, (MODES[size],) * 3), axis=-1).astype(np.int64)


def with_wrapper(spec: EnvSpec, size: int) -> EnvSpec:
    """The spec of the environment that takes these integers."""
    wrapper = WrapperSpec("DiscreteAction", _WRAPPER, {"allow_off": MODES[size] == 3})
    return replace(spec, additional_wrappers=(wrapper,))


def records_wrapper(stored_spec: str | None, size: int) -> bool:
    """Whether a dataset's `env_spec`, which is JSON, shows that its integers have this coding."""
    wrappers = json.loads(stored_spec or "{}").get("additional_wrappers", ())
    return size in MODES and any(wrapper["entry_point"] == _WRAPPER for wrapper in wrappers)
