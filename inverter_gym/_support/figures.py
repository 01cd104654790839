"""What every figure shares. Figures are made without pyplot, so they need no display."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from inverter_gym._support import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
_MARKERS = "osD^vP<>Xph"


def new_figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple["Figure", Any]:
    """A figure of `size` inches and its grid of axes, shape (rows, columns)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid


def symmetric_log(axes: Any, name: str, linear: float, unit: str = "V") -> None:
    """A y axis that is linear near zero, and says so."""
    axes.set_yscale("symlog", linthresh=linear)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(f"{name} ({unit})\nlog beyond ±{linear:g}")


def open_markers(count: int) -> Iterator[dict[str, Any]]:
    """Styles that differ in shape and size and have no fill, so that points in one place all show."""
    for index, marker in zip(range(count), itertools.cycle(_MARKERS)):
        size = 6 + index * min(3, 12 / count)
        yield {
            "marker": marker,
            "markersize": size,
            "markerfacecolor": "none",
            "color": f"C{index}",
            "ls": "",
        }


def plain(text: str) -> str:
    """Users' text as a label that Matplotlib neither typesets as mathematics nor hides."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def as_text(cell: str) -> str:
    """Keep a spreadsheet from reading users' text as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def figure_paths(folder: Path, names: Iterable[str], formats: Any = ()) -> list[Path]:
    """A PNG of each figure, and with `formats` those and its data as CSV.

    Forms that an earlier run left in the folder are included, so that none of them goes stale.
    """
    listed = [formats] if isinstance(formats, str) else checks.items("formats", formats)
    asked = {
        "png",
        *(checks.choice("a figure's format", each, FORMATS) for each in listed),
        *["csv"][: len(listed)],
    }
    paths = [folder / f"{name}.{suffix}" for name in names for suffix in (*FORMATS, "csv")]
    return [path for path in paths if path.suffix[1:] in asked or path.is_file()]


def render(figure: "Figure", suffix: str = ".png") -> bytes:
    """The contents of a figure's file."""
    import matplotlib

    if suffix == ".csv":
        return _data(figure).encode("utf-8-sig")
    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(file, format=suffix[1:], dpi=110)
    return file.getvalue()


def _data(figure: "Figure") -> str:
    """Every labelled line's points. A line whose label the legend hides is named by its gid."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(("panel", "series", "x_axis", "y_axis", "x", "y"))
    for number, axes in enumerate(figure.axes, 1):
        x_name = next(
            (each.get_xlabel() for each in axes.get_shared_x_axes().get_siblings(axes) if each.get_xlabel()),
            "",
        )
        for line in axes.lines:
            if not (series := line.get_gid() or str(line.get_label())).startswith("_"):
                names = (
                    str(axes.get_label()) or axes.get_title("left") or str(number),
                    series,
                    x_name,
                    axes.get_ylabel(),
                )
                cells = [as_text(" ".join(name.replace(r"\$", "$").split())) for name in names]
                writer.writerows((*cells, f"{x:.9g}", f"{y:.9g}") for x, y in np.array(line.get_xydata()))
    return text.getvalue()
