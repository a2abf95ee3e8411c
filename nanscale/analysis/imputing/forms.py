"""Choose how the gaps of an input are filled, so that it comes back in its own form."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from nanscale.analysis.imputing import tables
from nanscale.analysis.imputing.arrays import BlockFiller, fill_array, fill_grid
from nanscale.analysis.imputing.filler import GapFiller
from nanscale.analysis.opening import open_like_input
from nanscale.analysis.records import records_in
from nanscale.engines.run import Run
from nanscale.errors import InputError, listed
from nanscale.io.data import Data, table_of
from nanscale.io.readers.dispatch import is_instance


def impute_rows(X: Any, filler: GapFiller, storage_options: Mapping[str, Any], run: Run) -> Any:
    """Return `X` with its gaps filled. `X` itself is never changed."""
    if (grouping := filler.model.columns.grouping) is not None:
        raise InputError(
            f"This result describes one row for each {listed(grouping.by)}, and so cannot fill the "
            "gaps of single rows. For that, analyze them without `by`."
        )
    if (records := records_in(X, filler.model)) is not None:
        filled = tables.fill_records(records, filler, run)
        if isinstance(X, pd.Series):
            return pd.Series(filled[0], name=X.name)
        return filled[0] if isinstance(X, Mapping) else filled
    if isinstance(X, pd.DataFrame):
        return tables.fill_frame(X, filler, run)
    if isinstance(X, pd.Series):
        return tables.fill_frame(X.to_frame(), filler, run).iloc[:, 0].rename(X.name)
    if isinstance(X, pa.Table):
        return tables.fill_arrow(X, filler, run)
    if is_instance(X, "polars", "DataFrame"):
        return type(X)(tables.fill_arrow(X.to_arrow(), filler, run))
    if is_instance(X, "dask.dataframe", "DataFrame"):
        return tables.fill_dask_frame(X, filler, run)
    if isinstance(X, Data):
        return Data(table_of(X).mapped(BlockFiller.of(table_of(X), filler, run)))
    rows = open_like_input(X, tables.reading_model(filler), storage_options, run)
    if rows.text is not None:
        return tables.fill_stored(rows, filler, run)
    fill = BlockFiller.of(rows, filler, run)
    return fill_array(X, rows, fill, run) if rows.grid is None else fill_grid(X, rows, fill, run)
