"""The settings as attributes, so that assigning one is `configure` and never a label that nothing reads."""

from typing import Any, NoReturn

import numpy as np

from inverter_gym._config.settings import SETTING_NAMES


def _refuse_edit(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("editing a setting in place would have no effect; use configure(**{'circuit.r1': 0.2})")


class _ReadOnlyDict(dict):
    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse_edit

    def __ior__(self, other: Any) -> Any:  # type: ignore[misc]
        return self | other

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the caller's own."""
        return dict, (dict(self),)


class _ReadOnlyList(list):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_edit
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def read_only(value: Any) -> Any:
    """An equal copy of a plain value, which refuses to be edited."""
    if isinstance(value, dict):
        return _ReadOnlyDict({key: read_only(item) for key, item in value.items()})
    return _ReadOnlyList(map(read_only, value)) if isinstance(value, list) else value


def fixed(name: str) -> property:
    """For an argument that cannot change. Assigning it is refused."""

    def refuse(self: Any, value: Any) -> NoReturn:
        raise ValueError(f"{name} is fixed when the environment is made")

    return property(fset=refuse)


class _NotNative(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` can ask for a setting."""


class SettingAttributes:
    """Has a property for each setting. A `__setattr__` would do the same, and slow every step."""

    observation_units: np.ndarray
    max_episode_steps = fixed("max_episode_steps")

    def _steered(self) -> Any:
        """The environment that holds the settings: by default the one that this wraps."""
        env = self.env.unwrapped  # type: ignore[attr-defined]
        if not hasattr(env, "configure"):
            raise _NotNative(
                "this needs the native batch: call gymnasium.make_vec without a vectorization_mode"
            )
        return env


def _setting(name: str) -> property:
    return property(
        lambda self: self._steered()._read_setting(name),
        lambda self, value: self._steered().configure(**{name: value}),
    )


for _name in SETTING_NAMES:
    setattr(SettingAttributes, _name, _setting(_name))
