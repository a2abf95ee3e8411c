"""summary.json: the figures of a run. Most attributes of a `Result` are read from it."""

from collections.abc import Mapping
from importlib import metadata
from typing import Any

import pandas as pd

from nanscale.engines.run import Run
from nanscale.models.evidence import KEvidence
from nanscale.models.levels import levels_of
from nanscale.models.model import Model
from nanscale.results.contents import Description, LabelCounts
from nanscale.results.files.clusters_json import clusters_in, profiles_as_json
from nanscale.results.model_id import MODEL_ID
from nanscale.version import __version__

_RANKING_TYPES = {"score": float, "h": float, "n_observed": int, "rank": int}
_LEVEL_TYPES = {"k": int, "stability": float, "smallest_share": float, "suggested": bool}


def summarize(
    model: Model,
    model_id: str,
    counts: LabelCounts,
    n_passes: int,
    run: Run,
    description: Description | None = None,
    drift: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the content of summary.json, except for its list of files.

    Its notices and timings are the run's own objects, so they include those of later stages.
    """
    summary = {
        "format_version": model.format_version,
        MODEL_ID: model_id,
        "n_rows": counts.n_rows,
        "n_unlabelled": counts.n_unlabelled,
        "features": list(model.columns.features),
        "n_missing": int(counts.n_missing.sum()),
        "n_missing_by_feature": counts.n_missing.tolist(),
        "k": model.k,
        "sizes": counts.sizes.tolist(),
        "centers": model.typical_values(),
        "objective": counts.objective,
        "n_passes": n_passes,
        "options": dict(model.options),
    }
    if model.tree.names:
        summary["names"] = list(model.tree.names)
    if description is not None:
        fitted, ranking = description.fitted, description.ranking
        summary |= {"n_iter": fitted.n_iter, "sample_size": fitted.sample_size}
        summary["choice"] = fitted.k_evidence and _choice(fitted.k_evidence)
        summary["method_reason"] = fitted.method_reason
        summary["ranking"] = ranking.frame.reset_index().to_dict("records")
        summary["ranking_error_bound"] = ranking.error_bound
        summary["stability"] = fitted.stability.overall if fitted.stability else None
        by_cluster = fitted.stability.by_cluster if fitted.stability else None
        summary |= profiles_as_json(description.profiles, ranking.frame.index, by_cluster)
        if (profiles := description.profiles).quantities and model.command == "analyze":
            position = {column.name: at for at, column in enumerate(profiles.columns)}
            scores = {position[name]: score for name, score in ranking.frame["score"].items()}
            summary["leaders"] = profiles.leaders(scores)
            summary["maps"] = [each.quantity.name for each in profiles.quantities if each.map_dims]
        if fitted.stability:
            levels = levels_of(model.tree, fitted.stability.halves, model.options.get("min_share"))
            summary |= {
                "levels": [level._asdict() for level in levels],
                "edits": list(fitted.edits),
            }
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "zarr")}
    return summary | {
        "drift": drift,
        "n_resumed_passes": 0,  # A job sets this,
        "notices": run.notices,
        "fingerprint": None,  # and this.
        "versions": {"nanscale": __version__} | libraries,
        "timings": run.timings,
    }


def ranking_in(summary: Mapping[str, Any]) -> pd.DataFrame:
    """Return `Result.ranking`, in the form of `rank_features`. After `predict`, it is empty."""
    ranking = pd.DataFrame(summary.get("ranking", []), columns=["feature", *_RANKING_TYPES])
    return ranking.astype(_RANKING_TYPES).set_index("feature")


def levels_in(summary: Mapping[str, Any]) -> pd.DataFrame:
    """Return `Result.levels`. A summary without levels gives that of its own K."""
    own = {"k": summary["k"], "smallest_share": clusters_in(summary)["share"].min()}
    levels = summary.get("levels", [own | {"suggested": True}])
    return pd.DataFrame(levels, columns=list(_LEVEL_TYPES)).astype(_LEVEL_TYPES).set_index("k")


def columns_of(model: Model) -> pd.DataFrame:
    """Return `Result.columns`: the kind and use of each input column, and the reasons."""
    uses = model.columns.uses
    return pd.DataFrame(
        {
            "kind": [use.column.kind for use in uses],
            "used": [use.used for use in uses],
            "transform": [use.transform for use in uses],
            "why": [use.reasons for use in uses],
        },
        pd.Index([use.column.name for use in uses], name="column"),
    )


def _choice(evidence: KEvidence) -> dict[str, Any]:
    return {
        "reason": evidence.reason,
        "runner_up": evidence.runner_up,
        "has_structure": evidence.has_structure,
        "votes": dict(evidence.votes),
        **evidence.scores.attrs,
    }
