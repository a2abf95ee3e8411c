"""Rasters, as rioxarray and the GeoTIFF reader give them: one variable on band, y and x."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from nanscale.io.readers.array_contract import BAND, RASTER


def with_named_bands(dataset: xr.Dataset) -> xr.Dataset:
    """Bands that have only numbers get their `band_names`."""
    rasters = [variable for variable in dataset.data_vars.values() if BAND in variable.dims]
    if len(rasters) != 1 or dataset[BAND].dtype.kind not in "iu":
        return dataset
    return dataset.assign_coords({BAND: band_names(rasters[0])})


def band_names(raster: xr.DataArray) -> list[str]:
    """Return the bands' descriptions, or else `band_1` and so on."""
    return _descriptions(raster) or _numbered(raster)


def stacked_bands(files: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The bands of all files. Where descriptions do not tell them apart, the files' names do."""
    rasters = [dataset[RASTER] for dataset in files.values()]
    described = [_descriptions(raster) for raster in rasters]
    names = [name for found in described for name in found]
    if not all(described) or len(set(names)) < len(names):
        names = [
            stem if raster.sizes[BAND] == 1 else f"{stem}[{band}]"
            for stem, raster, found in zip(_stems(list(files)), rasters, described, strict=True)
            for band in found or _numbered(raster)
        ]
    whole = xr.Variable.concat([raster.variable for raster in rasters], BAND)
    coords = {name: c.variable for name, c in rasters[0].coords.items() if name != BAND}
    return xr.Dataset({RASTER: whole}, {**coords, BAND: names})


def _descriptions(raster: xr.DataArray) -> list[str]:
    given = raster.attrs.get("long_name")
    names: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    is_each_named = all(name and isinstance(name, str) for name in names)
    is_whole = raster[BAND].to_numpy().tolist() == list(range(1, len(names) + 1))
    return names if is_each_named and is_whole and len(set(names)) == len(names) else []


def _numbered(raster: xr.DataArray) -> list[str]:
    return [f"band_{number}" for number in raster[BAND].to_numpy()]


def _stems(titles: list[str]) -> list[str]:
    """The files' names without endings, with as many folders as it takes to tell them apart."""
    paths = [PurePosixPath(title).with_suffix("").parts for title in titles]
    for depth in range(1, max(map(len, paths))):
        if len(set(stems := ["/".join(parts[-depth:]) for parts in paths])) == len(paths):
            return stems
    return [PurePosixPath(title).name for title in titles]
