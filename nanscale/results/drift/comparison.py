"""Compare counted rows with a baseline. The outcome is the entry `drift` of summary.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from nanscale import thresholds
from nanscale.io.column_kinds import Column
from nanscale.results.drift.changes import cluster_change, column_change, share_change, swap_change
from nanscale.results.drift.counting import CountedRows, binning_of
from nanscale.results.drift.distributions import Baseline, ColumnDistribution, Distributions
from nanscale.results.drift.findings import ROW_MEASURES, causes, max_psi, tested_psi
from nanscale.results.drift.psi import p_value, psi_terms

_MAX_COLUMNS_TRIED_FOR_SWAPS = 12


def compare(baseline: Baseline, counted: CountedRows) -> dict[str, Any]:
    """Return the drift since the `baseline`, and under `since_first` that since its first."""
    since_first = baseline.first and _drift(baseline.first, counted)
    drift = _drift(baseline, counted) | {"since_first": since_first}
    return {"max_psi": max_psi(drift), "causes": causes(drift, thresholds.DRIFT_NOTABLE)} | drift


@dataclass(frozen=True)
class _Test:
    """The PSI of two histograms, and whether it is more than their sizes explain."""

    level: float  # The p-value below which it is.

    def __call__(self, then: Sequence[int], now: Sequence[int]) -> dict[str, Any]:
        old, new = np.array(then), np.array(now)
        psi = float(psi_terms(old, new).sum())
        return {"psi": psi, "is_significant": p_value(old, new) < self.level}


def _drift(baseline: Baseline, counted: CountedRows) -> dict[str, Any]:
    then, now = baseline.rows, counted.in_bins(binning_of(baseline.rows))
    test = _Test(thresholds.DRIFT_FALSE_ALARMS / (len(then.columns) + len(ROW_MEASURES)))
    old, new = (_without_empty_cells(each) if then.is_grid else each for each in (then, now))
    columns = {each.name: _of_column(each, old, new, test) for each in counted.plan.columns}
    for pair in _swapped_pairs(columns, then, counted):
        for name, other in (pair, pair[::-1]):
            change = swap_change(then.columns[name], now.columns[name], other)
            columns[name] |= {"change": change, "is_suspect": True}
    return {
        "model_id": baseline.model_id,
        "n_rows_then": then.n_rows,
        "columns": columns,
        "clusters": _of_clusters(then.sizes, now.sizes, test),
        "outliers": _of_outliers(then, now, test),
        "unlabelled": _of_unlabelled(then, now, test),
    }


def _without_empty_cells(rows: Distributions) -> Distributions:
    """Leave out the cells that observe nothing. A grid's mask would dilute every column's PSI."""
    columns = {
        name: replace(each, n_gaps=max(each.n_gaps - rows.n_unlabelled, 0))
        for name, each in rows.columns.items()
    }
    return replace(rows, n_rows=rows.n_rows - rows.n_unlabelled, columns=columns)


def _of_column(
    column: Column, old: Distributions, new: Distributions, test: _Test
) -> dict[str, Any]:
    then, now = old.columns[column.name], new.columns[column.name]
    n_then, n_now = max(old.n_rows, 1), max(new.n_rows, 1)
    # Without bins, a result has counted its unseen categories as gaps.
    lacking = [each.n_gaps + each.n_unseen for each in (then, now)]
    of_gaps = test([lacking[0], old.n_rows - lacking[0]], [lacking[1], new.n_rows - lacking[1]])
    found = of_gaps | {"psi": None} if then.counts is None else test(_bins(then), _bins(now))
    change, is_suspect = "", False
    if found["is_significant"]:
        change, is_suspect = column_change(column, then, now, n_then, n_now)
    return found | {
        "gap_psi": of_gaps["psi"],
        "typical_then": _typical(column, then),
        "typical_now": _typical(column, now),
        "gaps_then": then.n_gaps / n_then,
        "gaps_now": now.n_gaps / n_now,
        "unseen": now.n_unseen / n_now,
        "change": change,
        "is_suspect": is_suspect,
    }


def _bins(column: ColumnDistribution) -> list[int]:
    return [*(column.counts or ()), column.n_gaps, column.n_unseen]


def _typical(column: Column, rows: ColumnDistribution) -> float | str | None:
    """Return the median, or the commonest level that is not the pool of rare ones."""
    if not column.levels:
        return rows.quantiles.median if rows.quantiles else None
    named = (rows.counts or ())[: len(column.levels) - column.has_pool]
    return column.levels[int(np.argmax(named))] if any(named) else None


def _of_clusters(
    then: Sequence[int] | None, now: Sequence[int] | None, test: _Test
) -> dict[str, Any] | None:
    if then is None or now is None:
        return None
    old, new = (np.array(sizes) / max(sum(sizes), 1) for sizes in (then, now))
    change = {"change": cluster_change(old, new), "is_suspect": False}
    return test(then, now) | {"then": old.tolist(), "now": new.tolist()} | change


def _of_outliers(then: Distributions, now: Distributions, test: _Test) -> dict[str, Any] | None:
    if then.n_outliers is None or now.n_outliers is None:
        return None
    old = [then.n_outliers, then.n_rows - then.n_unlabelled - then.n_outliers]
    new = [now.n_outliers, now.n_rows - now.n_unlabelled - now.n_outliers]
    return _of_rise(test(old, new), old, new, "of the rows fit no cluster well")


def _of_unlabelled(then: Distributions, now: Distributions, test: _Test) -> dict[str, Any]:
    """Compare the shares of empty rows.

    A grid's mask is cut down to the size of its other cells. Beside a larger one, the loss of most
    of those would hardly move the PSI.
    """
    old, new = ([each.n_unlabelled, each.n_rows - each.n_unlabelled] for each in (then, now))
    masked = max(old[0] - old[1], 0) / then.n_rows if then.is_grid else 0
    found = test(*([max(round(n - masked * (n + rest)), 0), rest] for n, rest in (old, new)))
    unit = "cells" if then.is_grid else "rows"
    return _of_rise(found, old, new, f"of the {unit} have no value at all")


def _of_rise(
    found: Mapping[str, Any], then: Sequence[int], now: Sequence[int], what: str
) -> dict[str, Any]:
    """Describe the test of the unwelcome rows and the rest, whose drift is only a rise."""
    old, new = (counts[0] / max(sum(counts), 1) for counts in (then, now))
    has_risen = found["is_significant"] and new > old
    return {
        "psi": found["psi"],
        "is_significant": has_risen,
        "then": old,
        "now": new,
        "change": share_change(old, new, what),
        "is_suspect": has_risen,
    }


def _swapped_pairs(
    found: Mapping[str, Mapping[str, Any]], then: Distributions, counted: CountedRows
) -> list[tuple[str, str]]:
    """Return the pairs of drifted numbers that each fit the other's earlier bins much better."""
    position = {column.name: at for at, column in enumerate(counted.plan.columns)}
    psi = {name: tested_psi(each) for name, each in found.items() if then.columns[name].edges}
    worst = sorted(psi, key=lambda name: -psi[name])[:_MAX_COLUMNS_TRIED_FOR_SWAPS]

    def fits(name: str, other: str) -> bool:
        values, earlier = counted.sample[:, position[name]], then.columns[other]
        bins = np.searchsorted(earlier.edges, values[~np.isnan(values)], "right")
        counts = np.bincount(bins, minlength=len(earlier.edges) + 1)
        swapped = psi_terms(np.array(earlier.counts), counts).sum()
        limit = min(thresholds.DRIFT_SWAP_MAX_PSI, psi[name] / thresholds.DRIFT_SWAP_MIN_GAIN)
        return bool(len(bins) and swapped < limit)

    drifted = [name for name in worst if psi[name] > thresholds.DRIFT_NOTABLE]
    pairs = [(a, b) for a, b in combinations(drifted, 2) if fits(a, b) and fits(b, a)]
    named = [name for pair in pairs for name in pair]  # With two partners, neither is evident.
    return [pair for pair in pairs if all(named.count(name) == 1 for name in pair)]
