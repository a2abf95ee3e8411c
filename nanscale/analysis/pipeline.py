"""The one pipeline behind `analyze` and `cluster`: open, fit, rank. The label pass follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from nanscale.analysis.columns import select_by_name
from nanscale.analysis.drift import EarlierResult
from nanscale.analysis.methods import method_for
from nanscale.analysis.model import Fitted, Model
from nanscale.analysis.opening import open_input
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.analysis.ranking import rank_columns
from nanscale.analysis.run_log import RunLog
from nanscale.errors import InputError, check_count, listed, notify
from nanscale.sources.table import Table


@dataclass(frozen=True)
class Evidence:
    """What an analysis has found out about its model."""

    fitted: Fitted
    ranking: pd.DataFrame
    earlier: EarlierResult | None  # That which it started from.


@dataclass(frozen=True)
class Analysis:
    """A model, and the rows that it is to label."""

    model: Model
    rows: Table  # The model's features, as they were read.
    evidence: Evidence | None = None  # None for new rows, which `predict` labels.


def check_options(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    method = method_for(options)
    if options.categories and not isinstance(options, AnalyzeDefaults):
        raise InputError("`cluster` takes only numbers. For --categories, use `analyze`.")
    options.k_range()
    check_count("--seed", options.seed, least=0)
    method.check(options)


def run_pipeline(
    X: Any,
    options: AnalysisOptions,
    storage_options: Mapping[str, Any],
    earlier: EarlierResult | None,
    log: RunLog,
) -> Analysis:
    """Analyse `X` on the current engine, by checked options."""
    method = method_for(options)
    reading = earlier.model.reader_options() if earlier else method.reader_options(options)
    with log.stage("open", resumable=False):
        table = open_input(X, options, storage_options, options.explain or (), **reading)
    candidates = table.select(range(len(table.names) - len(table.explained)))
    if earlier is None:
        fitted = method.fit(candidates, options, log)
    else:
        candidates = _named_as_before(candidates, earlier.model)
        table = replace(table, names=(*candidates.names, *table.explained))
        fitted = earlier.model.refit(candidates, options, log)
    with log.stage("rank"):  # It needs the memory that the fit's blocks had.
        ranking = rank_columns(fitted.model, table)
    rows = select_by_name(table, fitted.model.columns.features)
    return Analysis(fitted.model, rows, Evidence(fitted, ranking, earlier))


def _named_as_before(table: Table, model: Model) -> Table:
    used = set(model.columns.features)
    if table.is_named and (new := [name for name in table.names if name not in used]):
        notify(f"Left out, because --start-from does not have them: {listed(new, 30)}.")
    return model.columns.named(table)
