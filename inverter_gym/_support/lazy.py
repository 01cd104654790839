"""Imports that wait until they are needed, so that start-up is quick and extras stay optional."""

import ast
import importlib.util
import inspect
import sys
from collections.abc import Callable
from typing import Any

_EXTRAS = {
    "agents": ("torch", "stable_baselines3"),
    "data": ("minari", "h5py", "PIL", "filelock"),
    "export": ("onnx",),
    "cluster": ("distributed",),
}


def require_extra(extra: str, only: str | None = None) -> None:
    """All of an extra's modules, or `only` one of them."""
    for module in [only] if only else _EXTRAS[extra]:
        if importlib.util.find_spec(module) is None:
            raise ModuleNotFoundError(
                f"this needs {module}, from the '{extra}' extra; "
                f'in the inverter-gym checkout, run: pip install ".[{extra}]"',
                name=module,
            )


def lazy_exports(module_name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`, which offer what it imports under `if TYPE_CHECKING:`.

    Type checkers and editors read those imports too, so one list serves all.
    """
    module = sys.modules[module_name]
    homes = _deferred_imports(inspect.getsource(module))

    def lookup(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        return getattr(__import__(homes[name], fromlist=[name]), name)

    return lookup, lambda: sorted({*vars(module), *homes})


def _deferred_imports(source: str) -> dict[str, str]:
    """For each name that is imported under `if TYPE_CHECKING:`, the module that it comes from."""
    homes: dict[str, str] = {}
    for block in ast.parse(source).body:
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING":
            for line in block.body:
                if (
                    not isinstance(line, ast.ImportFrom)
                    or line.level
                    or any(alias.asname or alias.name == "*" for alias in line.names)
                ):
                    raise ImportError(f"a lazy export must read 'from a.b import c': {ast.unparse(line)}")
                homes |= {alias.name: str(line.module) for alias in line.names}
    return homes
