"""`Data`, the public face of a table, and `open`, which makes one."""

import html
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES
from nanscale.engines.layout import LARGEST_BLOCK_BYTES
from nanscale.engines.retries import retry
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.engines.spill import Scratch
from nanscale.errors import InputError, listed, readable_bytes
from nanscale.io.parsing import GapMarkers, Parsing
from nanscale.io.profile import Profile
from nanscale.io.readers.dispatch import is_path, read
from nanscale.io.request import Request
from nanscale.io.table import WEIGHTS_ATTRIBUTE, Table
from nanscale.io.writers.outputs import collect, values_of
from nanscale.io.writers.row_writer import write_rows
from nanscale.io.writers.stores import new_group, new_store

if TYPE_CHECKING:
    import pandas as pd


class Data:
    """Rows by features, with NaN for gaps, read block by block when needed. Made by `open`.

    Examples
    --------
    >>> data = open([[1.0, np.nan], [3.0, 4.0], [5.0, 6.0]])
    >>> data.shape, data.feature_names
    ((3, 2), ['x0', 'x1'])
    """

    def __init__(self, table: Table) -> None:
        self._table = table

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of features."""
        return self._table.source.n_rows, len(self._table.names)

    @property
    def feature_names(self) -> list[str]:
        return list(self._table.names)

    def profile(self) -> "pd.DataFrame":
        """Describe each feature, in one pass.

        Returns
        -------
        DataFrame, indexed by feature
            `n_observed` and `n_missing`; and `mean`, `std`, `min` and `max`, which follow the
            weights.
        """
        import pandas as pd

        found = profile(self._table, Run())
        moments = {"mean": found.mean, "std": found.std, "min": found.low, "max": found.high}
        columns = {"n_observed": found.count, "n_missing": found.n_rows - found.count}
        columns |= {name: np.where(found.is_observed, v, np.nan) for name, v in moments.items()}
        return pd.DataFrame(columns, pd.Index(self._table.names, name="feature"))

    def to_numpy(self) -> np.ndarray:
        """All rows in memory, unless that would exceed the engine's `memory`.

        Returns
        -------
        array of shape (n_rows, n_features)
            With NaN for gaps.
        """
        return to_numpy(self._table)

    def to_zarr(
        self, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
    ) -> "Data":
        """Have the workers write the rows, and any weights, to a new store.

        xarray opens the store too: `values` lies on the rows' dimensions and `feature`.

        Parameters
        ----------
        path : path or URL
        storage_options : dict, optional
            Passed to fsspec.

        Returns
        -------
        Data
            The new store, opened.
        """
        write_table(self._table, path, storage_options)
        return open(path, storage_options=storage_options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_numpy(), dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        lines = (f"  {name}: {text}" for name, text in self._facts().items())
        return "\n".join([f"<nanscale.Data {self.shape[0]:,} × {self.shape[1]:,}>", *lines])

    def _repr_html_(self) -> str:
        facts = self._facts().items()
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in facts
        )
        title = f"nanscale.Data {self.shape[0]:,} × {self.shape[1]:,}"
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{rows}</table>'
        )

    def _facts(self) -> dict[str, str]:
        source, grid = self._table.source, self._table.grid
        size = readable_bytes(source.n_rows * source.row_bytes)
        place = "lazy" if source.is_lazy else "in memory"
        facts = {
            "features": listed(self._table.names, 12),
            "storage": f"{source.dtype}, {size}, {place}, blocks: {source.layout.n_blocks:,}",
        }
        if grid is not None:
            facts["grid"] = " × ".join(
                f"{d} {n}" for d, n in zip(grid.dims, source.layout.shape, strict=True)
            )
        return facts | ({"weights": "yes"} if source.is_weighted else {})


def open(
    source: Any,
    *,
    features: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    feature_dims: str | Iterable[str] | None = None,
    weights: Any = None,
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
) -> Data:
    """Open stored or in-memory data as rows by features.

    Parameters
    ----------
    source
        A path, URL or pattern, or a list of them: text tables (also compressed), workbooks,
        Parquet, Delta, Feather, JSON, Stata, SPSS, SAS, .npy, NetCDF, GeoTIFF or Zarr. Or a NumPy,
        masked, Dask or Zarr array; a pandas, Polars, Arrow, Dask or Ray table; or an xarray object.
        With `query`, a SQLite or DuckDB file, or a `postgresql://` URL.
        Text, workbooks and a query's rows are read now, into a temporary store if they are large.
    features, exclude : names, optional
        The columns or variables to use, and to leave out. Default: all that are numeric, but for
        row numbers and dates.
    feature_dims : names, optional
        The dimensions of a grid that make features. The others make rows.
    weights : name or array, optional
        A weight for each row.
    mask : name or boolean array, optional
        True where a value is missing.
    na_values : numbers or words, optional
        What stands for a gap, beside the usual spellings.
    sep, decimal, thousands, encoding : str, optional
        How a text file is written. Default: found from the file.
    header : int or "none", optional
        The line with the column names, counted from 1. Default: found from the file.
    sheet : str or int, optional
        A workbook's sheet (a name, a number from 1, or "*" for all), an archive's file, or a
        NetCDF group.
    query : str, optional
        The SQL that gives the rows of a database. It is run once, and can change nothing.
    storage_options : dict, optional
        Passed to fsspec.

    Returns
    -------
    Data
        Every estimator and function takes it as `X`.

    Examples
    --------
    >>> open([[1.0, -200], [3.0, 4.0]], na_values=[-200]).to_numpy()
    array([[ 1., nan],
           [ 3.,  4.]])
    """
    if isinstance(source, Data):
        raise InputError(
            "This is a nanscale.Data already. Give the options where it is first opened."
        )
    request = request_for(
        features=features,
        exclude=exclude,
        feature_dims=feature_dims,
        weights=weights,
        mask=mask,
        na_values=na_values,
        storage_options=storage_options,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        header=header,
        sheet=sheet,
        query=query,
    )
    return Data(open_table(source, request, Run()))


def request_for(
    *,
    features: Any = None,
    exclude: Any = None,
    feature_dims: Any = None,
    weights: Any = None,
    mask: Any = None,
    na_values: Any = None,
    explained: Any = None,
    mixed: Any = False,
    categories: Any = None,
    ids: Any = None,
    known: Any = (),
    query: Any = None,
    by: Any = None,
    time: Any = None,
    periods: Any = None,
    grouping: Any = None,
    storage_options: Mapping[str, Any] | None = None,
    **parsing: Any,
) -> Request:
    """The options of `open`, checked, and those that only an analysis gives.

    With `mixed`, flags, categories and ordinals are features too. `categories` and `ids` name
    columns, and overrule the guess. `explained` names columns to put after the features. `known`
    has the `Column`s of a fitted result: the table gets exactly those, coded by their levels.
    `by`, `time` and `periods`, or a result's `grouping`, make one row for each entity.
    """
    return Request(
        features=_names(features),
        exclude=_names(exclude) or (),
        feature_dims=_names(feature_dims),
        weights=weights,
        mask=mask,
        explained=_names(explained) or (),
        mixed=mixed,
        categories=_names(categories) or (),
        ids=_names(ids) or (),
        known=tuple(known),
        markers=GapMarkers.of(() if na_values is None else _as_list(na_values)),
        parsing=Parsing.of(**parsing),
        by=_names(by) or (),
        time=time,
        periods=periods or {},
        grouping=grouping,
        query=query,
        storage_options=storage_options or {},
        new_scratch=_new_scratch,
        on_workers=_on_workers,
        most_block_bytes=_most_block_bytes,
    )


def open_table(source: Any, request: Request, run: Run) -> Table:
    """Open a source as a table, and give the notices of its reader."""
    table = _read_stored(source, request) if is_path(source) else read(source, request)
    for notice in table.notices:
        run.notify(notice)
    return table


def write_table(
    table: Table, path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None
) -> None:
    """The pass behind `Data.to_zarr`."""
    names = {"feature": ("feature", np.array(table.names, object))}
    attributes = {WEIGHTS_ATTRIBUTE: "weights"} if table.source.is_weighted else {}
    with (
        new_store(path, table, storage_options) as store,
        new_group(store, table, names, attributes) as group,
    ):
        values = group.add("values", table.source.dtype, {"feature": len(table.names)})
        weights = [(group.add("weights", np.float64), _weights_of)] if attributes else []
        write_rows(table, [(values, values_of), *weights], "writing Zarr")


def table_of(data: Data) -> Table:
    """Return the table inside a `Data`, for the rest of the package."""
    return data._table


def profile(table: Table, run: Run) -> Profile:
    """Count the gaps and find each feature's moments, in one pass."""
    with run.passes(table.source, "profiling", keep=False) as passes:
        return passes.reduce(Profile.of)


