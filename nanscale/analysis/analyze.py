"""`analyze` and `load`: the two ways to a `Result`."""

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

from nanscale.analysis.backing import StoredResult, UnsavedResult
from nanscale.analysis.earlier_result import EarlierResult
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults, Names
from nanscale.analysis.pipeline import check_options, run_pipeline
from nanscale.analysis.result import Result
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_count, warn
from nanscale.results.path import ResultPath
from nanscale.results.secrets import redacting_secrets


def analyze(
    X: Any,
    *,
    k: int | Iterable[int] = range(2, 21),
    method: str = AnalyzeDefaults.method,
    features: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    ids: str | Iterable[str] | None = None,
    categories: str | Iterable[str] | None = None,
    by: str | Iterable[str] | None = None,
    time: str | None = None,
    explain: str | Iterable[str] | None = None,
    importance: Mapping[str, float] | None = None,
    cyclic: Mapping[str, float] | None = None,
    anomalies: bool = False,
    weights: Any = None,
    min_share: float | None = None,
    random_state: int = AnalyzeDefaults.seed,
    hide_rows: bool = False,
    index: str = AnalyzeDefaults.index,
    scale: str = AnalyzeDefaults.scale,
    init: str = AnalyzeDefaults.init,
    missing: str = AnalyzeDefaults.missing,
    start_from: Result | str | os.PathLike[str] | None = None,
    feature_dims: str | Iterable[str] | None = None,
    mask: Any = None,
    na_values: float | str | Iterable[float | str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | str | None = None,
    sheet: str | int | None = None,
    query: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Result:
    """Find the groups in a table or a grid, and describe them.

    It chooses the columns, the method and K, unless they are given. It does what
    `nanscale analyze` does, on the current engine, and writes no result until `Result.save`. Its
    notices are warned of at the end, and kept in the result.

    Parameters
    ----------
    X : anything that `open` takes, or Data
        A `Data` has been read already, so of `open`'s options it takes only `features`, `exclude`
        and an array of `weights`. Open new rows for `predict` in the way that it was opened.
    k : int or range
        The number of clusters, or the consecutive numbers to choose it from.
    method : {"auto", "mixture", "spatial-median", "mean", "median"}
        A mixture of distributions, or what a cluster's centre is. "auto" takes spatial medians for
        spherical clusters of numbers, and else the mixture.
    features, exclude : names, optional
        The columns or variables to use, and to leave out. Default: all that help to tell groups
        apart. A column in `features` is never left out. There, a name that no column has may be a
        pattern, in which `*` stands for any text and `?` for one character.
    ids : names, optional
        Columns that name the rows. They are no features, and go into the labels table as they are.
    categories : names, optional
        Columns to take as categories whatever they hold, such as postcodes.
    by : names, optional
        Columns that name an entity, such as a customer. Its rows are summarised as one: their
        count, each number's mean and standard deviation, and each category's shares. The result
        then has a row for each entity, in the order of these columns, and groups new rows likewise.
    time : name, optional
        With `by`, a column such as the year. Each number becomes a series over its values.
    explain : names, optional
        Further numbers or categories to rank and describe, which take no part in the clustering.
    importance : dict, optional
        How many times a column counts in squared distances, such as `{"spend": 2}`. The default is
        1. It may name a grid's variable. These columns are never left out. Like `scale`, it rules
        out the mixture.
    cyclic : dict, optional
        The period of each number whose end meets its start, such as `{"hour": 24}`.
    anomalies : bool
        Take each cell's seasonal mean off a grid first. The result keeps these means for new rows,
        and gives its centres and profiles as anomalies.
    weights : name or array, optional
        A weight for each row. On a grid, "area" weighs the cells, be they rows or features.
    min_share : float, optional
        The least share of the rows, by weight, that a cluster of the result or of a suggested level
        may have. A smaller one joins its nearest, and splits make up a `k` that was given.
    random_state : int
        One seed gives one result on every engine.
    hide_rows : bool
        Keep single rows out of the report and the summary: no typical and no strangest ones.
    index : str
        What chooses K, as in `select_k`.
    scale : {"auto", "zscore", "minmax", "robust", "none"}
        As in `Scaler`. Only "auto" also applies a power transform to skewed columns.
    init, missing : str
        How the centres are seeded, and how gaps are measured, as in `KMeans`. These and `index`
        and `scale` are for centres: any but "auto" rules out the mixture.
    start_from : Result, path or URL, optional
        An earlier result. Its features, scaling and cluster numbers are kept, and drift that
        looks like a fault in the data earns a notice.
    feature_dims, mask, na_values, sep, decimal, thousands, encoding, header, sheet : optional
        As in `open`.
    query : str, optional
        The SQL that gives the rows, if `X` is a SQLite or DuckDB file or a `postgresql://` URL.
    storage_options : dict, optional
        Passed to fsspec, here and for URLs given to the result's `predict` and `save`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from nanscale import datasets
    >>> result = analyze(datasets.blobs(500, 8, 4, random_state=0).data, k=range(2, 9))
    >>> result.k, result.has_structure, result.labels.shape
    (4, True, (500,))
    """
    check_count("random_state", random_state, least=0)
    for name, value in {"init": init, "missing": missing}.items():
        if not isinstance(value, str):  # A result stores its options as text.
            raise InputError(f"`{name}` must be a name here. The estimators take more than that.")
    options = AnalyzeDefaults(
        k=_k_option(k),
        method=method,
        features=_texts(features),
        exclude=_texts(exclude),
        ids=_texts(ids),
        categories=_texts(categories),
        by=_texts(by) or None,
        time=None if time is None else str(time),
        explain=_texts(explain),
        importance=_pairs("importance", importance),
        cyclic=_pairs("cyclic", cyclic),
        anomalies=bool(anomalies),
        weights=weights,
        min_share=min_share,
        seed=int(random_state),
        hide_rows=bool(hide_rows),
        index=index,
        scale=scale,
        init=init,
        missing=missing,
        feature_dims=_texts(feature_dims),
        mask=mask,
        na=_texts(na_values),
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        header=None if header is None else str(header),
        sheet=None if sheet is None else str(sheet),
        query=query,
    )
    check_options(options)
    storage_options = storage_options or {}
    with redacting_secrets(storage_options):
        earlier = _earlier_result(start_from, options, storage_options)
        return Result(_run(X, options, storage_options, earlier), storage_options)


def load(
    result: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> Result:
    """Open a result folder. Its labels are read when they are first asked for.

    Parameters
    ----------
    result : path or URL
        A folder that `Result.save` or a command wrote, with this or any earlier nanscale.
    storage_options : dict, optional
        Passed to fsspec, here and for URLs given to the result's `predict` and `save`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     analyze([[1, 10], [2, 11], [8, 50], [9, 51]], k=2).save(folder)
    ...     load(folder).k
    2
    """
    options = storage_options or {}
    with redacting_secrets(options):
        return Result(StoredResult.read(ResultPath.at(result, options)), options)


def _run(
    X: Any,
    options: AnalysisOptions,
    storage_options: Mapping[str, Any],
    earlier: EarlierResult | None,
) -> UnsavedResult:
    """Run the pipeline, and warn of its notices at the end, also if it fails."""
    run = Run(on_notice=None)
    try:
        with run:
            return UnsavedResult(run_pipeline(X, options, storage_options, earlier, run))
    finally:
        for notice in run.notices:  # They may explain an error, too.
            warn(notice)


def _earlier_result(
    start_from: Any, options: AnalysisOptions, storage_options: Mapping[str, Any]
) -> EarlierResult | None:
    """Load the result that `start_from` names, and check that these options can continue it."""
    if start_from is None:
        return None
    if not isinstance(start_from, Result):
        start_from = load(start_from, storage_options=storage_options)
    backing = start_from._backing
    earlier = EarlierResult.of(backing.model, backing.baseline(), backing.summary)
    earlier.check_continues(options, "the earlier result")
    return earlier


def _k_option(k: Any) -> int | str:
    """Convert `k` to its form on the command line: a number, or a range such as "2:20"."""
    if isinstance(k, str):
        return k
    if not isinstance(k, Iterable):
        check_count("k", k)
        return int(k)
    ks = list(k)
    are_whole = all(isinstance(each, numbers.Integral) for each in ks)
    if not (ks and are_whole and ks == list(range(ks[0], ks[0] + len(ks))) and ks[0] >= 2):
        raise InputError(
            f"k must be a number, or consecutive ones from 2 up such as range(2, 21), not {k!r}."
        )
    return f"{ks[0]}:{ks[-1]}"


def _pairs(option: str, numbers: Any) -> Names:
    """Convert numbers by column to their form on the command line, NAME=NUMBER."""
    if numbers is None:
        return None
    if not hasattr(numbers, "items"):
        raise InputError(f"`{option}` must be a dict of a number for each column, not {numbers!r}.")
    return [f"{name}={number}" for name, number in numbers.items()] or None


def _texts(items: Any) -> Names:
    """Convert one value or several to a list of strings. None stays None."""
    if items is None:
        return None
    is_many = isinstance(items, Iterable) and not isinstance(items, str)
    return [str(item) for item in (items if is_many else [items])]
