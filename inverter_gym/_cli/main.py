"""The `inverter-gym` command. Other packages add subcommands through entry points."""

import logging
import os
import sys
import warnings
from importlib.metadata import entry_points
from typing import Any, NoReturn

import click

from inverter_gym._cli import commands
from inverter_gym._cli.console import spell_out_what_cannot_be_encoded
from inverter_gym._support.version import __version__


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return sorted({*self.commands, *entry_points(group="inverter_gym.commands").names})

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name in self.commands:
            return self.commands[name]
        return next((entry.load() for entry in entry_points(group="inverter_gym.commands", name=name)), None)


@click.group(
    cls=_Commands,
    commands=[
        commands.evaluate,
        commands.benchmark,
        commands.dataset,
        commands.summary,
        commands.describe,
        commands.list_,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__, prog_name="inverter-gym")
def cli() -> None:
    """Simulate, control and learn to control a three-phase LCL inverter."""


def main() -> None:
    sys.path.append(os.getcwd())  # for --policy module:object; last, so that it shadows nothing
    warnings.formatwarning = _format_warning
    spell_out_what_cannot_be_encoded()
    notes = logging.getLogger("inverter_gym")
    notes.addHandler(logging.StreamHandler())
    notes.setLevel(logging.INFO)
    notes.propagate = False
    try:
        sys.exit(cli.main(prog_name="inverter-gym", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort as error:
        if isinstance(error.__cause__, EOFError):  # click takes any of these for Ctrl-D
            _fail(f"a file or pipe ended too soon: {error.__cause__}", 1)
        _fail("interrupted", 130)
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        if os.environ.get("INVERTER_GYM_TRACEBACK"):
            raise
        _fail(str(error), 1)


def _format_warning(message: Any, *_: Any, **__: Any) -> str:
    return f"warning: {message}\n"


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"error: {' '.join(message.split())}", err=True)
    sys.exit(status)
