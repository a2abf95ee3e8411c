"""The clusters' portraits in summary.json, and `Result.clusters`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.profiles.profile import ClusterProfiles

_MOST_PROFILED_COLUMNS = 100
_TYPES = {
    "size": int,
    "share": float,
    "stability": float,
    "description": str,
    "rule": str,
    "precision": float,
    "recall": float,
}


def portraits_as_json(
    portraits: ClusterProfiles, ranked: Iterable[str], stability: np.ndarray | None
) -> dict[str, Any]:
    """The keys `clusters` and `strangest_rows`. The best `ranked` columns are profiled."""
    position = {column.name: at for at, column in enumerate(portraits.columns)}
    names = list(ranked)[:_MOST_PROFILED_COLUMNS]
    profiles = {name: _profiles(portraits, position[name]) for name in names}
    n_kept = np.bincount(portraits.rows.labels, minlength=len(portraits.clusters)).tolist()
    clusters = [
        {
            "share": portrait.share,
            "stability": None if stability is None else float(stability[cluster]),
            "mean_confidence": portrait.confidence,
            "description": portrait.description,
            "traits": list(map(asdict, portrait.traits)),
            "rule": portrait.rule,
            "precision": portrait.precision,
            "recall": portrait.recall,
            "is_gap_pattern": portrait.gap_pattern is not None,
            "columns": {name: each[cluster] for name, each in profiles.items()},
            "sample_size": n_kept[cluster] if portraits.is_sampled else None,
            "typical_rows": list(map(asdict, portrait.typical_rows)),
        }
        for cluster, portrait in enumerate(portraits.clusters)
    ]
    strangest = list(map(asdict, portraits.strangest_rows))
    return _without_nan({"clusters": clusters, "strangest_rows": strangest})


def clusters_in(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A result of `predict`, or of a release without portraits, knows only sizes and shares."""
    sizes = np.array(summary["sizes"])
    clusters = summary.get("clusters") or [
        {"share": share, "description": "", "rule": ""} for share in shares_of(sizes)
    ]
    frame = pd.DataFrame(clusters, columns=list(_TYPES)).assign(size=sizes)
    return frame.astype(_TYPES).rename_axis("cluster")


def _profiles(portraits: ClusterProfiles, at: int) -> list[dict[str, Any]]:
    """Of one column, in each cluster."""
    gaps, levels = portraits.gap_shares[:, at].tolist(), portraits.columns[at].levels
    if levels:
        table = shares_of(portraits.counts[at].table()).tolist()
        found = [{"shares": dict(zip(levels, shares, strict=True))} for shares in table]
    else:
        found = [{"quartiles": each} for each in portraits.quartiles[:, :, at].tolist()]
    return [each | {"missing_share": share} for each, share in zip(found, gaps, strict=True)]


def _without_nan(value: Any) -> Any:
    """JSON has none, and no infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
