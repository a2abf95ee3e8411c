"""All distances between two sets of rows."""

import contextlib
import uuid
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from nanscale.engines.programs import Program, Result, drive
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.engines.tiles import map_tiles, tiles
from nanscale.errors import InputError, listed
from nanscale.estimators.intake import as_table
from nanscale.io.data import to_numpy
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row, values_of
from nanscale.methods.gap_distances.measures import (
    Measure,
    check_measure,
    distance_named,
    fit_measure,
)

_LAZY_TILE_ROWS = 4096


def pairwise_distances(
    X: Any,
    Y: Any = None,
    *,
    metric: str = "euclidean",
    missing: str = "available",
    alpha: float = 0.25,
) -> Any:
    """The distance from each row of `X` to each row of `Y`, or of `X` itself.

    What a strategy learns from the data, it learns from both sides together.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
        The rows, with NaN for gaps.
    Y : array, DataFrame, xarray object or Data, optional
        Rows with the same features.
    metric : {"euclidean", "sqeuclidean", "cityblock"}
    missing : {"available", "partial", "expected", "fwpd", "fwpd-absent"}
        "available" sums over the features that both rows observe, and is 0 if there are none.
        "partial" scales that up to all features, and is NaN if there are none. "expected" is the
        mean distance under one fitted Gaussian. "fwpd" adds a penalty for each feature that either
        row lacks, and "fwpd-absent" for each that only one lacks.
    alpha : float
        The penalty's share in FWPD.

    Returns
    -------
    array of shape (rows of X, rows of Y)
        A Dask array if either side is lazy.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Datta, Bhattacharjee and Das (2015). Clustering with Missing Features: A Penalized Dissimilarity
    Measure based approach.

    Examples
    --------
    >>> pairwise_distances([[0, 0, np.nan, 1]], [[3, np.nan, 5, 5]])
    array([[5.]])
    """
    distance = distance_named(metric)
    check_measure(distance, missing, alpha)
    left = as_table(X)
    right = left if Y is None else as_table(Y)
    is_named = left.is_named and right.is_named
    if len(left.names) != len(right.names) or (is_named and left.names != right.names):
        raise InputError(
            f"X has the features {listed(left.names)}, and Y {listed(right.names)}. "
            "Give both the same, in the same order."
        )
    dtype, shape = (
        np.result_type(left.source.dtype, right.source.dtype),
        (left.source.n_rows, right.source.n_rows),
    )
    is_lazy = left.source.is_lazy or right.source.is_lazy
    if not is_lazy:
        with engine_for(is_lazy=False) as engine:
            what = f"A matrix of {shape[0]:,} × {shape[1]:,} distances"
            remedy = "Pass a Dask or Zarr array to get it lazily, take fewer rows"
            engine.require(shape[0] * shape[1] * dtype.itemsize, what, remedy)

    is_square, run = Y is None or Y is X, Run()
    measure = _run_on_both(
        fit_measure(distance, missing, run, alpha), left, None if is_square else right, run
    )
    zero_diagonal = is_square and measure.is_zero_to_itself
    if is_lazy:
        return _lazily(measure, left, right, dtype, zero_diagonal)
    rows, against, distances = (
        to_numpy(left),
        measure.against(to_numpy(right)),
        np.empty(shape, dtype),
    )
    map_tiles(lambda tile: np.copyto(distances[tile], against(rows[tile])), *shape)
    if zero_diagonal:
        np.fill_diagonal(distances, 0)
    return distances


def _run_on_both(program: Program[Result], first: Table, second: Table | None, run: Run) -> Result:
    """Run a program as if the rows of `second` followed those of `first`."""
    with contextlib.ExitStack() as stack:
        tables = [first] if second is None else [first, second]
        sessions = [
            stack.enter_context(run.passes(table.source, "fitting distances")) for table in tables
        ]
        return drive(
            program, lambda work: reduce(add, (passes.reduce(work) for passes in sessions))
        )


def _lazily(
    measure: Measure, left: Table, right: Table, dtype: np.dtype, zero_diagonal: bool
) -> Any:
    import dask.array

    def tiled(table: Table) -> tuple[Any, Any]:
        columns = {"feature": len(table.names)}
        values = for_each_row(
            replace(table, grid=None), values_of, table.source.dtype, columns, name="rows"
        )
        values = (
            dask.array.asarray(values).reshape(-1, len(table.names)).rechunk((_LAZY_TILE_ROWS, -1))
        )
        return values, dask.array.arange(len(values), chunks=values.chunks[:1])

    rows, at = tiled(left)
    columns, columns_at = (rows, at) if right is left else tiled(right)
    return dask.array.blockwise(
        partial(_tile, measure, dtype, zero_diagonal), "ij",
        rows, "ik", at, "i", columns, "jk", columns_at, "j",
        concatenate=True, align_arrays=False,
        meta=np.empty((0, 0), dtype), name=f"distances-{uuid.uuid4().hex}",
    )  # fmt: skip


def _tile(
    measure: Measure,
    dtype: np.dtype,
    zero_diagonal: bool,
    rows: np.ndarray,
    at: np.ndarray,
    columns: np.ndarray,
    columns_at: np.ndarray,
) -> np.ndarray:
    against, distances = measure.against(columns), np.empty((len(rows), len(columns)), dtype)
    for tile in tiles(*distances.shape):
        distances[tile] = against(rows[tile])
    if zero_diagonal:
        distances[at[:, None] == columns_at] = 0
    return distances
