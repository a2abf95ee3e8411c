"""The short version of a result, from its summary: for the terminal and for a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from nanscale.results.profiles.wording import p_value_text
from nanscale.results.report.names import captions, mentions
from nanscale.results.report.profile_section import figure_texts
from nanscale.results.report.trust import (
    ONE_CLOUD,
    looks_like_one_cloud,
    reason_for_k,
    trust_points,
)

MOST_FEATURES_SHOWN = 30
_MAX_CLUSTERS_DESCRIBED, _LONGEST_CELL, _MAX_OUTCOMES = 50, 28, 5


def headline(summary: Mapping[str, Any]) -> str:
    """Return the one-line summary of a result, without a full stop."""
    k, n_rows, n_features = summary["k"], summary["n_rows"], len(summary["features"])
    return (
        f"{_count(k, 'cluster')} in {_count(n_rows, 'row')} of {_count(n_features, 'feature')}, "
        f"with {summary['n_missing'] / (n_rows * n_features):.1%} of the cells missing"
    )


def main_points(summary: Mapping[str, Any]) -> list[str]:
    """Return sentences on the clusters' reliability, the choice of K and the top columns."""
    points = [ONE_CLOUD] if looks_like_one_cloud(summary) else []
    points += [point.text for point in trust_points(summary)]
    points += [reason] if (reason := reason_for_k(summary)) else []
    best = {e["feature"]: e["score"] for e in summary.get("ranking", ())[:3] if e["score"] > 0}
    if leaders := summary.get("leaders", best):
        named = (f"{name} ({score:.2f})" for name, score in leaders.items())
        points.append(f"They differ most in {', '.join(named)}.")
    return points + outcome_points(summary)


def outcome_points(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence on each of the first `explain` columns: its range, and its p-value."""
    points, titles = [], mentions(summary)
    tested = [each for each in summary.get("outcomes", ()) if each["p_value"] is not None]
    for outcome in tested[:_MAX_OUTCOMES]:
        lines = outcome["lines"]
        values = np.array([line["value"] for line in lines], float)
        spreads = (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)).round(9)
        at = len(lines) - 1 - int(np.argmax(spreads[::-1]))  # Of "No" and "Yes", the second.
        [texts] = figure_texts(lines[at]["statistic"], values[at])
        ends = (np.nanargmin(values[at]), np.nanargmax(values[at]))
        low, high = (f"{texts[end]} in cluster {titles[end]}" for end in ends)
        what = f"The mean of {outcome['column']}"
        if lines[at]["statistic"] == "share":
            what = f"The share with {outcome['column']} = {lines[at]['level']}"
        verdict = "" if outcome["p_value"] < 0.05 else ", which may well be chance"
        points.append(
            f"{what} runs from {low} to {high}{verdict} ({p_value_text(outcome['p_value'])})."
        )
    return points


def described_clusters(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return each cluster's caption, size and description, if the summary has descriptions."""
    titles = captions(summary)
    return [
        (titles[number], f"{summary['sizes'][number]:,}", cluster["description"])
        for number, cluster in enumerate(summary.get("clusters", ())[:_MAX_CLUSTERS_DESCRIBED])
    ]


def cell_text(typical: float | str | None) -> str:
    """Format a cluster's typical value for a narrow table cell."""
    if typical is None or isinstance(typical, str):
        return shortened(typical or "", _LONGEST_CELL)
    return f"{typical:,.0f}" if 1000 <= abs(typical) < 1e8 else f"{typical:.4g}"


def shortened(text: str, length: int) -> str:
    """Shorten `text` to `length` characters by cutting out its middle."""
    return text if len(text) <= length else f"{text[: length - 9]}…{text[-8:]}"


def as_html(summary: Mapping[str, Any]) -> str:
    """Render the notebook view. Text is escaped, and $...$ is not typeset as a formula."""
    features = summary["features"]
    rows = [
        _row("cluster", captions(summary), "th"),
        _row("rows", (f"{size:,}" for size in summary["sizes"])),
        *(
            _row(name, (cell_text(cluster[column]) for cluster in summary["centers"]))
            for column, name in enumerate(features[:MOST_FEATURES_SHOWN])
        ),
    ]
    if (n_more := len(features) - MOST_FEATURES_SHOWN) > 0:
        rows.append(_row(f"and {n_more:,} more", ()))
    tables = f"<table>{''.join(rows)}</table>"
    if described := described_clusters(summary):
        items = "".join(
            f"<p><b>Cluster {escape(number)}</b> (size {size}): {escape(text)}</p>"
            for number, size, text in described
        )
        tables = f"{items}<details><summary>Centres</summary>{tables}</details>"
    points = "".join(f"<p>{escape(point)}</p>" for point in main_points(summary))
    notices = "".join(f"<li>{escape(notice)}</li>" for notice in summary["notices"])
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(summary))}.</b></p>'
        f"{points}{tables}{notices and f'<ul>{notices}</ul>'}</div>"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _row(name: str, cells: Iterable[str], tag: str = "td") -> str:
    shown = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr><th>{escape(name)}</th>{shown}</tr>"
