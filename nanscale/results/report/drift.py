"""Drift as the report and the terminal show it."""

from collections.abc import Mapping
from typing import Any

from nanscale import thresholds
from nanscale.results.drift.findings import Finding, in_short, tested_psi

_MAX_COLUMNS_SHOWN = 200


def drift_verdict(drift: Mapping[str, Any]) -> str:
    """Return one sentence, which ends in a colon if the causes are to follow."""
    if drift["causes"]:
        return f"The rows have drifted from those of the model {drift['model_id']}:"
    unknown = any(each["psi"] is None for each in drift["columns"].values())
    return (
        f"No major drift from the rows of the model {drift['model_id']}: the largest PSI beyond "
        f"chance is {drift['max_psi']:.2f}.{' That result stores no bins of numbers.' * unknown}"
    )


def drift_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return the verdict and the main causes, or nothing if no drift was measured."""
    drift = summary.get("drift") or {}
    if "causes" not in drift:  # Also in the summary of an earlier nanscale.
        return []
    return [drift_verdict(drift), *(f"  {cause}" for cause in in_short(drift["causes"]))]


def _worst_first(columns: Mapping[str, Finding]) -> list[tuple[str, Finding]]:
    ordered = sorted(
        columns.items(), key=lambda pair: (-tested_psi(pair[1]), -(pair[1]["psi"] or 0))
    )
    return ordered[:_MAX_COLUMNS_SHOWN]


def _is_notable(finding: Finding) -> bool:
    return tested_psi(finding) > thresholds.DRIFT_NOTABLE


FILTERS = {
    "drift_verdict": drift_verdict,
    "in_short": in_short,
    "is_notable": _is_notable,
    "worst_first": _worst_first,
}
