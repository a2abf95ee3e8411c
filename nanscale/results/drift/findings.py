"""Read the entry `drift` of a summary: what exceeds a limit, and why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

ROW_MEASURES = ("unlabelled", "outliers", "clusters")
_MAX_NAMED = 6

Finding = Mapping[str, Any]  # Of a column, or of one of the `ROW_MEASURES`.


def tested_psi(finding: Finding) -> float:
    """Return the PSI that is held against a limit. It is 0 if chance explains the change."""
    if not finding["is_significant"]:
        return 0.0
    return float(finding["gap_psi"] if finding["psi"] is None else finding["psi"])


def max_psi(drift: Mapping[str, Any]) -> float:
    """Return the largest tested PSI, which is the least `--max-drift` that the rows pass."""
    return max(tested_psi(finding) for each in _comparisons(drift) for _, finding in _named(each))


def causes(drift: Mapping[str, Any], limit: float) -> list[str]:
    """Say in words what has drifted beyond `limit`, the worst column first.

    What has drifted only since the first result of a chain comes last, and says so.
    """
    found: dict[tuple[str, ...], str] = {}
    for each, since in zip(_comparisons(drift), ("", "since the first result, "), strict=False):
        for key, finding in _named(each):
            if tested_psi(finding) > limit:
                found.setdefault(key, since + _cause(key, finding))
    return list(found.values())


def suspect_causes(drift: Mapping[str, Any], limit: float) -> list[str]:
    """Return those of the causes since the last result that look like a fault in the data."""
    beyond = (pair for pair in _named(drift) if tested_psi(pair[1]) > limit)
    return [_cause(key, finding) for key, finding in beyond if finding["is_suspect"]]


def in_short(phrases: Sequence[str]) -> list[str]:
    """Return the first few causes, and the number of the others."""
    n_more = len(phrases) - _MAX_NAMED
    return [*phrases[:_MAX_NAMED], f"and {n_more:,} more"] if n_more > 1 else list(phrases)


def _comparisons(drift: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [drift, *filter(None, [drift.get("since_first")])]


def _named(drift: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Finding]]:
    """Yield each finding, with its path in `drift`."""
    by_psi = sorted(drift["columns"].items(), key=lambda pair: -tested_psi(pair[1]))
    yield ("unlabelled",), drift["unlabelled"]
    yield from ((("columns", name), finding) for name, finding in by_psi)
    yield from (((name,), drift[name]) for name in ("outliers", "clusters") if drift[name])


def _cause(key: tuple[str, ...], finding: Finding) -> str:
    subject = f"{key[1]}: " if key[0] == "columns" else ""
    return f"{subject}{finding['change']} (PSI {tested_psi(finding):.2f})"
