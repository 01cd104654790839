"""What every figure shares. Figures are made without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from inverter_gym._support.files import atomic_write


def new_figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    """A figure of `size` inches and its grid of axes, shape (rows, columns)."""
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)


def plain(text: str) -> str:
    """Users' text as a label that Matplotlib neither typesets as mathematics nor hides."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
