"""Measure new rows against a baseline: for `Result.drift`, `predict` and `--start-from`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nanscale import thresholds
from nanscale.analysis.label_pass import label_rows
from nanscale.analysis.opening import require_rows
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.models.model import Model
from nanscale.results.contents import LabelCounts
from nanscale.results.drift.comparison import compare
from nanscale.results.drift.counting import DriftPlan, Edges, binning_of
from nanscale.results.drift.distributions import Baseline
from nanscale.results.drift.findings import ROW_MEASURES, in_short, suspect_causes

_FRAME_TYPES = {
    "psi": float,
    "is_significant": bool,
    "typical_then": object,
    "typical_now": object,
    "gaps_then": float,
    "gaps_now": float,
    "unseen": float,
    "change": str,
}


def plan_drift(
    model: Model, rows: Table, baseline: Baseline | None, own: Sequence[Edges] = ()
) -> DriftPlan:
    """Plan to count the features in the bins of the `baseline`, and in any of their `own`."""
    binnings = [*own, *map(binning_of, baseline.compared if baseline else ())]
    has_scores = "outlier_score" in model.row_arrays
    return DriftPlan.plan(rows, model.columns.feature_columns, binnings, has_scores)


def measure_drift(
    rows: Table, model: Model, baseline: Baseline, run: Run
) -> tuple[LabelCounts, dict[str, Any]]:
    """Label rows that hold the model's features, only to count them and compare the counts."""
    plan = plan_drift(model, rows, baseline)
    labelled = label_rows(model, rows, run, drift_plan=plan, returns_arrays=False)
    return labelled.counts, compare(baseline, plan.read(labelled.drift, labelled.counts))


def drift_frame(rows: Table, model: Model, baseline: Baseline, run: Run) -> pd.DataFrame:
    """Return `Result.drift`, from one pass over rows that hold the model's features."""
    _, drift = measure_drift(require_rows(rows), model, replace(baseline, first=None), run)
    index = pd.Index(list(drift["columns"]), name="column")
    frame = pd.DataFrame(drift["columns"].values(), index, list(_FRAME_TYPES)).astype(_FRAME_TYPES)
    frame = frame.infer_objects()
    frame.attrs = {name: drift[name] for name in ("max_psi", "causes", *ROW_MEASURES)}
    return frame


def notify_of_drift(drift: Mapping[str, Any], run: Run) -> None:
    """Give a notice of drift that looks like a fault. Seasons would make any other one routine."""
    if suspect := suspect_causes(drift, thresholds.DRIFT_NOTABLE):
        run.notify(f"Drift that may be a fault in the data: {'; '.join(in_short(suspect))}.")
