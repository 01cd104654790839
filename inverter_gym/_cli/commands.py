"""The core's subcommands."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

import inverter_gym
from inverter_gym._cli import options
from inverter_gym._envs.scenarios import NAMESPACE, SCENARIOS
from inverter_gym._support.files import check_writable

_POLICY = (
    "A name with any options (mpc:horizon=4), a policy file, a model .zip, an rl-zoo3 run, or module:object."
)
_ACTION_NAMES = {2: ("upper on", "lower on", "both off"), 3: ("upper rail", "lower rail", "midpoint")}


@click.command()
@options.environment
@click.option(
    "--policy", "policies", multiple=True, required=True, metavar="P", help=f"{_POLICY} Repeatable."
)
@click.option("--episodes", default=32, help="How many episodes each policy runs.")
@options.seed
@click.option(
    "--baseline", metavar="P", help="The policy that differences are taken against; the first by default."
)
@click.option("--out", type=options.PATH, help="A folder for JSON, CSV, Markdown and plots.")
@options.as_json
@options.placement
@options.allow_pickle
@options.force
@options.quiet
@options.wrappers
@options.formats
def evaluate(
    out: Path | None, formats: tuple[str, ...], as_json: bool, force: bool, **arguments: Any
) -> None:
    """Compare policies on the same episodes."""
    from inverter_gym._evaluation.report import report_paths

    options.check_formats(out, formats)
    if out:
        check_writable(report_paths(out, formats), force)
    _show(inverter_gym.evaluate(**arguments), as_json, out, force, formats)


@click.command()
@click.option("--policy", "policies", multiple=True, metavar="P", help=f"{_POLICY} Repeatable.")
@click.option(
    "--method",
    "methods",
    nargs=2,
    multiple=True,
    metavar="NAME P",
    help="One training seed of a method. Repeat it with the same name for the others.",
)
@click.option(
    "--method-for",
    "placed",
    nargs=3,
    multiple=True,
    metavar="NAME WHERE P",
    help="The same, for one wiring (four-wire or three-wire) or one task alone.",
)
@click.option(
    "--suite",
    type=click.Choice(["1", "2", "grid"]),
    default="1",
    help="1 has ideal parts, 2 has real products, and grid has the three ids that feed a grid.",
)
@click.option(
    "--task",
    "task_files",
    type=options.PATH,
    multiple=True,
    help="A file of settings, which adds a task of its name to suite 2. Repeatable.",
)
@click.option(
    "--scenario", "scenarios", multiple=True, metavar="NAME", help="Run only this task. Repeatable."
)
@click.option("--episodes", type=int, help="Run only the first few of each task's episodes.")
@click.option("--out", type=options.PATH, help="A folder for JSON, Markdown and the two pictures.")
@options.as_json
@options.placement
@options.allow_pickle
@options.force
@options.quiet
@options.wrappers
@options.formats
def benchmark(
    policies: tuple[str, ...],
    methods: tuple[tuple[str, str], ...],
    placed: tuple[tuple[str, str, str], ...],
    task_files: tuple[Path, ...],
    scenarios: tuple[str, ...],
    out: Path | None,
    formats: tuple[str, ...],
    as_json: bool,
    force: bool,
    **arguments: Any,
) -> None:
    """Score policies on a fixed suite, against the oracle."""
    from inverter_gym._evaluation.benchmark.report import report_paths

    options.check_formats(out, formats)
    if out:
        check_writable(report_paths(out, formats), force)
    tasks = {path.stem: path for path in task_files}
    if len(tasks) < len(task_files):
        raise click.UsageError("a task takes its file's name, and two of these have the same")
    runs = _methods(policies, methods, placed)
    result = inverter_gym.benchmark(runs, tasks=tasks, scenarios=scenarios or None, **arguments)
    _show(result, as_json, out, force, formats)


def _methods(
    policies: tuple[str, ...], methods: tuple[tuple[str, str], ...], placed: tuple[tuple[str, str, str], ...]
) -> dict[str, Any]:
    """As `benchmark` takes them."""
    everywhere = {policy: [policy] for policy in policies}
    for name, policy in methods:
        everywhere.setdefault(name, []).append(policy)
    by_place: dict[str, dict[str, list[str]]] = {}
    for name, where, policy in placed:
        if name in everywhere:
            raise click.UsageError(f"{name} has --method-for, so it cannot have --policy or --method too")
        by_place.setdefault(name, {}).setdefault(where, []).append(policy)
    return {**everywhere, **by_place}


def _show(result: Any, as_json: bool, out: Path | None, force: bool, formats: tuple[str, ...]) -> None:
    try:  # neither a closed pipe nor a full disk may lose the results
        if out:
            result.save(out, force, formats)
    finally:
        click.echo(json.dumps(result.to_dict(), indent=1) if as_json else result)
    if out:
        click.echo(f"Saved tables and plots in {out}", err=True)


@click.command()
@click.argument("dataset_id", metavar="NAMESPACE/NAME-v0")
@options.environment
@click.option("--policy", default="rho-rls", metavar="P", help=f"The expert. {_POLICY}")
@click.option("--episodes", type=int, required=True, help="How many episodes to store.")
@options.seed
@click.option(
    "--quality", type=click.Choice(["expert", "noisy", "random"]), help="Who acts; the expert by default."
)
@click.option("--random-share", type=float, help="The share of random actions in noisy data; 0.1 by default.")
@click.option("--costs", is_flag=True, help="Store the expert's best cost for each first action.")
@click.option("--true-state", is_flag=True, help="Store the true state and load.")
@click.option(
    "--discrete",
    type=click.Choice([27, 8]),
    help="Store an action as one integer, of this many. 8 leaves out 'both off'.",
)
@click.option("--batch-size", type=int, help="Episodes in a shard. The data does not depend on it.")
@options.as_json
@options.placement
@options.allow_pickle
@options.force
@options.quiet
@options.wrappers
def dataset(as_json: bool, **arguments: Any) -> None:
    """Write a policy's episodes as a Minari dataset.

    After an interruption, the same command carries on from the finished shards.
    """
    _print_summary(inverter_gym.generate_dataset(**arguments).summary(), as_json)


@click.command()
@click.argument("dataset_id", metavar="NAMESPACE/NAME-v0")
@options.as_json
def summary(dataset_id: str, as_json: bool) -> None:
    """Show a dataset's size, returns and action shares."""
    _print_summary(inverter_gym.load_dataset(dataset_id).summary(), as_json)


