"""A source with all that is known about it, and the choice of its columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nanscale.errors import InputError, listed, unknown
from nanscale.sources.arrays import Columns, Weighted
from nanscale.sources.block import Block, Mapped, Source
from nanscale.sources.field import Field, is_dask_array
from nanscale.sources.parsing import Parsing
from nanscale.sources.spill import Scratch

if TYPE_CHECKING:
    import pandas as pd

WEIGHTS_ATTRIBUTE = "nanscale_weights"  # Names the weights in a store that `to_zarr` wrote.
VALID_RANGE_ATTRIBUTE = "nanscale_valid_range"  # The limits of a file's variable, once decoded.


@dataclass(frozen=True)
class Grid:
    """The dimensions that the rows of xarray input lie on, and their coordinates."""

    dims: tuple[str, ...]
    coords: Mapping[str, Any]  # xarray Variables.


@dataclass(frozen=True)
class Request:
    """What the caller of `open` asked for."""

    features: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    feature_dims: Sequence[str] | None = None
    weights: Any = None  # A name or an array,
    mask: Any = None  # and likewise.
    na_values: tuple[float, ...] = ()
    na_words: tuple[str, ...] = ()
    parsing: Parsing = field(default_factory=Parsing)
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    guess: bool = True  # Whether columns that do not look like features may be left out.
    model_features: Sequence[str] = ()  # If any of these is there, the guess is those alone.
    explained: Sequence[str] = ()  # Columns to put after the features.
    new_scratch: Callable[[], Scratch] = partial(Scratch, None)  # noqa: RUF009

    @property
    def weight_name(self) -> str | None:
        return self.weights if isinstance(self.weights, str) else None

    @property
    def explained_only(self) -> tuple[str, ...]:
        """Those of `explained` that are not features by name."""
        features = set(self.features or ()) - {*self.exclude, self.weight_name}
        return tuple(name for name in dict.fromkeys(self.explained) if name not in features)

    @property
    def required(self) -> list[str]:
        """The columns that must be there, and numeric."""
        features = [name for name in self.features or () if name not in self.exclude]
        return [*features, *self.explained, *filter(None, [self.weight_name])]

    def choose(self, available: Sequence[str], likely: Sequence[str]) -> list[str]:
        """The features among the `available` names: those asked for, else the `likely` ones.

        The `explained_only` columns follow them.
        """
        named = [*self.required, *self.exclude]
        known = set(available)
        for name in named:
            if name not in known:
                raise unknown("column or variable", name, available)
        wanted = set(self.model_features)
        likely = [name for name in likely if name in wanted] or likely
        left_out = {*self.exclude, self.weight_name, *self.explained_only}
        chosen = [name for name in self.features or likely if name not in left_out]
        if not chosen:
            raise InputError(
                f"No feature is left among {listed(available)}. "
                "Name the numeric ones with `features` (--features)."
            )
        if len(set(chosen)) < len(chosen):
            twice = sorted({name for name in chosen if chosen.count(name) > 1})
            raise InputError(f"The features {listed(twice)} occur twice. Name or keep each once.")
        return [*chosen, *self.explained_only]

    def columns(self, available: Sequence[str]) -> Columns:
        """`choose` among the columns of an array."""
        names = self.choose(available, available)
        index = {name: column for column, name in enumerate(available)}
        features = None if names == list(available) else np.array([index[name] for name in names])
        weight = None if self.weight_name is None else index[self.weight_name]
        return Columns(tuple(names), features, weight)


@dataclass(frozen=True)
class Table:
    """What every method works on. `Data` is its public face."""

    source: Source
    names: tuple[str, ...]
    is_named: bool = True  # False for the made-up names of a bare array's columns.
    grid: Grid | None = None
    text: "Callable[[], Iterator[pd.DataFrame]] | None" = None  # A table's other columns.
    notices: tuple[str, ...] = ()
    all_columns: tuple[str, ...] = ()  # Of an unnamed array, before features were chosen.
    explained: tuple[str, ...] = ()  # As opened: the last of `names`, which are no features.
    variables: tuple[str, ...] = ()  # Of a grid: those that the columns come from.
    details: Mapping[str, str] = field(default_factory=dict)  # How files were understood.

    def mapped(
        self, change: Callable[[Block], np.ndarray], names: Sequence[str] | None = None
    ) -> "Table":
        """The same rows with the values `change(block)`."""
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


def as_array(values: Any) -> Any:
    """Dask and Zarr arrays as they are, and anything else in memory."""
    values = values.data if hasattr(values, "dims") else values
    if is_dask_array(values) or type(values).__module__.startswith("zarr"):
        return values
    try:
        array = np.asanyarray(values)
        return array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"An array must hold numbers, in rows of one length: {error}") from error


def _take(columns: np.ndarray, block: Block) -> np.ndarray:
    return block.values.take(columns, axis=1)
