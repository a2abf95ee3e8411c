"""The short version of a result, from its summary: for the terminal and for a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

MOST_FEATURES_SHOWN = 30


def headline(summary: Mapping[str, Any]) -> str:
    """Without a full stop."""
    k, n_rows, n_features = summary["k"], summary["n_rows"], len(summary["features"])
    return (
        f"{_count(k, 'cluster')} in {_count(n_rows, 'row')} of {_count(n_features, 'feature')}, "
        f"with {summary['n_missing'] / (n_rows * n_features):.1%} of the cells missing"
    )


def main_points(summary: Mapping[str, Any]) -> list[str]:
    """Why this K, and what sets the clusters apart, as far as the summary has them."""
    points = [summary["choice"]["reason"]] if summary.get("choice") else []
    if leaders := [each for each in summary.get("ranking", ())[:3] if each["score"] > 0]:
        named = (f"{each['feature']} ({each['score']:.2f})" for each in leaders)
        points.append(f"They differ most in {', '.join(named)}.")
    return points


def cell_text(typical: float | str) -> str:
    """A cluster's typical value, in few characters."""
    if isinstance(typical, str):
        return typical
    return f"{typical:,.0f}" if 1000 <= abs(typical) < 1e8 else f"{typical:.4g}"


def as_html(summary: Mapping[str, Any]) -> str:
    """All text is escaped, and the classes keep a notebook from reading $...$ as a formula."""
    features = summary["features"]
    rows = [
        _row("cluster", map(str, range(summary["k"])), "th"),
        _row("rows", (f"{size:,}" for size in summary["sizes"])),
        *(
            _row(name, (cell_text(cluster[column]) for cluster in summary["centers"]))
            for column, name in enumerate(features[:MOST_FEATURES_SHOWN])
        ),
    ]
    if (n_more := len(features) - MOST_FEATURES_SHOWN) > 0:
        rows.append(_row(f"and {n_more:,} more", ()))
    points = "".join(f"<p>{escape(point)}</p>" for point in main_points(summary))
    notices = "".join(f"<li>{escape(notice)}</li>" for notice in summary["notices"])
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(summary))}.</b></p>'
        f"{points}<table>{''.join(rows)}</table>{notices and f'<ul>{notices}</ul>'}</div>"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _row(name: str, cells: Iterable[str], tag: str = "td") -> str:
    shown = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr><th>{escape(name)}</th>{shown}</tr>"
