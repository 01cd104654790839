"""`inverter-gym train` and `inverter-gym export`."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

import inverter_agents
from inverter_agents._training.recipes import RECIPES, Offline
from inverter_gym._internal import options


def _algorithm_command(algorithm: str) -> click.Command:
    recipe = RECIPES[algorithm]

    @click.command(algorithm, help=recipe.__doc__)
    @options.environment
    @click.option(
        "--dataset", metavar="ID", hidden=not issubclass(recipe, Offline), help="The dataset to learn from."
    )
    @click.option("--seed", default=0, help="Seeds the weights and the training episodes.")
    @click.option("--out", type=options.PATH, required=True, help="The policy file to write.")
    @options.force
    @options.quiet
    def command(out: Path, **arguments: Any) -> None:
        from inverter_agents._training.curve import quality  # here, so that --help stays quick

        policy: Any = inverter_agents.train(algorithm, out=out, **arguments)
        last = policy.metadata["training"]["curve"][-1]
        figures = f"; {', '.join(quality(last))} on the monitoring episodes" if quality(last) else ""
        click.echo(f"Wrote {out} and {out}.png after {last['seconds']:.0f} s{figures}")

    for setting in fields(recipe):
        kind = click.Choice(choices) if (choices := setting.metadata["choices"]) else None
        flag = f"--{setting.name.replace('_', '-')}"
        command.params.append(
            click.Option([flag], default=setting.default, type=kind, help=setting.metadata["help"])
        )
    return command


@click.group(commands=[_algorithm_command(algorithm) for algorithm in RECIPES])
def train() -> None:
    """Train a policy.

    After an interruption, the same command carries on from its checkpoint.
    """


@click.command()
@click.argument("policy", metavar="P")
@options.environment
@click.option(
    "--format",
    type=click.Choice(["onnx", "c", "fmu"]),
    required=True,
    help="An ONNX model, one C99 file, or a co-simulation FMU.",
)
@click.option("--out", type=options.PATH, required=True, help="The file to write.")
@click.option("--prefix", default="inverter_policy", help="What every name in the C file begins with.")
@options.allow_pickle
@options.force
def export(**arguments: Any) -> None:
    """Export a learned policy or a Stable-Baselines3 model to ONNX, C or an FMU."""
    from inverter_agents._export.footprint import FLAGS  # here, so that --help stays quick

    cost: Any = inverter_agents.export(**arguments)
    flash, ram, stack = (cost[f"{part}_bytes"] / 1e3 for part in ("flash", "ram", "stack"))
    click.echo(f"Wrote {arguments['out']}")
    click.echo("A decision: {multiply_adds:,} multiply-adds, {other_operations:,} other steps".format(**cost))
    click.echo(
        f"As C on a Cortex-M7: about {flash:.1f} kB of flash and {ram:.1f} kB of RAM ({stack:.1f} kB stack)"
    )
    click.echo(f"That is with gcc {FLAGS}. At -O0 it can be several times as large")
