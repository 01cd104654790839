"""`inverter-gym reproduce`."""

import json
from pathlib import Path

import click

from inverter_gym._internal import check_writable, figure_paths, options, render, write_together


@click.command()
@click.option("--out", type=options.PATH, help="A folder for the table and figures 12 to 18.")
@options.as_json
@options.force
@options.formats
@click.option("--novak", is_flag=True, help="Novak et al.'s three-wire errors, in place of Table IV.")
def reproduce(out: Path | None, as_json: bool, force: bool, formats: tuple[str, ...], novak: bool) -> None:
    """Run a paper's cases and print its figures beside ours."""
    if novak and formats:
        raise click.UsageError("--novak draws no figures")
    if novak:
        _novak(out, as_json, force)
    else:
        _table_iv(out, as_json, force, formats)


def _novak(out: Path | None, as_json: bool, force: bool) -> None:
    from inverter_baselines._paper import novak

    paths = [out / "novak.json"] if out else []
    check_writable(paths, force)
    comparison = novak.compare()
    text = json.dumps(comparison, indent=1)
    click.echo(text if as_json else novak.render(comparison))
    write_together(dict.fromkeys(paths, f"{text}\n".encode()))


def _table_iv(out: Path | None, as_json: bool, force: bool, formats: tuple[str, ...]) -> None:
    from inverter_baselines._paper import runs, table
    from inverter_baselines._paper.figures import FIGURES

    options.check_formats(out, formats)
    paths = [out / "table_iv.json", *figure_paths(out, FIGURES, formats)] if out else []
    check_writable(paths, force)
    results = runs.run_all()
    comparison = table.compare(results)
    click.echo(json.dumps(comparison, indent=1) if as_json else table.render(comparison))
    if out:
        figures = {name: draw(results) for name, draw in FIGURES.items()}
        contents = {path: render(figures[path.stem], path.suffix) for path in paths[1:]}
        write_together({paths[0]: (json.dumps(comparison, indent=1) + "\n").encode()} | contents)
        click.echo(f"Saved the table and figures in {out}", err=True)
