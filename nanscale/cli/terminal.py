"""The short version of a result, for the terminal."""

import json
import sys
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from nanscale.cli.flags import RunFlags
from nanscale.io.readers.secrets import without_secrets
from nanscale.results.profiles.wording import percent_text
from nanscale.results.report.brief import (
    MOST_FEATURES_SHOWN,
    cell_text,
    described_clusters,
    headline,
    main_points,
)
from nanscale.results.report.drift import drift_lines
from nanscale.results.report.levels import alternatives
from nanscale.results.report.names import captions


def show(summary: dict[str, Any], flags: RunFlags) -> None:
    """Print the summary on stdout, as text or as JSON."""
    if flags.json:
        print(json.dumps(summary, indent=2))
        return
    console = plain_console()
    for sentence in (f"{headline(summary)}.", *main_points(summary), *drift_lines(summary)):
        console.print(printable(sentence))
    if summary.get("clusters"):
        console.print("", _clusters_table(summary))
    if others := alternatives(summary):
        console.print(f"\n{others}\nTo take one: nanscale edit RESULT INPUT -o OUT --k K")
        if not summary.get("names"):
            console.print('To name clusters: nanscale edit RESULT INPUT -o OUT --name "0=NAME"')
    if not summary.get("maps"):  # The report draws those.
        _show_centers(summary, console)
    output = flags.output
    where = without_secrets(output) if "://" in output else Path(output).expanduser().resolve()
    advice = ". Begin with report.html" if "report.html" in summary["files"] else ""
    console.print(f"\nThe result is in {where}{advice}", soft_wrap=True)
    if "profile.xlsx" in summary["files"]:
        console.print("profile.xlsx has every column by cluster.")
    if tables := [name for name in ("labels.csv", "labels.parquet") if name in summary["files"]]:
        by = summary["options"].get("by")
        rows = printable(", ".join(by)) if by else "of the input's, in their order"
        console.print(f"{tables[0]} has a row for each {rows}.")


def plain_console() -> Console:
    """Return a console that prints text as it is, without reading markup in it."""
    width = None if sys.stdout.isatty() else 120
    return Console(highlight=False, markup=False, emoji=False, width=width)


def _show_centers(summary: dict[str, Any], console: Console) -> None:
    console.print(f"\nTheir centres{'' if 'ranking' in summary else ', from the fit'}:")
    cells = [cell_text(cell) for row in summary["centers"] for cell in row[:MOST_FEATURES_SHOWN]]
    cells += map(cell_text, captions(summary))
    room = console.width - min(max(map(len, summary["features"])), 30) - 2
    per_table = max(1, room // max(12, 2 + max(map(len, cells))))
    for first in range(0, summary["k"], per_table):
        console.print(_centers_table(summary, range(first, min(first + per_table, summary["k"]))))


def _clusters_table(summary: dict[str, Any]) -> Table:
    has_stability = all(each["stability"] is not None for each in summary["clusters"])
    figures = ["rows", "share", *["stability"] * has_stability]
    heads = (Column(name, justify="right") for name in figures)
    table = Table("cluster", *heads, "what sets it apart", box=None)
    for (caption, size, description), cluster in zip(
        described_clusters(summary), summary["clusters"], strict=False
    ):
        cells = [size, percent_text(cluster["share"])]
        cells += [f"{cluster['stability']:.2f}"] if has_stability else []
        table.add_row(Text(printable(caption)), *cells, Text(printable(description)))
    return table


def _centers_table(summary: dict[str, Any], clusters: range) -> Table:
    table, titles = Table("cluster", box=None, padding=(0, 1)), captions(summary)
    for number in clusters:
        table.add_column(Text(printable(cell_text(titles[number]))), justify="right", no_wrap=True)
    table.add_row("rows", *(f"{summary['sizes'][number]:,}" for number in clusters), style="bold")
    for column, name in enumerate(summary["features"][:MOST_FEATURES_SHOWN]):
        table.add_row(
            Text(printable(name)),
            *(printable(cell_text(summary["centers"][number][column])) for number in clusters),
        )
    if (n_more := len(summary["features"]) - MOST_FEATURES_SHOWN) > 0:
        table.add_row(f"and {n_more:,} more")
    return table


def printable(name: str) -> str:
    """Replace the characters that would steer a terminal by spaces."""
    return "".join(character if character.isprintable() else " " for character in name)
