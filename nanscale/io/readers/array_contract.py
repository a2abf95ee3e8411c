"""What the reader of an array or a grid gives: numbers as they are stored, and their attributes.

The attributes are those of the CF conventions, such as `_FillValue` and `scale_factor`. A reader
translates its format's own means into them, and applies none.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from nanscale.io.readers.contract import Stored

if TYPE_CHECKING:
    import xarray as xr

BAND = "band"  # The dimension of a raster's bands, numbered from 1,
RASTER = "values"  # and the name of its variable.
CONTROL_POINTS = "control_points"  # Of a grid mapping: row, column, x, y and z of each, in turn.
BAND_TAGS = "nanscale_band_tags"  # An attribute: for each band, the attributes that it alone has.
VALID_WHERE = "nanscale_valid_where"  # An attribute: names a variable that is 0 at this one's gaps.


@dataclass(frozen=True)
class StoredArray:
    """`array` has `shape`, `ndim`, `dtype` and perhaps `chunks`, and takes slices.

    Where the workers read it, it must be small and picklable.
    """

    array: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class StoredArrays(Stored):
    """Rows by unnamed columns. The arrays go one below the other, unless they are a group."""

    arrays: Mapping[str, StoredArray]  # By their titles in messages, or their names in the group.
    is_group: bool = False  # Then one has the rows, and others may be a mask or weights.
    notices_for: Callable[[Sequence[str]], Sequence[str]] | None = None  # The arrays in use.


@dataclass(frozen=True)
class StoredGrid(Stored):
    """Variables on named dimensions: a dataset for each file, by its title in messages.

    Datasets are joined by their coordinates, unless they are rasters, which have `corners`.
    """

    datasets: Mapping[str, "xr.Dataset"]
    is_decoded: bool = False  # Whether xarray has decoded their coordinates already.
    corners: Sequence[tuple[int, int]] = ()  # Row and column of each, among the first's cells.
    notices_for: Callable[[Sequence[str]], Sequence[str]] | None = None  # The variables in use.
