"""The settings as attributes, so that assigning one is `configure` and never a label that nothing reads."""

import warnings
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


class _NotNative(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` can ask for a setting."""


class SettingAttributes:
    """Has an attribute for each setting. A `__setattr__` would do the same, and slow every step."""

    observation_units: np.ndarray

    def _steered(self) -> Any:
        """The environment that holds the settings: by default the one that this wraps."""
        env = self.env.unwrapped  # type: ignore[attr-defined]
        if not hasattr(env, "configure"):
            raise _NotNative(
                "this needs the native batch: call gymnasium.make_vec without a vectorization_mode"
            )
        return env


class Fixed:
    """An argument that cannot change, so that assigning it is refused.

    A user's subclass may use such a name for something of its own, and there it stays a plain attribute.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, kind: type | None = None) -> Any:
        if holder is None:
            return self
        if _is_users(holder) and self._name in vars(holder):
            return vars(holder)[self._name]
        return self._read(holder)

    def __set__(self, holder: Any, value: Any) -> None:
        if not _is_users(holder):
            self._change(holder, value)
            return
        if self._name not in vars(holder):
            warnings.warn(
                f"{self._name} is now a plain attribute of this {type(holder).__name__}, which the simulator "
                "does not read; settings are changed with configure",
                stacklevel=2,
            )
        vars(holder)[self._name] = value

    def _read(self, holder: Any) -> Any:
        raise AttributeError(f"{type(holder).__name__!r} object has no attribute {self._name!r}")

    def _change(self, holder: Any, value: Any) -> None:
        raise ValueError(f"{self._name} is fixed when the environment is made")


class _Setting(Fixed):
    def _read(self, holder: Any) -> Any:
        return holder._steered()._read_setting(self._name)

    def _change(self, holder: Any, value: Any) -> None:
        holder._steered().configure(**{self._name: value})


def _is_users(holder: Any) -> bool:
    return type(holder).__module__.partition(".")[0] != "inverter_gym"


def is_own_attribute(holder: Any, name: str) -> bool:
    """Whether a user's subclass has taken this name for something of its own."""
    defined = getattr(type(holder), name, None)
    return _is_users(holder) and (name in vars(holder) or not isinstance(defined, Fixed | None))


for _name in SETTING_NAMES:
    setattr(SettingAttributes, _name, _Setting(_name))
SettingAttributes.max_episode_steps = Fixed("max_episode_steps")  # type: ignore[attr-defined]
