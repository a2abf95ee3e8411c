"""The short version of a result, for the terminal."""

import json
import sys
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from nanscale.job.running import Running
from nanscale.readers.secrets import without_secrets

_MOST_FEATURES_SHOWN = 30


def show(summary: dict[str, Any], running: Running) -> None:
    """On stdout."""
    if running.json:
        print(json.dumps(summary, indent=2))
        return
    console = Console(
        highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 120
    )
    n_rows, features = summary["n_rows"], summary["features"]
    share = summary["n_missing"] / (n_rows * len(features))
    console.print(
        f"{summary['k']} clusters in {n_rows:,} rows of {len(features):,} features, "
        f"with {share:.1%} of the cells missing."
    )
    if summary.get("choice"):
        console.print(summary["choice"]["reason"])
    if leaders := [each for each in summary.get("ranking", ())[:3] if each["score"] > 0]:
        named = (f"{_printable(each['feature'])} ({each['score']:.2f})" for each in leaders)
        console.print(f"They differ most in {', '.join(named)}.")
    console.print("\nTheir centres, in the input's units:")
    per_table = max(1, (console.width - min(max(map(len, features)), 30) - 2) // 12)
    for first in range(0, summary["k"], per_table):
        console.print(_centers_table(summary, range(first, min(first + per_table, summary["k"]))))
    output = running.output
    place = without_secrets(output) if "://" in output else Path(output).expanduser().resolve()
    advice = ". Begin with report.html" if "report.html" in summary["files"] else ""
    console.print(f"\nThe result is in {place}{advice}", soft_wrap=True)


def _centers_table(summary: dict[str, Any], clusters: range) -> Table:
    table = Table("cluster", box=None, padding=(0, 1))
    for number in clusters:
        table.add_column(str(number), justify="right", no_wrap=True)
    table.add_row("rows", *(f"{summary['sizes'][number]:,}" for number in clusters), style="bold")
    for column, name in enumerate(summary["features"][:_MOST_FEATURES_SHOWN]):
        table.add_row(
            Text(_printable(name)),
            *(_number(summary["centers"][number][column]) for number in clusters),
        )
    if (n_more := len(summary["features"]) - _MOST_FEATURES_SHOWN) > 0:
        table.add_row(f"and {n_more:,} more")
    return table


def _printable(name: str) -> str:
    return "".join(character if character.isprintable() else " " for character in name)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"
