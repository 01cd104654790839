"""The examples in the docs and the notebooks run."""

import re
import shlex
import subprocess
from pathlib import Path

import nbclient
import nbformat
import pytest
from click.testing import CliRunner
from stable_baselines3 import PPO

import inverter_gym
from inverter_gym._cli.main import cli

ROOT = Path(__file__).parent.parent
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
REFERENCE = sorted((ROOT / "docs").glob("*.md"))
# Pages that are run in one folder. The second tutorial compares the agents that the first has saved.
READINGS = [TUTORIALS[:2], *([page] for page in (ROOT / "README.md", *TUTORIALS[2:], *REFERENCE))]
# Appended to a command, where the last value of an option wins.
SMALL = {
    "benchmark": "--episodes 1",
    "dataset": "--episodes 2",
    "evaluate": "--episodes 2",
    "train bc": "--rounds 1 --updates 5",
    "train dagger": "--rounds 1 --updates 5 --episodes 1 --monitor-episodes 0 --set max_episode_steps=200",
    "train gradient": "--rounds 1 --updates 5 --num-envs 2 --monitor-episodes 0",
    "train ppo": "--rounds 1 --num-envs 2",
}


def learn_one_round(model, total_timesteps, learn=PPO.learn, **options):
    return learn(model, model.n_steps * model.n_envs, **options)


def evaluate_briefly(*arguments, config=None, evaluate=inverter_gym.evaluate, **options):
    config = {"max_episode_steps": 500} | (config or {})
    return evaluate(*arguments, config=config, **options | {"episodes": 2})


@pytest.mark.parametrize("pages", READINGS, ids=lambda pages: "+".join(page.name for page in pages))
def test_examples_run_and_links_lead_somewhere(pages, tmp_path, monkeypatch):
    monkeypatch.setattr(PPO, "learn", learn_one_round)
    if pages[0] in TUTORIALS:
        monkeypatch.setattr(inverter_gym, "evaluate", evaluate_briefly)
    monkeypatch.chdir(tmp_path)
    for page in pages:
        follow(page)


def follow(page):
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "csv":
            Path("load.csv").write_text(code, "utf-8")
        elif language == "toml":
            Path("inverter.toml").write_text(code, "utf-8")
        elif language == "c":
            Path("example.c").write_text(code)
            subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "-c", "example.c"], check=True)
        for command in re.findall(r"^inverter-gym (.*)", code, re.M):
            budget = next((extra for start, extra in SMALL.items() if command.startswith(start)), "")
            result = CliRunner().invoke(cli, shlex.split(f"{command} {budget}"), catch_exceptions=False)
            assert result.exit_code == 0 and result.stdout, result.output
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert not re.search(r"-->\n<!-- end", text), "a generated table is empty"


def test_every_setting_is_documented():
    from support import make

    text = (ROOT / "docs" / "environments.md").read_text("utf-8")
    for name, section in vars(make().unwrapped.settings).items():
        keys = vars(section) if hasattr(section, "__dict__") and name != "load" else ()
        assert f"`{name}" in text and all(f".{key}`" in text for key in keys), name


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_and_are_stored_with_their_plots(path, tmp_path, monkeypatch):
    def has_plot(notebook):
        return any(
            "image/png" in output.get("data", {})
            for cell in notebook.cells
            for output in cell.get("outputs", [])
        )

    monkeypatch.setenv("NOTEBOOK_BUDGET", "0.05")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    assert has_plot(notebook)
    assert has_plot(
        nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    )
