import json
import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

from support import posix_only

ROOT = Path(__file__).parent.parent


@posix_only
def test_the_wheel_works_in_a_clean_and_hostile_place(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    packages = {"inverter_gym", "inverter_baselines", "inverter_agents"}
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == packages
    assert {f"{package}/py.typed" for package in packages} <= set(names)
    assert sum(name.endswith(".npz") for name in names) == 13

    venv.create(tmp_path / "venv")
    programs = tmp_path / "venv" / "bin"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        programs / "python",
        "install",
        "--quiet",
        "--no-compile",
        wheel,
    ]
    subprocess.run(install, check=True)
    # A file where a folder is needed stops root too: no cache can be written, at home or beside the package.
    (tmp_path / "home").touch()
    for package in (tmp_path / "venv").glob("lib/*/site-packages/inverter_*/**/__init__.py"):
        package.with_name("__pycache__").touch()
    for folder in ("agents", "baselines"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "__init__.py").write_text(
            "raise ImportError('the user has a package of this name')"
        )

    arguments = "evaluate --env InverterGym/LoadShift-v0 --policy rho-rls --policy imitation --episodes 1 --json --out report"
    variables = {"HOME": str(tmp_path / "home"), "PATH": os.environ["PATH"], "PYTHONPATH": str(tmp_path)}
    job = subprocess.run(
        [programs / "inverter-gym", *arguments.split()],
        cwd=tmp_path,
        env=variables,
        check=True,
        capture_output=True,
        text=True,
    )
    output = job.stdout
    assert job.stderr.count("compiling the simulator") == 1  # and not the one for coupled circuits
    assert [figures["mae"] < 2 for figures in json.loads(output)["policies"].values()] == [True, True]
    assert (tmp_path / "report" / "waveforms.png").exists()
    assert not list((tmp_path / "venv").glob("lib/*/site-packages/torch"))
