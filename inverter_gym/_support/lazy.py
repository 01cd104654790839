"""Imports that wait until they are needed, so that start-up is quick and extras stay optional."""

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


def lazy_exports(package: str, exports: dict[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__`. `exports` gives, for each submodule, the names to take from it."""
    homes = {name: f"{package}.{module}" for module, names in exports.items() for name in names.split()}

    def lookup(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(__import__(homes[name], fromlist=[name]), name)

    return lookup
