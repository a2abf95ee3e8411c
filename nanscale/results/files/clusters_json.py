"""The cluster profiles in summary.json, and `Result.clusters`, which is read from them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.profiles.table import ProfileTable

_MAX_PROFILED_COLUMNS = 100
_OUTCOME_FIGURES = ("value", "low", "high")
_TYPES = {
    "size": int,
    "share": float,
    "stability": float,
    "description": str,
    "rule": str,
    "precision": float,
    "recall": float,
}


def profiles_as_json(
    profiles: ClusterProfiles, ranked: Iterable[str], stability: np.ndarray | None
) -> dict[str, Any]:
    """Return the summary's entries `clusters`, `strangest_rows`, `outcomes` and `is_weighted`.

    `ranked` names the columns, best first, and only the best get statistics. `stability` has shape
    (k,).
    """
    position = {column.name: at for at, column in enumerate(profiles.columns)}
    names = list(ranked)[:_MAX_PROFILED_COLUMNS]
    by_column = {name: _column_statistics(profiles, position[name]) for name in names}
    n_kept = np.bincount(profiles.rows.labels, minlength=len(profiles.clusters)).tolist()
    clusters = [
        {
            "share": profile.share,
            "stability": None if stability is None else float(stability[cluster]),
            "mean_confidence": profile.confidence,
            "title": profile.title,
            "description": profile.description,
            "traits": list(map(asdict, profile.traits)),
            "rule": profile.rule,
            "precision": profile.precision,
            "recall": profile.recall,
            "is_gap_pattern": profile.gap_pattern is not None,
            "columns": {name: each[cluster] for name, each in by_column.items()},
            "sample_size": n_kept[cluster] if profiles.is_sampled else None,
            "typical_rows": list(map(asdict, profile.typical_rows)),
        }
        for cluster, profile in enumerate(profiles.clusters)
    ]
    strangest = list(map(asdict, profiles.strangest_rows))
    found = {"clusters": clusters, "strangest_rows": strangest, "is_weighted": profiles.is_weighted}
    return _without_nan(found | {"outcomes": _outcomes(profiles.table)})


def clusters_in(summary: Mapping[str, Any]) -> pd.DataFrame:
    """Return `Result.clusters`. A summary without profiles gives only sizes and shares."""
    sizes = np.array(summary["sizes"])
    clusters = summary.get("clusters") or [
        {"share": share, "description": "", "rule": ""} for share in shares_of(sizes)
    ]
    frame = pd.DataFrame(clusters, columns=list(_TYPES)).assign(size=sizes)
    frame = frame.astype(_TYPES).rename_axis("cluster")
    if names := summary.get("names"):
        frame.insert(0, "name", names)
    return frame


def _column_statistics(profiles: ClusterProfiles, at: int) -> list[dict[str, Any]]:
    """Return the level shares or quartiles of column `at`, and its share of gaps, by cluster."""
    gaps, levels = profiles.gap_shares[:, at].tolist(), profiles.columns[at].levels
    if levels:
        table = shares_of(profiles.counts[at].table()).tolist()
        found = [{"shares": dict(zip(levels, shares, strict=True))} for shares in table]
    else:
        found = [{"quartiles": each} for each in profiles.quartiles[:, :, at].tolist()]
    return [each | {"missing_share": share} for each, share in zip(found, gaps, strict=True)]


def _outcomes(table: ProfileTable) -> list[dict[str, Any]]:
    """Return each `explain` column's p-value, and its mean or its shares in each cluster."""
    found: dict[str, dict[str, Any]] = {}
    for at, line in enumerate(table.lines):
        if line.role == "explain" and line.statistic != "median":
            empty = {"column": line.column, "p_value": line.p_value, "lines": []}
            figures = {name: table.figures[name][at, :-1].tolist() for name in _OUTCOME_FIGURES}
            about = {"level": line.level, "statistic": line.statistic}
            found.setdefault(line.column, empty)["lines"].append(about | figures)
    return list(found.values())


def _without_nan(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None in nested lists and dicts."""
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
