"""The ways in which this project compiles a function."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba.extending

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath, so that results do not depend on the batch size. No reference counting (_nrt), which
# costs more than the physics does; kernels therefore allocate nothing.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba names the cache file after the function, and misses edits to callees in other files.
    function.__qualname__ += "_" + _digest(sys.modules[function.__module__])
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**_OPTIONS)(function)


def bind(compiled: Any, fixed: tuple[Any, ...], examples: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel with its first arguments fixed, and without Numba's check of the types at each call.

    The remaining arguments must always have exactly the types of `examples`.
    """
    return partial(compiled.compile(tuple(map(numba.typeof, fixed + examples))), *fixed)


def _inner(**options: Any) -> Callable[[_Function], _Function]:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS | options)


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
