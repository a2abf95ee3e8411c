"""`Result.assign`: the cluster of each new row, with its name and scores, as a table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanscale.analysis.opening import open_for_model
from nanscale.analysis.options import FormatOptions
from nanscale.analysis.records import frame_of, records_in
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.io.readers.dispatch import is_instance
from nanscale.io.table import Table
from nanscale.io.writers.outputs import collect
from nanscale.models.model import Model

_BYTES_PER_ROW = 48  # The blocks' results, their concatenation, and the DataFrame.


def assign_rows(
    X: Any, model: Model, storage_options: Mapping[str, Any], run: Run, query: str | None = None
) -> pd.DataFrame:
    """Score raw rows in one pass, and return a row of the DataFrame for each."""
    if query is None and (records := records_in(X, model)) is not None:
        is_named = isinstance(X, pd.Series) and X.name is not None and not model.columns.grouping
        index = [X.name] if is_named else None
        assigned = assign_rows(frame_of(records, model), model, {}, run)
        return assigned if index is None else assigned.set_axis(index)
    if isinstance(X, pd.DataFrame) and not len(X):
        return _as_frame(np.empty((0, 3), np.float32), model, X.index)
    rows = open_for_model(X, model, storage_options, run, FormatOptions(query=query))
    if rows.source.is_lazy:
        with engine_for(is_lazy=True) as engine:
            engine.require(
                rows.source.n_rows * _BYTES_PER_ROW,
                "A DataFrame of all rows' clusters",
                "Use `predict`, whose labels stay lazy, or `nanscale predict`",
            )
    if not rows.source.n_rows:
        return _as_frame(np.empty((0, 3), np.float32), model, pd.RangeIndex(0))
    scores = collect(rows, partial(_scores, model), "assigning the rows", run)
    return _as_frame(scores, model, _index_of(X, rows))


def _scores(model: Model, block: Block) -> np.ndarray:
    """Return each row's label, confidence and outlier score, shape (n_rows, 3)."""
    scored, scores = model.score(block), np.full((len(block), 3), np.nan, np.float32)
    for at, values in enumerate((scored.labels, scored.confidence, scored.outlier_score)):
        if values is not None:
            scores[:, at] = values
    return scores


def _as_frame(scores: np.ndarray, model: Model, index: pd.Index) -> pd.DataFrame:
    clusters = scores[:, 0].astype(np.int32)
    given = model.tree.names or [""] * model.k
    names = pd.array([name or str(number) for number, name in enumerate(given)], dtype="string")
    columns = {
        "cluster": clusters,
        "name": names.take(clusters, allow_fill=True),
        "confidence": scores[:, 1],
        "outlier_score": scores[:, 2],
    }
    return pd.DataFrame(columns, index)


def _index_of(X: Any, rows: Table) -> pd.Index:
    """Return the entities' keys, the input's own index, a grid's cells, or the row numbers."""
    if rows.grouping is not None and rows.text is not None:
        by = list(rows.grouping.by)
        keys = pa.concat_tables(pa.table(batch[by]) for batch in rows.text())
        return keys.to_pandas(ignore_metadata=True).set_index(by).index
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.index
    if is_instance(X, "dask.dataframe", "DataFrame", "Series"):
        return X.index.compute()
    if (grid := rows.grid) is None:
        return pd.RangeIndex(rows.source.n_rows)
    levels = [
        pd.Index(grid.coords[dim].to_numpy() if dim in grid.coords else range(size), name=dim)
        for dim, size in zip(grid.dims, rows.source.layout.shape, strict=True)
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
