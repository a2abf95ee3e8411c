"""summary.json: the run in numbers. A `Result` answers from it too."""

from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from nanscale.analysis.drift import EarlierResult
from nanscale.analysis.model import Model
from nanscale.analysis.pipeline import Analysis, Outcome
from nanscale.analysis.search.proposal import KEvidence
from nanscale.engines.run import Run
from nanscale.results.clusters_json import portraits_as_json
from nanscale.results.format_versions import format_of
from nanscale.version import __version__

_RANKING_TYPES = {"score": float, "h": float, "n_observed": int, "rank": int}


def summarize(analysis: Analysis, outcome: Outcome, run: Run) -> dict[str, Any]:
    """All but the list of files. It gives the last notices: of unlabelled rows, and of drift."""
    model, evidence, counts = analysis.model, analysis.evidence, outcome.counts
    if counts.n_unlabelled:
        run.notify(
            f"Rows that observe no feature, and so have the label -1: {counts.n_unlabelled:,}."
        )
    summary = {
        "format_version": format_of(model).version,
        "n_rows": counts.n_rows,
        "n_unlabelled": counts.n_unlabelled,
        "features": list(model.columns.features),
        "n_missing": int(counts.n_missing.sum()),
        "n_missing_by_feature": counts.n_missing.tolist(),
        "k": model.k,
        "sizes": counts.sizes.tolist(),
        "centers": model.typical_values(),
        "objective": counts.objective,
        "n_passes": run.n_passes,
        "options": dict(model.options),
    }
    if evidence is not None:
        assert outcome.ranking is not None
        assert outcome.portraits is not None
        fitted = evidence.fitted
        summary |= {"n_iter": fitted.n_iter, "sample_size": fitted.sample_size}
        summary["choice"] = fitted.k_evidence and _choice(fitted.k_evidence)
        summary["method_reason"] = fitted.method_reason
        summary["ranking"] = outcome.ranking.frame.reset_index().to_dict("records")
        summary["ranking_error_bound"] = outcome.ranking.error_bound
        summary |= portraits_as_json(
            outcome.portraits, outcome.ranking.frame.index, fitted.stability
        )
        if evidence.earlier is not None:
            summary["drift"] = evidence.earlier.drift(model, counts, run)
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "zarr")}
    return summary | {
        "n_resumed_passes": 0,  # A job sets this,
        "notices": run.notices,
        "fingerprint": None,  # and this.
        "versions": {"nanscale": __version__} | libraries,
        "timings": run.timings,
    }


def ranking_in(summary: Mapping[str, Any]) -> pd.DataFrame:
    """As `rank_features` gives it. That of `predict` has no rows."""
    ranking = pd.DataFrame(summary.get("ranking", []), columns=["feature", *_RANKING_TYPES])
    return ranking.astype(_RANKING_TYPES).set_index("feature")


def columns_of(model: Model) -> pd.DataFrame:
    """`Result.columns`."""
    uses = model.column_uses()
    return pd.DataFrame(
        {
            "kind": [use.column.kind for use in uses],
            "used": [use.used for use in uses],
            "transform": [use.transform for use in uses],
            "why": [use.reasons for use in uses],
        },
        pd.Index([use.column.name for use in uses], name="column"),
    )


def as_earlier_result(model: Model, summary: Mapping[str, Any]) -> EarlierResult:
    """For an analysis to start from."""
    sizes, n_missing = np.array(summary["sizes"]), np.array(summary["n_missing_by_feature"])
    return EarlierResult(model, summary["n_rows"], sizes, n_missing)


def _choice(evidence: KEvidence) -> dict[str, Any]:
    return {
        "reason": evidence.reason,
        "runner_up": evidence.runner_up,
        "has_structure": evidence.has_structure,
        "votes": dict(evidence.votes),
        **evidence.scores.attrs,
    }
