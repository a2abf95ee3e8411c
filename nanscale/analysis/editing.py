"""Make a whole result of an edited model: find its rows again, and label and describe them."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from nanscale.analysis.backing import StoredResult, UnsavedResult
from nanscale.analysis.edits import Edits
from nanscale.analysis.opening import stored_query
from nanscale.analysis.options import AnalyzeDefaults, FormatOptions
from nanscale.analysis.pipeline import label_and_describe, open_rows
from nanscale.engines.run import Run
from nanscale.errors import InputError, listed, warn
from nanscale.io.data import Data
from nanscale.io.table import Table
from nanscale.models.evidence import Fitted
from nanscale.results.contents import Analysis, LabelCounts
from nanscale.results.path import ResultPath

Backing = StoredResult | UnsavedResult

_SAME_OBJECTIVE = 1e-6  # Relative. Other blocks, or another file format, round differently.


def edit_result(
    backing: Backing, edits: Edits, X: Any, storage_options: Mapping[str, Any]
) -> Backing:
    """Return what stands behind the edited result. Only notices that are new are warned of."""
    check_editable(backing)
    edited = edits.applied_to(backing.fitted())
    if X is None and not edits.changes_labels:
        return backing.renamed(replace(backing.model, tree=edited.model.tree))
    with Run(on_notice=None) as run:
        analysis = describe_edited(edited, backing, X, storage_options, run)
    for notice in run.notices:
        if notice not in backing.summary["notices"]:
            warn(notice)
    return UnsavedResult(analysis)


def check_editable(backing: Backing) -> None:
    """Raise, with the remedy, unless the result has a tree and the halves that go with it."""
    if "ranking" not in backing.summary:
        raise InputError(
            "A folder that `nanscale predict` wrote cannot be edited. Edit the result that it "
            "predicted from, and predict again."
        )
    if backing.model.command == "cluster":
        raise InputError(
            "A result of `cluster` has no levels, and cannot be edited. Use `analyze`, which gives "
            f"such clusters with --method {backing.model.components.method}."
        )
    if not backing.model.tree.is_grown:
        raise InputError(
            "This result was saved by an earlier nanscale, which stored no levels. Analyze its "
            "rows again, with this result as `start_from` (--start-from) to keep its clusters, and "
            "edit that."
        )


def describe_edited(
    edited: Fitted,
    original: Backing,
    X: Any,
    storage_options: Mapping[str, Any],
    run: Run,
    draft: ResultPath | None = None,
) -> Analysis:
    """Label and describe the rows of the `original`, which are `X` unless it still has them."""
    for notice in edited.notices:
        run.notify(notice)
    rows = original.rows if X is None else _reopened(X, edited, storage_options, run)
    if rows is None:
        raise InputError(
            "A loaded result does not hold its rows, and an edit must describe them again. Give "
            "the rows that were analysed, as in result.cut(4, X='customers.csv')."
        )
    if (n_rows := rows.source.n_rows) != original.summary["n_rows"]:
        raise _other_rows(f"there are {n_rows:,}, and it has {original.summary['n_rows']:,}")
    if absent := [name for name in edited.model.columns.features if name not in rows.names]:
        raise _other_rows(f"they lack {listed(absent)}")
    check = partial(_check_same_rows, original.summary)
    first = original.baseline().first
    if first and list(edited.edits) != original.summary["edits"]:  # Its clusters are not these.
        first = replace(first, rows=replace(first.rows, sizes=None))
    return label_and_describe(edited, rows, run, draft, first=first, check_counts=check)


def _reopened(X: Any, fitted: Fitted, storage_options: Mapping[str, Any], run: Run) -> Table:
    """Open `X` as the input of the fit was opened."""
    options = dict(fitted.model.options)
    options["query"] = stored_query(X, fitted.model)
    if isinstance(X, Data):  # It has been read already, with its weights and its mask.
        parsing = (field.name for field in fields(FormatOptions))
        options |= dict.fromkeys((*parsing, "feature_dims", "mask", "weights"))
    elif options["weights"] == "an array":
        raise InputError(
            "This result's weights were an array, which it does not store. Analyze the rows again, "
            "and edit that result or name a column as `weights`. If all columns are numbers, "
            "X=nanscale.open(rows, weights=weights) does too."
        )
    earlier = fitted.model if fitted.is_refit else None
    return open_rows(X, AnalyzeDefaults(**options), storage_options, earlier, run)[0]


def _check_same_rows(summary: Mapping[str, Any], counts: LabelCounts) -> None:
    """No edit changes the objective, which sums over the values and the weights of all rows."""
    if counts.n_missing.tolist() != summary["n_missing_by_feature"]:
        raise _other_rows("they have other gaps")
    if not np.isclose(counts.objective, summary["objective"], rtol=_SAME_OBJECTIVE, atol=1e-9):
        raise _other_rows("they have other values or weights")


def _other_rows(how: str) -> InputError:
    return InputError(
        f"These are not the rows that the result was made from: {how}. Edit it with its own rows. "
        "Then label new ones with `predict`, or refit to them with `start_from` (--start-from)."
    )
