"""Fill the gaps of arrays and grids, whose cells hold nothing but numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nanscale.analysis.imputing.cells import whole_numbers
from nanscale.analysis.imputing.filler import GapFiller
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import listed
from nanscale.io.categories import as_known, level_numbers, take_and_code
from nanscale.io.climatology import SeasonalMeans
from nanscale.io.readers.dispatch import is_instance
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row


@dataclass(frozen=True)
class BlockFiller:
    """Fills blocks of all the columns that were read, where a category is its own number."""

    filler: GapFiller
    taken: np.ndarray  # The position of each of the filler's columns, or -1 if it is absent.
    levels: dict[int, np.ndarray]  # For its categories, the number that each level stands for.
    fills_empty_rows: bool  # Not on a grid, where such a cell is outside the data, like land.
    seasonal_means: SeasonalMeans | None  # If the model knows only the anomalies from them.

    @classmethod
    def of(cls, rows: Table, filler: GapFiller, run: Run) -> Self:
        """Match the columns of `rows` with the model's, as `predict` does."""
        model = filler.model
        named = model.columns.with_names(rows)
        if known := model.reader_options().get("known"):
            as_known(named, known, run)  # It reports absent features.
        else:
            model.columns.features_of(named)
        filler = filler.within(named.names)
        position = {name: at for at, name in enumerate(named.names)}
        taken = np.array([position.get(column.name, -1) for column in filler.columns])
        levels = {
            at: level_numbers(column, rows.source.dtype)
            for at, column in enumerate(filler.columns)
            if column.levels and taken[at] >= 0
        }
        if others := [named.names[at] for at in np.setdiff1d(range(len(named.names)), taken)]:
            run.notify(
                f"Any gaps in {listed(others, 30)} are left, because the model does not describe "
                "them. To fill them, analyze with them in `features` (--features)."
            )
        means = model.climatology.for_rows_of(named) if model.climatology else None
        return cls(filler, taken, levels, rows.grid is None, means)

    def fills(self, block: Block) -> np.ndarray:
        """Return a value for each gap that can be filled, and NaN elsewhere, shaped as `block`."""
        is_gap = np.isnan(block.values)
        rows = np.flatnonzero(is_gap.any(axis=1) & (self.fills_empty_rows | ~is_gap.all(axis=1)))
        means = self.seasonal_means(block) if self.seasonal_means else 0
        gappy = Block((block.values - means)[rows])
        own = self.filler(take_and_code(self.taken, self.levels, gappy))
        for at, numbers in self.levels.items():
            own[:, at] = numbers[np.nan_to_num(own[:, at]).astype(np.intp)]
        fills, is_there = np.full_like(block.values, np.nan), self.taken >= 0
        fills[np.ix_(rows, self.taken[is_there])] = own[:, is_there]
        return np.where(is_gap, fills + means, np.nan)

    def __call__(self, block: Block) -> np.ndarray:
        """Return the block's values with their gaps filled."""
        return np.where(np.isnan(block.values), self.fills(block), block.values)


def fill_array(X: Any, rows: Table, fill: BlockFiller, run: Run) -> Any:
    """Return a NumPy array like `X`, or for lazy `rows` a Dask array."""
    shape = {"feature": len(rows.names)}
    if not (isinstance(X, np.ndarray) and not rows.source.is_lazy and X.dtype.kind in "fiub"):
        filled = for_each_row(rows, fill, rows.source.dtype, shape, name="imputed", run=run)
        return filled[:, 0] if getattr(X, "ndim", 2) == 1 else filled
    fills = for_each_row(rows, fill.fills, rows.source.dtype, shape, name="imputing", run=run)
    filled, is_filled = X.copy(), ~np.isnan(fills).reshape(X.shape)
    new = fills[~np.isnan(fills)]
    filled[is_filled] = new if X.dtype.kind == "f" else whole_numbers(new, X.dtype)
    return filled


def fill_grid(X: Any, rows: Table, fill: BlockFiller, run: Run) -> Any:
    """Return an xarray object like `X`, or for a file a Dataset. It is lazy if the `rows` are."""
    if not is_instance(X, "xarray", "DataArray", "Dataset"):
        return _by_variable(rows, fill, run)
    fills = _by_variable(rows, fill.fills, run)
    is_single = is_instance(X, "xarray", "DataArray")
    keys = {} if is_single else {str(key): key for key in X.variables}
    own = {name: X if is_single else X[keys[name]] for name in fills.data_vars}
    unpacked = _by_variable(rows, fill, run) if any(map(_is_packed, own.values())) else {}
    filled = {
        name: _replaced(each, unpacked[name]) if _is_packed(each) else _filled(each, fills[name])
        for name, each in own.items()
    }
    if is_single:
        return next(iter(filled.values()))
    return X.assign({keys[name]: each.variable for name, each in filled.items()})


def _by_variable(rows: Table, per_row: Any, run: Run) -> Any:
    """Return what `per_row` gives for each feature, as a Dataset of the grid's variables."""
    import xarray as xr

    grid = rows.grid
    assert grid is not None
    assert grid.features is not None
    shape = {"_column": len(rows.names)}
    values = for_each_row(rows, per_row, rows.source.dtype, shape, name="imputed", run=run).data
    position: Mapping[str, int] = {name: at for at, name in enumerate(rows.names)}
    variables = {}
    for name, variable in grid.features.variables.items():
        own = values[..., [position[feature] for feature in variable.features]]
        own = own.reshape(*values.shape[:-1], *variable.sizes.values())
        attributes = {**variable.attributes, **grid.attributes}
        found = xr.Variable((*grid.dims, *variable.sizes), own, attributes)
        variables[name] = found.transpose(*variable.sizes, *grid.dims)
    return xr.Dataset(variables, {**grid.coords, **grid.features.coords})


def _is_packed(variable: Any) -> bool:
    """Return whether a DataArray holds stored numbers, which are not yet in its units."""
    attributes = variable.attrs
    packing = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    return packing != (1, 0) or "_Unsigned" in attributes


def _replaced(variable: Any, unpacked: Any) -> Any:
    """Return a packed DataArray with `unpacked` values, and without the attributes of packing."""
    from nanscale.io.readers.cf.attributes import ENCODING_ATTRIBUTES

    replaced = variable.copy(data=unpacked.transpose(*variable.dims).data)
    replaced.attrs = {k: v for k, v in variable.attrs.items() if k not in ENCODING_ATTRIBUTES}
    return replaced.drop_encoding()


def _filled(variable: Any, fills: Any) -> Any:
    """Return a copy of a DataArray, in its own dtype, with the `fills` that are not NaN."""
    new = fills.transpose(*variable.dims).data
    old = variable.data if fills.chunks is None else variable.chunk(dict(fills.chunksizes)).data
    new = new if variable.dtype.kind == "f" else np.rint(new)
    cast = np.nan_to_num(new).astype(variable.dtype)
    return variable.copy(data=np.where(np.isnan(new), old, cast))