@click.command()
@options.environment
@options.as_json
@click.pass_context
def describe(context: click.Context, env: str, config: dict[str, Any], as_json: bool) -> None:
    """Show a circuit as it will be simulated, what to expect of it, and the policies that suit it."""
    from inverter_gym._evaluation.description import report

    record = report.describe(env, config, context.meta[options.OWN_SETTINGS])
    click.echo(json.dumps(record, indent=1) if as_json else report.as_text(record))


@click.command("list")
@click.argument("what", required=False, type=click.Choice(["envs", "policies"]))
def list_(what: str | None) -> None:
    """Describe the environments and policies. `list policies` gives the bare names, for scripts."""
    if what != "policies":
        for name, (description, _) in SCENARIOS.items():
            click.echo(f"{NAMESPACE}/{name:15} {description}")
    if what is None:
        from inverter_gym._policies.registry import describe_policy

        click.echo("\nPolicies, and their options as in mpc:horizon=4,switching_penalty=1")
        for name in inverter_gym.list_policies():
            description, settings = describe_policy(name)
            click.echo(f"{name:21} {description}")
            for line in textwrap.wrap(", ".join(settings), 85):
                click.echo(f"{'':24}{line}")
    if what == "policies":
        click.echo("\n".join(inverter_gym.list_policies()))


def _print_summary(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(figures, indent=1))
        return
    click.echo("{id}: {episodes:,} episodes, {steps:,} steps, {megabytes} MB".format(**figures))
    click.echo(
        "return: mean {mean:.1f}, deviation {std:.1f}, from {min:.1f} to {max:.1f}".format(
            **figures["return"]
        )
    )
    if None not in figures["reference_returns"].values():
        click.echo(
            "reference returns: random {random:.1f}, expert {expert:.1f}".format(
                **figures["reference_returns"]
            )
        )
    if figures["action_shares"]:
        shares = zip(_ACTION_NAMES[figures["levels"]], figures["action_shares"], strict=True)
        click.echo("actions: " + ", ".join(f"{name} {share:.1%}" for name, share in shares))
    if figures["differs_from_expert"] is not None:
        click.echo(f"actions that differ from the expert's: {figures['differs_from_expert']:.1%}")
    for caution in figures["cautions"]:
        click.echo(f"caution: {caution}")
