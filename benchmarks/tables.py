"""Keeping the docs' tables current."""

import re
from collections.abc import Iterable
from pathlib import Path

from tabulate import tabulate

from inverter_gym._support.files import atomic_write

ROOT = Path(__file__).parent.parent


def listed(values: Iterable[float], decimals: int = 2) -> str:
    """A cell with a figure for each training seed."""
    return ", ".join(f"{value:.{decimals}f}" for value in values)


def _place(name: str) -> str:
    return rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"


def published(page: str, name: str) -> list[list[str]]:
    """The rows of a table that `publish` has written, without its headings."""
    (table,) = re.findall(_place(name), (ROOT / page).read_text("utf-8"))
    lines = [line for line in table.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:]]


def publish(page: str, name: str, headings: list[str], rows: list[list[str]], note: str = "") -> None:
    """Print a table, and put it between `<!-- name -->` and `<!-- end -->` on a page."""
    table = tabulate(rows, headings, "github", disable_numparse=True) + (f"\n\n{note}" if note else "")
    print(f"\n{table}\n", flush=True)
    path = ROOT / page
    text, found = re.subn(_place(name), lambda _: f"\n{table}\n\n", path.read_text("utf-8"), count=1)
    if found != 1:
        raise SystemExit(f"{page} has no place for the table {name!r}")
    with atomic_write(path) as file:
        file.write(text.encode())
