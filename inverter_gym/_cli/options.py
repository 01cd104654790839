"""Options that several commands share."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from gymnasium.envs.registration import EnvSpec

from inverter_gym._config.changes import with_changes
from inverter_gym._config.file import read_config
from inverter_gym._config.loads import with_schedule
from inverter_gym._envs.scenarios import EPISODE_STEPS, find_spec
from inverter_gym._support import checks
from inverter_gym._support.figures import FORMATS

Command = Callable[..., Any]

OWN_SETTINGS = "inverter_gym.own_settings"  # in the context's `meta`: those that the user gave
PATH = click.Path(path_type=Path)
force = click.option("--force", is_flag=True, help="Replace existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table.")
quiet = click.option(
    "--quiet",
    "progress",
    is_flag=True,
    flag_value=False,
    default=True,
    show_default=False,
    help="No progress bar.",
)
seed = click.option("--seed", default=0, help="Episode i uses this seed plus i.")
formats = click.option(
    "--figure-format",
    "formats",
    type=click.Choice(FORMATS),
    multiple=True,
    help="Also save the figures in this format, and their data as CSV. Repeatable.",
)
wrappers = click.option(
    "--wrapper",
    "wrappers",
    multiple=True,
    metavar="MODULE:NAME[:KEY=VALUE,...]",
    help="A Gymnasium wrapper that your policy was trained with, innermost first. Repeatable.",
)
allow_pickle = click.option(
    "--allow-pickle",
    is_flag=True,
    help="Load Stable-Baselines3 models. This unpickles them, which can run any code.",
)


def check_formats(out: Path | None, formats: tuple[str, ...]) -> None:
    if formats and not out:
        raise click.UsageError("--figure-format needs --out")


def placement(command: Command) -> Command:
    command = click.option("--scheduler", metavar="ADDRESS", help="Run on this existing Dask cluster.")(
        command
    )
    return click.option("--workers", default=1, help="Run on this many local processes.")(command)


def environment(command: Command) -> Command:
    """Adds --env, --config, --load-csv and --set, and passes them on as `env` and `config`."""

    @click.option("--env", required=True, metavar="ID", help="An id from `inverter-gym list`.")
    @click.option("--config", type=PATH, help="A TOML, JSON or YAML file of environment settings.")
    @click.option(
        "--load-csv",
        type=PATH,
        help="A load profile, as text or .xlsx. Its options go as in --set load.quantity=watts.",
    )
    @click.option(
        "--set", "changes", multiple=True, metavar="KEY=VALUE", help="One setting, as in circuit.l1=0.01."
    )
    @functools.wraps(command)
    def configured(
        env: str, config: Path | None, load_csv: Path | None, changes: tuple[str, ...], **rest: Any
    ) -> Any:
        spec = find_spec(env)
        own = read_config(config) if config else {}
        settings, own = with_changes(spec.kwargs, own), with_changes(own)
        if load_csv:
            load = settings["load"] if isinstance(settings.get("load"), dict) else {}
            profile = {"kind": "csv", "path": str(load_csv)}
            settings["load"] = with_schedule(load, profile)
            own["load"] = with_schedule(own["load"] if isinstance(own.get("load"), dict) else {}, profile)
        for change in changes:
            assigned = dict([checks.assignment(change)])
            settings, own = with_changes(settings, assigned), with_changes(own, assigned)
        click.get_current_context().meta[OWN_SETTINGS] = own
        _tell_length(spec, settings)
        return command(env=env, config=settings, **rest)

    return configured


def _tell_length(spec: EnvSpec, settings: dict[str, Any]) -> None:
    """Another control rate keeps the scenario's number of steps, and so changes an episode's time."""
    rate, steps = settings.get("control_rate"), spec.max_episode_steps or EPISODE_STEPS
    if "max_episode_steps" in settings or rate == spec.kwargs.get("control_rate"):
        return
    if isinstance(rate, int | float) and rate >= 1:  # any other is refused later
        logging.getLogger("inverter_gym").info(
            f"Episodes last {steps / rate:g} s: the scenario's {steps} steps, at {rate:g} Hz. "
            "max_episode_steps sets another length."
        )
