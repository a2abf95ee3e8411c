"""Rasters that lie side by side on one grid, as one raster."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from nanscale.errors import InputError
from nanscale.io.readers.array_contract import BAND, RASTER
from nanscale.io.readers.cf.attributes import numbers_in
from nanscale.io.readers.cf.joining import check_units
from nanscale.io.readers.cf.rasters import band_names

_LEAST_COVERED = 0.01  # Of the box around the tiles.
_HOLE_CHUNK = 1024


def mosaic(
    files: Mapping[str, xr.Dataset], corners: Sequence[tuple[int, int]]
) -> tuple[xr.Dataset, list[str]]:
    """The whole and its notices. The files are decoded, and `corners` has their first cells.

    A cell that no tile covers is a gap. Where tiles overlap, the first value that is no gap counts.
    """
    import dask.array

    titles, tiles = list(files), [dataset[RASTER] for dataset in files.values()]
    check_units(files)
    _check_bands(titles, tiles)
    starts = np.array(corners)
    stops = starts + [tile.shape[1:] for tile in tiles]
    notices = _overlap_notices(titles, starts, stops)
    edges = [np.unique([starts[:, axis], stops[:, axis]]).tolist() for axis in (0, 1)]
    n_cells = np.ptp(edges[0]) * np.ptp(edges[1])
    if (stops - starts).prod(axis=1).sum() < _LEAST_COVERED * n_cells:
        raise InputError(
            f"{titles[0]} and the other rasters lie far apart: as one mosaic they would be "
            f"{n_cells:,} cells, nearly all empty. Fit on some, and `predict` the others."
        )
    dtype = np.result_type(*(tile.dtype for tile in tiles))

    def piece(rows: tuple[int, int], columns: tuple[int, int]) -> Any:
        first, last = np.transpose([rows, columns])
        values = None
        for at in np.flatnonzero(((starts <= first) & (last <= stops)).all(axis=1)):
            part = tiles[at].data[:, *map(slice, first - starts[at], last - starts[at])]
            values = part if values is None else dask.array.where(np.isnan(values), part, values)
        if values is not None:
            return values
        shape = (tiles[0].sizes[BAND], *(last - first).tolist())
        return dask.array.full(shape, np.nan, dtype=dtype, chunks=(-1, _HOLE_CHUNK, _HOLE_CHUNK))

    pieces = [
        [piece(rows, columns) for columns in pairwise(edges[1])] for rows in pairwise(edges[0])
    ]
    whole = xr.Variable(tiles[0].dims, dask.array.block(pieces), tiles[0].attrs)
    return xr.Dataset({RASTER: whole}, _coordinates(tiles[0], edges)), notices


def _check_bands(titles: Sequence[str], tiles: Sequence[xr.DataArray]) -> None:
    first = band_names(tiles[0])
    for title, tile in zip(titles, tiles, strict=True):
        if (names := band_names(tile)) != first:
            raise InputError(
                f"{titles[0]} has the bands {first}, and {title} {names}. The tiles of a mosaic "
                "need the same bands in the same order: rewrite one, as with gdal_translate -b."
            )


def _overlap_notices(titles: Sequence[str], starts: np.ndarray, stops: np.ndarray) -> list[str]:
    sizes, pairs = (stops - starts).prod(axis=1), []
    for at in range(1, len(titles)):
        sides = np.minimum(stops[:at], stops[at]) - np.maximum(starts[:at], starts[at])
        shared = sides.clip(0).prod(axis=1)
        for other in np.flatnonzero(shared).tolist():
            if 2 * shared[other] > min(sizes[other], sizes[at]):
                raise InputError(
                    f"{titles[other]} and {titles[at]} cover mostly the same cells, but the files "
                    "do not all have one extent. For a stack of bands, cut all to one, as with "
                    "gdalwarp -te. For a mosaic, give one file for each place."
                )
            pairs.append([PurePosixPath(titles[each]).name for each in (other, at)])
    if not pairs:
        return []
    more = f" Pairs of tiles that overlap: {len(pairs):,}." if len(pairs) > 1 else ""
    return [
        f"{pairs[0][0]} and {pairs[0][1]} overlap. There, each value is read from the first file "
        f"that has one.{more}"
    ]


def _coordinates(first: xr.DataArray, edges: Sequence[Sequence[int]]) -> dict[Any, Any]:
    """The first tile's, continued over all cells."""
    coords = {name: coordinate.variable for name, coordinate in first.coords.items()}
    x, width, _, y, _, height = numbers_in(first["spatial_ref"].attrs["GeoTransform"])
    for dim, corner, step, along in zip("yx", (y, x), (height, width), edges, strict=True):
        centers = corner + step * (np.arange(along[0], along[-1]) + 0.5)
        coords[dim] = xr.Variable(dim, centers, first[dim].attrs)
    numbers = x + width * edges[1][0], width, 0.0, y + height * edges[0][0], 0.0, height
    mapping = first["spatial_ref"].attrs | {"GeoTransform": " ".join(map(str, numbers))}
    return coords | {"spatial_ref": xr.Variable((), 0, mapping)}
