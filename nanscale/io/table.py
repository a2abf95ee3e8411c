"""A source with all that is known about it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nanscale.engines.blocks import Block, Mapped, Source
from nanscale.errors import InputError
from nanscale.io.array_source import Weighted
from nanscale.io.climatology import Climatology
from nanscale.io.column_kinds import Column
from nanscale.io.feature_grid import FeatureGrid
from nanscale.io.field import Field, as_array
from nanscale.io.grouping import Grouping
from nanscale.io.stored_form import FindForms

if TYPE_CHECKING:
    import pandas as pd

WEIGHTS_ATTRIBUTE = "nanscale_weights"  # Names the weights in a store that `to_zarr` wrote.


@dataclass(frozen=True)
class Grid:
    """The dimensions that the rows of xarray input lie on, and their coordinates."""

    dims: tuple[str, ...]
    coords: Mapping[str, Any]  # xarray Variables. A grid mapping is among them.
    attributes: Mapping[str, str] = field(default_factory=dict)  # For arrays on it: `grid_mapping`.
    features: FeatureGrid | None = None  # The variables and dimensions that the columns come from.


@dataclass(frozen=True)
class CarriedColumns:
    """The columns that go beside the labels, as the user wrote them. Call it for their batches."""

    # For each run of rows: its length, and what reads it.
    runs: "Sequence[tuple[int, Callable[[], Iterator[pd.DataFrame]]]]"
    workers_can_read: bool

    def __call__(self) -> "Iterator[pd.DataFrame]":
        for _, read in self.runs:
            yield from read()


@dataclass(frozen=True)
class Table:
    """What every method works on. `Data` is its public face."""

    source: Source
    names: tuple[str, ...]
    is_named: bool = True  # False for the made-up names of a plain array's columns.
    grid: Grid | None = None
    text: CarriedColumns | None = None  # None unless the input is a table.
    notices: tuple[str, ...] = ()
    all_columns: tuple[str, ...] = ()  # Of an unnamed array, before features were chosen.
    explained: tuple[str, ...] = ()  # As opened: the last of `names`, which are no features.
    variables: tuple[str, ...] = ()  # Of a grid: those that the columns come from.
    details: Mapping[str, str] = field(default_factory=dict)  # How files were understood.
    columns: tuple[Column, ...] = ()  # One for each of `names`. Any not given is a plain number.
    left_out: tuple[Column, ...] = ()  # The input's other columns.
    input_names: tuple[str, ...] = ()  # The order of both sorts in the input.
    find_forms: FindForms | None = None  # None unless the input is a table.
    climatology: Climatology | None = None  # If the values are anomalies from it.
    grouping: Grouping | None = None  # How its rows were made of the input's, if they were.

    def __post_init__(self) -> None:
        if tuple(column.name for column in self.columns) != self.names:
            given = {column.name: column for column in self.columns}
            columns = tuple(given.get(name) or Column(name) for name in self.names)
            object.__setattr__(self, "columns", columns)

    @property
    def feature_grid(self) -> FeatureGrid | None:
        """The variables and dimensions that the columns come from, for a grid or a panel."""
        if self.grid is not None:
            return self.grid.features
        return self.grouping.series if self.grouping else None

    @property
    def is_map(self) -> bool:
        """Whether the rows are the cells of a grid whose last two dimensions span an area."""
        shape = self.source.layout.shape
        return self.grid is not None and len(shape) > 1 and min(shape[-2:]) > 1

    @property
    def input_columns(self) -> tuple[Column, ...]:
        """`columns` and `left_out`, in the input's order."""
        order = {name: at for at, name in enumerate(self.input_names)}
        both = (*self.columns, *self.left_out)
        return tuple(sorted(both, key=lambda column: order.get(column.name, len(order))))

    def mapped(
        self, change: Callable[[Block], np.ndarray], names: Sequence[str] | None = None
    ) -> "Table":
        """The same rows with the values `change(block)`. Kinds follow the columns' names."""
        names = self.names if names is None else tuple(names)
        return replace(self, source=Mapped(self.source, change, len(names)), names=names)

    def select(self, columns: Sequence[int] | np.ndarray) -> "Table":
        """The same rows with these features."""
        if list(columns) == list(range(len(self.names))):
            return self
        return self.mapped(partial(_take, np.array(columns)), [self.names[at] for at in columns])

    def weighted(self, weights: Any) -> "Table":
        """The same rows with these weights, if any."""
        if weights is None:
            return self
        if self.source.is_weighted:
            raise InputError(
                "The data has weights already, from `open`. Leave out one of the two sets."
            )
        return replace(self, source=Weighted(self.source, self.per_row(weights, "weights")))

    def per_row(self, values: Any, what: str) -> Field:
        """An array with one number for each row, flat or in the grid's shape."""
        shape = self.source.layout.shape
        dims = getattr(values, "dims", ())
        if self.grid and dims and set(dims) <= set(self.grid.dims):
            check_aligned(values, dict(zip(self.grid.dims, shape, strict=True)), self.grid.coords)
            axes = tuple(dims.index(dim) if dim in dims else None for dim in self.grid.dims)
            return replace(Field.of(as_array(values)), axes=axes, shape=shape)
        found = values
        if not isinstance(found, Field):
            values = as_array(values)
            found = Field.of(np.broadcast_to(values, shape) if values.ndim == 0 else values)
        if found.shape not in (shape, (self.source.n_rows,)):
            raise InputError(
                f"The {what} have the shape {found.shape}, and the rows {shape}. "
                "Give one for each row."
            )
        return found


def check_aligned(array: Any, sizes: Mapping[Any, int], coords: Mapping[Any, Any]) -> None:
    """Refuse a DataArray that is not on the data's cells, in the data's order."""
    for dim in array.dims:
        has_labels = dim in array.coords and dim in coords
        if array.sizes[dim] != sizes[dim] or (
            has_labels and not array[dim].variable.equals(coords[dim])
        ):
            raise InputError(
                f"The mask or the weights differ from the data along {dim!r}. "
                "Align them first, as with `reindex_like`."
            )


def _take(columns: np.ndarray, block: Block) -> np.ndarray:
    return block.values.take(columns, axis=1)
