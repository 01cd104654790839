"""The ways in which this project compiles a function."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba.extending

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath, so that results do not depend on the batch size. No reference counting (_nrt), which
# costs more than the physics does; kernels therefore allocate nothing.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba names the cache file after the function, and misses edits to callees in other files.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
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


@cache
def _digest(folder: Path) -> str:
    sources = sorted(Path(__file__).parent.glob("*.py")) + sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:8]
