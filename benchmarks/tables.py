"""Keeping the docs' tables current."""

import re
from pathlib import Path

from tabulate import tabulate

from inverter_gym._support.files import atomic_write

ROOT = Path(__file__).parent.parent


def publish(page: str, name: str, headings: list[str], rows: list[list[str]], note: str = "") -> None:
    """Print a table, and put it between `<!-- name -->` and `<!-- end -->` on a page."""
    table = tabulate(rows, headings, "github", disable_numparse=True) + (f"\n\n{note}" if note else "")
    print(f"\n{table}\n", flush=True)
    path = ROOT / page
    text, found = re.subn(
        rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)",
        lambda _: f"\n{table}\n\n",
        path.read_text("utf-8"),
        count=1,
        flags=re.S,
    )
    if found != 1:
        raise SystemExit(f"{page} has no place for the table {name!r}")
    with atomic_write(path) as file:
        file.write(text.encode())
