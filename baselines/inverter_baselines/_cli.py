"""`inverter-gym reproduce`."""

import json
from pathlib import Path

import click

from inverter_gym._internal import check_writable, options, write_text


@click.command()
@click.option("--out", type=options.PATH, help="A folder for the table and figures 12 to 18.")
@options.as_json
@options.force
def reproduce(out: Path | None, as_json: bool, force: bool) -> None:
    """Run the paper's cases and print Table IV beside ours."""
    from inverter_baselines._paper import runs, table

    if out:
        from inverter_baselines._paper.figures import FIGURES
        from inverter_gym._internal import save_figure

        check_writable([out / name for name in ("table_iv.json", *FIGURES)], force)
    results = runs.run_all()
    comparison = table.compare(results)
    click.echo(json.dumps(comparison, indent=1) if as_json else table.render(comparison))
    if out:
        write_text(out / "table_iv.json", json.dumps(comparison, indent=1) + "\n")
        for name, draw in FIGURES.items():
            save_figure(draw(results), out / name)
        click.echo(f"Saved the table and figures in {out}", err=True)
