"""How clusters are called wherever a result is shown: by number, and by name if they have one."""

from collections.abc import Mapping
from typing import Any

from nanscale.results.profiles.table import ALL_ROWS


def given_names(summary: Mapping[str, Any]) -> list[str]:
    """Return each cluster's name, or an empty text if it has none but its number."""
    names = summary.get("names") or [""] * summary["k"]
    return [name if name and name != str(number) else "" for number, name in enumerate(names)]


def captions(summary: Mapping[str, Any]) -> list[str]:
    """Return each cluster's number, followed by its name if it has one: "0", or "0 Loyal"."""
    return [f"{number} {name}".strip() for number, name in enumerate(given_names(summary))]


def legend_entries(summary: Mapping[str, Any]) -> list[str]:
    """Return each cluster's name, or else its number and any title."""
    titles = [each["title"] for each in summary.get("clusters") or ()] or [""] * summary["k"]
    pairs = enumerate(zip(given_names(summary), titles, strict=True))
    return [name or f"{number} {title}".strip() for number, (name, title) in pairs]


def mentions(summary: Mapping[str, Any]) -> list[str]:
    """Return each cluster as a sentence calls it: `0`, or `0 "Loyal"`."""
    names = given_names(summary)
    return [f'{number} "{name}"' if name else str(number) for number, name in enumerate(names)]


def headings(summary: Mapping[str, Any]) -> list[int | str]:
    """Return a distinct key for each cluster: its name, its number, or both if a name recurs."""
    names = given_names(summary)
    return [
        f"{number} {name}" if name and [*names, ALL_ROWS].count(name) > 1 else name or number
        for number, name in enumerate(names)
    ]
