"""The user's own modules behind an object: those that are neither installed nor ours."""

import ast
import hashlib
import importlib.util
import io
import os
import pickle
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

_OURS = ("inverter_gym", "inverter_baselines", "inverter_agents", "__main__")
_UNPICKLABLE = (TypeError, ValueError, AttributeError, RuntimeError, pickle.PicklingError)


def user_modules(value: Any) -> dict[str, Path]:
    """Their names and files, with all that they import in turn, even inside functions."""
    waiting: list[str] = []

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, type | FunctionType | ModuleType):
                waiting.append(item.__name__ if isinstance(item, ModuleType) else item.__module__ or "")
            return super().reducer_override(item)

    with suppress(*_UNPICKLABLE):
        Noting(io.BytesIO()).dump(value)
    found: dict[str, Path] = {}
    while waiting:
        if (name := waiting.pop()) not in found and (path := _own_file(name)):
            found[name] = path
            waiting += _imports(name, path)
    return found


def digest(value: Any) -> str:
    """Of an object, its user's code, and the data that those modules hold. Random if it cannot be pickled."""
    total = hashlib.sha256()
    for name, path in sorted(user_modules(value).items()):
        total.update(path.read_bytes())
        for key, held in vars(sys.modules[name]).items() if name in sys.modules else ():
            with suppress(*_UNPICKLABLE):
                total.update(
                    b"" if key.startswith("__") or isinstance(held, ModuleType) else cloudpickle.dumps(held)
                )
    try:
        total.update(cloudpickle.dumps(value))
    except _UNPICKLABLE:
        total.update(os.urandom(16))
    return total.hexdigest()[:16]


def _own_file(name: str) -> Path | None:
    parent = name.rpartition(".")[0]
    # Looking up a submodule imports its parents, so theirs come first.
    if (
        not name
        or name.partition(".")[0] in _OURS
        or (parent and parent not in sys.modules and not _own_file(parent))
    ):
        return None
    try:
        origin = getattr(importlib.util.find_spec(name), "origin", None) or ""
    except (ImportError, ValueError, AttributeError):
        return None
    path = Path(origin)
    installed = {"site-packages", "dist-packages"} & set(path.parts) or path.is_relative_to(
        sysconfig.get_path("stdlib")
    )
    return path if path.suffix == ".py" and not installed else None


def _imports(name: str, path: Path) -> list[str]:
    package, names = name if path.stem == "__init__" else name.rpartition(".")[0], []
    with suppress(SyntaxError, ImportError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names
