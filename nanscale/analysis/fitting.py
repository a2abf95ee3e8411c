"""The fitting stage of the pipeline: from a table and the options to a model."""

from typing import Any

from nanscale.analysis import model_search, papers_pipeline
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.models.evidence import Fitted
from nanscale.models.model import Model


def check_method(options: AnalysisOptions) -> None:
    """Refuse a bad choice of method, or options that it has no use for."""
    _preset(options).check(options)


def reader_options(options: AnalysisOptions) -> dict[str, Any]:
    """Return the further arguments of `request_for` with which the input is read."""
    if not isinstance(options, AnalyzeDefaults):
        return {}
    return {"mixed": True, "categories": options.categories, "periods": options.by_column("cyclic")}


def fit_model(table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Choose among the table's columns, prepare them, choose K unless it is given, and fit."""
    return _preset(options).fit(table, options, run)


def refit_model(earlier: Model, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Fit an earlier model to new rows. Its features, preparation and cluster numbers stay."""
    return _preset(options).refit(earlier, table, options, run)


def kept_options(model: Model) -> dict[str, Any]:
    """Return the options, beside K, that `refit_model` cannot change."""
    names = ("scale",) if model.command == "cluster" else ("method", "scale", "missing")
    return {name: model.options[name] for name in names}


def _preset(options: AnalysisOptions) -> Any:
    return model_search if isinstance(options, AnalyzeDefaults) else papers_pipeline
