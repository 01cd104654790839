"""The ways in which this project compiles a function."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba.core.caching
import numba.core.event
import numba.extending

from inverter_gym._support.linking import INNER_COMPILER

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath, so that results do not depend on the batch size. No reference counting (_nrt), which
# costs more than the physics does; kernels therefore allocate nothing.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}

_WAITED_FOR: dict[Any, str] = {}

if numba.config.DISABLE_JIT:
    raise ValueError("NUMBA_DISABLE_JIT is set, but inverter-gym's kernels run only when compiled; unset it")


class _ForgivingCache(numba.core.caching.FunctionCache):
    """Numba's own fails for good once a crash or a full disk has cut one of its files short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


def kernel(what: str) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls, and cache it on disk where that is possible.

    `what` tells the user what they are waiting for.
    """

    def compile_lazily(function: _Function) -> _Function:
        # Numba names the cache file after the function, and misses edits to callees in other files.
        function.__qualname__ += "_" + _digest(sys.modules[function.__module__])
        compiled = numba.njit(**_OPTIONS)(function)
        with suppress(RuntimeError):  # no writable cache folder
            compiled._cache = _ForgivingCache(function)
        _WAITED_FOR[compiled] = what
        return compiled

    return compile_lazily


class _Announcer(numba.core.event.Listener):
    """Numba reports a compilation only once its cache has failed."""

    def __init__(self) -> None:
        self._announced: set[str | None] = {None}

    def on_start(self, event: Any) -> None:
        if (what := _WAITED_FOR.get(event.data["dispatcher"])) not in self._announced:
            self._announced.add(what)
            print(f"inverter-gym: compiling {what} for its first use", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Announcer())


def bind(compiled: Any, fixed: tuple[Any, ...], examples: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel with its first arguments fixed, and without Numba's check of the types at each call.

    The remaining arguments must always have exactly the types of `examples`.
    """
    return partial(compiled.compile(tuple(map(numba.typeof, fixed + examples))), *fixed)


def _inner(**options: Any) -> Callable[[_Function], _Function]:
    return numba.njit(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=INNER_COMPILER, **_OPTIONS | options
    )


# For functions that kernels call; `inline` compiles one into each caller.
helper = _inner(forceinline=False)
inline = _inner(forceinline=True)


def portable(function: _Function) -> _Function:
    """Let kernels inline a function that stays an ordinary one for Python."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


def _digest(module: ModuleType) -> str:
    """Of all that can be compiled into the module's kernels: the sources and constants that it reaches."""
    reached, waiting, parts = {module}, [module], []
    while waiting:
        current = waiting.pop()
        parts.append(_source(current.__file__))
        for name, value in vars(current).items():
            if isinstance(value, int | float) and name.isupper():
                parts.append(f"{name}={value}".encode())
            home = inspect.getmodule(value) if inspect.ismodule(value) or callable(value) else None
            # A package's attributes depend on what happens to have been imported.
            ours = home and home.__name__.startswith("inverter_") and not hasattr(home, "__path__")
            if home and ours and home not in reached:
                reached.add(home)
                waiting.append(home)
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()[:8]


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()
