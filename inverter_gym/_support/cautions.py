"""Warnings that belong with a result, kept whatever the user's warning filters are."""

import re
import threading
import warnings
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import chain
from typing import Any, TypeVar

_KINDS = (UserWarning, RuntimeWarning)  # deprecations and the like say nothing about a result
_MOST = 20  # a policy may warn in other words at every step
_COLOURS = re.compile(r"\x1b\[[\d;]*m")  # Gymnasium's warnings have them

_Result = TypeVar("_Result")


class Cautions(dict[str, type[Warning]]):
    """Each distinct text, in the order in which they came, with its kind."""

    @classmethod
    def of(cls, *parts: "Cautions") -> "Cautions":
        return cls(chain.from_iterable(part.items() for part in parts))

    def add(self, text: str, kind: type[Warning] = UserWarning) -> None:
        if text not in self:
            self[text if len(self) < _MOST else "further warnings were left out"] = kind

    def merge(self, other: Mapping[str, type[Warning]]) -> None:
        for text, kind in other.items():
            self.add(text, kind)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep this thread's warnings, and show none of them."""
        token = _COLLECTING.set(self)
        try:
            with _LISTENER:
                yield
        finally:
            _COLLECTING.reset(token)

    def warn(self, already_given: Container[str] = ()) -> None:
        """Give them as warnings to the caller's caller, under the user's own filters."""
        for text, kind in self.items():
            if text not in already_given:
                warnings.warn(text, kind, stacklevel=3)


def collected(function: Callable[..., _Result], *arguments: Any) -> tuple[_Result, Cautions]:
    """A call's result with its warnings, which can so come back from another process."""
    cautions = Cautions()
    with cautions.collect():
        return function(*arguments), cautions


class _Listener:
    """One `catch_warnings` for all threads: those of a Dask worker would undo each other's."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._show = warnings.showwarning
                self._undo.enter_context(warnings.catch_warnings())
                for kind in _KINDS:
                    warnings.simplefilter("always", kind)
                warnings.showwarning = self._hear
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()

    def _hear(self, message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
        cautions = _COLLECTING.get()
        kind = next((kind for kind in _KINDS if issubclass(category, kind)), None)
        if cautions is None or kind is None:
            self._show(message, category, *place, **rest)
        else:
            cautions.add(_COLOURS.sub("", str(message)), kind)


_COLLECTING: ContextVar[Cautions | None] = ContextVar("cautions", default=None)
_LISTENER = _Listener()
