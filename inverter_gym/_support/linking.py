"""Compiling an inner function only as a part of the kernels that call it.

Numba optimises every function, with all its callees, and turns it into machine code, so a deep kernel is
compiled many times over. Leaving that to the kernel makes the first use up to three times shorter.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This overrides private methods, so a Numba that it has not been tried with takes its usual way.
_TRIED = (0, 61), (0, 68)


class _LinkedOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Without machine code there is nowhere to note the Python environment, which no kernel uses."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _Deferring(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *others: Any) -> None:
        super().__init__(
            typing_context, target_context, _LinkedOnly(target_context.codegen(), "inner"), *others
        )


INNER_COMPILER = _Deferring if _TRIED[0] <= numba.version_info.short <= _TRIED[1] else Compiler