def to_numpy(table: Table) -> np.ndarray:
    """The pass behind `Data.to_numpy`."""
    if table.source.is_lazy:
        with engine_for(is_lazy=True) as engine:
            size = table.source.n_rows * table.source.row_bytes
            engine.require(size, "Holding all rows", "Pass the Data itself to the estimator")
    return collect(table, values_of, "reading")


def _read_stored(paths: Any, request: Request) -> Table:
    """Read with retries. A path that stays out of reach may be misspelled, so it is bad input."""
    try:
        return retry(partial(read, paths, request))
    except OSError as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(str(error)) from None
        raise


def _new_scratch() -> Scratch:
    with engine_for(is_lazy=True) as engine:
        return engine.new_scratch()


def _on_workers(tasks: Iterable[Callable[[], Any]], n_bytes: int = 0) -> Iterator[Any]:
    with engine_for(is_lazy=True) as engine:
        patient = (partial(retry, task) for task in tasks)
        at_once = max(engine.memory, ALWAYS_ALLOWED_BYTES) // max(n_bytes, 1)
        if at_once >= len(engine.workers()):
            yield from engine.map(patient)
        while wave := list(islice(patient, max(at_once, 1))):
            yield from engine.map(wave)


def _most_block_bytes() -> int:
    with engine_for(is_lazy=True) as engine:
        budget = max(engine.settings.memory or sys.maxsize, ALWAYS_ALLOWED_BYTES)
    return min(budget // 4, LARGEST_BLOCK_BYTES)  # A pass has four copies of a block at work.


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _names(names: Any) -> list[str] | None:
    return None if names is None else [str(name) for name in _as_list(names)]


def _weights_of(block: Block) -> np.ndarray:
    return block.weighted(np.ones(len(block)))
