"""Users' own objects as policies, whichever of `predict`'s arguments they take."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

_OPTIONAL = ("state", "episode_start", "deterministic")


class ForeignPolicy:
    """Gives `predict` what it asks for. One that takes no state may return the actions alone."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._name = policy, f"{type(policy).__name__}.predict"
        signature = _signature(policy.predict)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        self._keywords = [name for name in _OPTIONAL if takes_any or name in signature.parameters]
        self._by_position = not _fits(signature, 1, _OPTIONAL) and _fits(signature, 1 + len(_OPTIONAL), ())
        if not (self._by_position or _fits(signature, 1, self._keywords)):
            raise ValueError(
                f"{self._name} must take a batch of observations, and may take {', '.join(_OPTIONAL)}; "
                f"it takes {signature}"
            )

    @property
    def own(self) -> Any:
        """The user's object."""
        return self._policy

    def __getattr__(self, name: str) -> Any:
        """The optional extras of a policy."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._policy, name)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        given = dict(zip(_OPTIONAL, (state, episode_start, deterministic), strict=True))
        if self._by_position:
            result = self._policy.predict(observation, *given.values())
        else:
            result = self._policy.predict(observation, **{name: given[name] for name in self._keywords})
        if self._by_position or "state" in self._keywords:
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise ValueError(
                    f"{self._name} takes a state, so it must return the actions and the next state"
                )
            return result[0], result[1]
        if not isinstance(result, tuple) or len(result) != 2:
            return result, state
        if result[1] is not None:
            raise ValueError(f"{self._name} returns a state, but has no argument `state` to take it back")
        return result[0], state


def _signature(predict: Any) -> inspect.Signature:
    try:
        return inspect.signature(predict)
    except ValueError:  # compiled code may not tell
        return inspect.signature(lambda observation, **keywords: None)


def _fits(signature: inspect.Signature, positional: int, keywords: Sequence[str]) -> bool:
    try:
        signature.bind(*[None] * positional, **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True
