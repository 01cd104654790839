import os
import subprocess
import sys

# Before any library reads them. Kernel caches are named by a digest of their sources, so none is stale.
os.environ |= {
    "ORT_DISABLE_TELEMETRY": "1",
    "INVERTER_GYM_DEBUG": "1",
    "MPLBACKEND": "Agg",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def minari_root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    return tmp_path / "minari"


@pytest.fixture(autouse=True)
def oracle_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("INVERTER_GYM_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept" / "oracle"


@pytest.fixture
def cli(tmp_path):
    def run(*arguments, fails=False):
        command = [sys.executable, "-m", "inverter_gym", *map(str, arguments)]
        result = subprocess.run(
            command,
            cwd=tmp_path,
            capture_output=True,
            encoding="utf-8",
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            timeout=300,
        )
        assert (result.returncode != 0) == fails, result.stderr
        return result

    return run
