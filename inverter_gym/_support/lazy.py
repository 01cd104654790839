"""Imports that wait until they are needed, so that start-up is quick and extras stay optional."""

import importlib
import importlib.util
from collections.abc import Callable
from typing import Any

_EXTRAS = {
    "agents": ("torch", "stable_baselines3"),
    "data": ("minari", "h5py", "PIL", "filelock"),
    "export": ("onnx",),
    "cluster": ("distributed",),
}


def require_extra(extra: str) -> None:
    for module in _EXTRAS[extra]:
        if importlib.util.find_spec(module) is None:
            raise ModuleNotFoundError(
                f"this needs {module}, from the '{extra}' extra; "
                f'in the inverter-gym checkout, run: pip install ".[{extra}]"',
                name=module,
            )


def lazy_exports(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__` that takes each name from the submodule that `modules` gives for it."""

    def lookup(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return lookup
