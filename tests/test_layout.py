"""Imports run one way: between the packages, between the core's folders, and between modules."""

import ast
import graphlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = [ROOT / "inverter_gym", ROOT / "baselines/inverter_baselines", ROOT / "agents/inverter_agents"]
PACKAGES = [folder.name for folder in FOLDERS]
MODULES = {
    ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in FOLDERS
    for path in folder.rglob("*.py")
}
# Each may import from those before it.
LAYERS = ["_support", "_config", "_plant", "_stand_ins", "control", "_envs", "wrappers", "differentiable", "sb3", "_policies", "_evaluation", "_datasets", "_cli", "_internal", "__main__"]  # fmt: skip


def imports(module):
    """Of our own modules, those inside functions included."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys()


EDGES = [(module.split("."), target.split(".")) for module in MODULES for target in imports(module)]


def test_packages_import_downward_and_use_one_internal_module():
    crossing = [(source, target) for source, target in EDGES if source[0] != target[0]]
    assert crossing
    for source, target in crossing:
        assert PACKAGES.index(source[0]) > PACKAGES.index(target[0]), (source, target)
        private = any(part.startswith("_") for part in target)
        assert not private or target == ["inverter_gym", "_internal"], (source, target)


def test_the_cores_folders_import_downward():
    assert {name.split(".")[1] for name in MODULES if name.startswith("inverter_gym.")} == set(LAYERS)
    for source, target in EDGES:
        if source[0] == "inverter_gym" and len(source) > 1:
            # The root offers everything, so it counts as the command line's layer.
            layer = target[1] if len(target) > 1 else "_cli"
            assert LAYERS.index(source[1]) >= LAYERS.index(layer), (source, target)


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter({name: imports(name) for name in MODULES}).static_order())


@pytest.mark.parametrize("module", ["inverter_gym._internal", *PACKAGES])
def test_lazy_names_are_those_that_the_type_checker_sees(module):
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    for statement in branch.body:
        for alias in statement.names:
            lazy = getattr(importlib.import_module(module), alias.name)
            assert lazy is getattr(importlib.import_module(statement.module), alias.name)
            assert alias.name in dir(importlib.import_module(module))


@pytest.mark.parametrize("package", PACKAGES)
def test_a_star_brings_every_lazy_name(package):
    module, brought = importlib.import_module(package), {}
    exec(f"from {package} import *", brought)
    assert set(dir(module)) - set(vars(module)) == set(brought) - {"__builtins__", "__version__"}
    with pytest.raises(AttributeError, match=f"'{package}' has no attribute 'missing'"):
        _ = module.missing


def test_importing_and_listing_the_packages_loads_nothing_heavy():
    program = f"import sys\nfor name in {PACKAGES}: dir(__import__(name))\nprint(*sys.modules)"
    job = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True)
    assert not {"numba", "torch", "matplotlib"} & set(job.stdout.split())


@pytest.mark.parametrize("line", ["import os", "from .a import b", "from a import b as c", "from a import *"])
def test_an_import_that_cannot_be_deferred_is_refused(line, tmp_path, monkeypatch):
    (tmp_path / "deferring.py").write_text(
        "from typing import TYPE_CHECKING\nfrom inverter_gym._internal import lazy_exports\n"
        f"if TYPE_CHECKING:\n    {line}\nelse:\n    lazy_exports(__name__)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="a lazy export must read"):
        importlib.import_module("deferring")
