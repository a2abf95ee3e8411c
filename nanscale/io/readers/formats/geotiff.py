"""GeoTIFF. A file is open only while a window of it is read, so any worker can read any."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from nanscale.engines.process_state import ignoring_warnings
from nanscale.errors import InputError
from nanscale.io.readers.array_contract import (
    BAND,
    BAND_TAGS,
    CONTROL_POINTS,
    RASTER,
    VALID_WHERE,
    StoredGrid,
)
from nanscale.io.readers.cf.attributes import ENCODING_ATTRIBUTES, PACKING_ATTRIBUTES
from nanscale.io.readers.cf.variables import lazy_variable
from nanscale.io.readers.location import Location, joined
from nanscale.io.request import Request

_REMEDY = "It may be damaged or cut short: fetch it again."
_CELL_ERROR = 0.01  # How far the corners of two files on one grid may differ, in cells.
_PROBED_SIDE = 512  # Of the square of cells that shows whether an alpha band holds data.
_REMOTE_NAME = "raster.tif"
_DIMS = (BAND, "y", "x")


def read(files: Sequence[Location], request: Request) -> StoredGrid:
    """Files on the same cells are a stack of bands. Others are the tiles of a mosaic."""
    datasets, frames, notices = {}, [], {}
    for file in {str(file): file for file in files}.values():
        with file.reporting("is not a whole GeoTIFF", _REMEDY), _whole_header(file) as raster:
            frames.append(_Frame(file, raster.crs, raster.transform, raster.shape))
            alphas = _alpha_bands(raster, request)
            datasets[str(file)] = _as_dataset(raster, frames[-1], alphas)
            if alphas and "alpha" not in notices and _may_hold_data(raster, alphas[0]):
                notices["alpha"] = _about_alpha(raster, alphas[0], file)
            if len(raster.subdatasets) > 1 and "pages" not in notices:
                notices["pages"] = (
                    f"{file} has {len(raster.subdatasets):,} pages, and only the first is read. To "
                    "use all, write each to a file, as with gdal_translate -sds, and give those."
                )
    return StoredGrid(
        datasets,
        is_decoded=True,
        notices=list(notices.values()),
        corners=[frames[0].offset_of(frame) for frame in frames],
        fingerprint=joined(file.fingerprint for file in files),
    )


@dataclass(frozen=True)
class _Frame:
    """Where a file's cells lie."""

    file: Location
    crs: Any
    transform: Any
    shape: tuple[int, int]

    @property
    def has_axes(self) -> bool:
        """Whether rows have one y, and columns one x."""
        return not (self.transform.b or self.transform.d)

    def offset_of(self, other: "_Frame") -> tuple[int, int]:
        """Its first row and column, among these cells."""
        height, width = other.shape
        corners = np.array([[0, width, 0], [0, 0, height], [1, 1, 1]])
        own, others = (np.reshape(tuple(f.transform), (3, 3)) for f in (self, other))
        moves = np.linalg.solve(own, others @ corners) - corners
        whole = moves[:, :1].round()
        is_aligned = np.abs(moves - whole).max() <= _CELL_ERROR
        is_placed = self.has_axes and not self.transform.is_identity
        is_same = not whole.any() and self.shape == other.shape
        if self.crs != other.crs or not (is_aligned and (is_placed or is_same)):
            what = "projections" if self.crs != other.crs else "cells"
            raise InputError(
                f"{self.file} and {other.file} have different {what}. Resample them to one grid, "
                "as with gdalwarp or rioxarray's reproject_match."
            )
        return int(whole[1, 0]), int(whole[0, 0])


def _has_mask(raster: Any) -> bool:
    """Whether the file stores a mask, beside any that GDAL derives from nodata or alpha."""
    flags = raster.mask_flag_enums[0]
    return MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags


def _alpha_bands(raster: Any, request: Request) -> tuple[int, ...]:
    """Return the bands that mark transparent cells. One that is named as a feature is data."""
    named = {*(request.features or ()), *request.model_features, *request.explained}
    named |= {name.removesuffix("]").rpartition("[")[2] for name in named}  # As in scene[band_4].
    kinds = zip(raster.indexes, raster.colorinterp, raster.descriptions, strict=True)
    alphas = tuple(
        band
        for band, kind, description in kinds
        if kind == ColorInterp.alpha and not named & {f"band_{band}", description}
    )
    return alphas if len(alphas) < raster.count else ()


def _may_hold_data(raster: Any, band: int) -> bool:
    """Whether the middle of an alpha band is anything but opaque cells and transparent ones."""
    starts = [max(length - _PROBED_SIDE, 0) // 2 for length in raster.shape]
    window = [(at, min(at + _PROBED_SIDE, n)) for at, n in zip(starts, raster.shape, strict=True)]
    values = raster.read(band, window=tuple(window))
    return set(np.unique(values).tolist()) - {0} not in ({255}, {65535})


def _about_alpha(raster: Any, band: int, file: Location) -> str:
    names = raster.descriptions
    if not all(names) or len(set(names)) < len(names):
        names = [f"band_{number}" for number in raster.indexes]
    return (
        f"Band {band} of {file} is tagged as alpha, so it is no feature, and its zeros are gaps. "
        "GDAL gives that tag to any fourth band of bytes. If it holds data, such as infrared, name "
        f"it among the `features`: --features {','.join(names)}."
    )


def _encoding_attributes(raster: Any, bands: Sequence[int]) -> dict[str, Any]:
    """Return the gap markers, ranges and packing. A band's tags overrule the file's."""
    keys, packing = set(ENCODING_ATTRIBUTES), {}
    scales, offsets = raster.scales[: bands[-1]], raster.offsets[: bands[-1]]
    if {*scales} != {1} or {*offsets} != {0}:
        keys -= {*PACKING_ATTRIBUTES}
        packing = {"scale_factor": scales[0], "scales": scales}
        packing |= {"add_offset": offsets[0], "offsets": offsets}
    shared = raster.tags()
    tags = [{k: v for k, v in (shared | raster.tags(band)).items() if k in keys} for band in bands]
    return packing | (tags[0] if tags.count(tags[0]) == len(tags) else {BAND_TAGS: tags})


def _as_dataset(raster: Any, frame: _Frame, alphas: tuple[int, ...]) -> xr.Dataset:
    file, bands = frame.file, tuple(band for band in raster.indexes if band not in alphas)
    attributes = _encoding_attributes(raster, bands)
    attributes |= {"grid_mapping": "spatial_ref", "long_name": raster.descriptions[: len(bands)]}
    if raster.nodata is not None:
        attributes["nodata"] = raster.nodata
    if len(units := {*raster.units[: len(bands)]}) == 1 and None not in units:
        attributes["units"] = raster.units[0]

    variables, tile = {}, raster.block_shapes[0]
    if _has_mask(raster) or alphas:
        attributes[VALID_WHERE] = "valid"
        mask = _RasterWindows(file, (), raster.shape, np.dtype(np.uint8), alphas)
        variables["valid"] = lazy_variable(_DIMS[1:], mask, {}, tile)
    array = _RasterWindows(file, bands, (len(bands), *raster.shape), np.dtype(raster.dtypes[0]))
    depth = 1 if raster.profile.get("interleave") == "band" else len(bands)
    variables[RASTER] = lazy_variable(_DIMS, array, attributes, (depth, *tile))
    return xr.Dataset(variables, {BAND: list(bands), **_coordinates(frame, *raster.gcps)})


def _coordinates(frame: _Frame, points: Sequence[Any], crs_of_points: Any) -> dict[str, Any]:
    """A radar scene may have ground control `points` instead of a transform."""
    transform, crs = frame.transform, frame.crs
    mapping: dict[str, Any] = {"GeoTransform": " ".join(map(str, transform.to_gdal()))}
    if crs or crs_of_points:
        mapping |= dict.fromkeys(["crs_wkt", "spatial_ref"], (crs or crs_of_points).to_wkt())
    if points and transform.is_identity:
        mapping[CONTROL_POINTS] = [n for p in points for n in (p.row, p.col, p.x, p.y, p.z or 0)]
    coords: dict[str, Any] = {"spatial_ref": ((), 0, mapping)}
    if frame.has_axes:
        units = ("degrees_north", "degrees_east") if crs and crs.is_geographic else ()
        for at, (corner, step) in enumerate(
            [(transform.f, transform.e), (transform.c, transform.a)]
        ):
            centers = corner + step * (0.5 + np.arange(frame.shape[at]))
            attributes = {"axis": "YX"[at]} | ({"units": units[at]} if units else {})
            coords["yx"[at]] = ("yx"[at], centers, attributes)
    return coords


@dataclass(frozen=True)
class _RasterWindows:
    """Some bands as stored, or with none 0 at the gaps, as an array that takes slices."""

    file: Location
    bands: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    alphas: tuple[int, ...] = ()  # Bands whose zeros are gaps, beside those of the file's mask.

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        spans = [range(length)[side] for side, length in zip(region, self.shape, strict=True)]
        ranges = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        if not all(ranges):
            return np.empty([len(span) for span in spans if isinstance(span, range)], self.dtype)
        rows, columns = window = tuple((span[0], span[-1] + 1) for span in ranges[-2:])
        fault = f"has cells in [{rows[0]}:{rows[1]}, {columns[0]}:{columns[1]}] that cannot be read"
        with self.file.reporting(fault, _REMEDY), _opened(self.file) as raster:
            if self.bands:
                values = raster.read([self.bands[at] for at in ranges[0]], window=window)
            else:
                values = np.ones([stop - start for start, stop in window], np.uint8)
                if _has_mask(raster):
                    values = raster.read_masks(1, window=window)
                for band in self.alphas:
                    values[raster.read(band, window=window) == 0] = 0
        values = values[..., :: ranges[-2].step, :: ranges[-1].step]
        return values[*(slice(None) if isinstance(span, range) else 0 for span in spans)]


@contextlib.contextmanager
def _opened(file: Location) -> Iterator[Any]:
    """GDAL gets no URL and no other driver, so it asks no server of its own accord."""
    path, opener = (file.path, None) if file.is_local else (_REMOTE_NAME, _opener_of(file))
    try:
        with (
            ignoring_warnings(NotGeoreferencedWarning),  # A TIFF without a position is as good.
            rasterio.Env(),
            rasterio.open(path, driver="GTiff", opener=opener) as raster,
        ):
            yield raster
    except RasterioIOError as error:
        raise error.__cause__ or error from None  # GDAL's own words are in the cause.


def _opener_of(file: Location) -> Any:
    def opener(path: str, mode: str = "rb") -> Any:
        if path != _REMOTE_NAME:  # GDAL looks for a dozen files beside it.
            raise FileNotFoundError(path)
        return file.open()

    return opener


@contextlib.contextmanager
def _whole_header(file: Location) -> Iterator[Any]:
    """GDAL only logs a tag that is cut off, and goes on without the nodata value or the CRS."""
    faults: list[str] = []
    reader = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if threading.get_ident() == reader and "IO error" in (message := record.getMessage()):
            faults.append(message)
        return True

    logger = logging.getLogger("rasterio._env")
    logger.addFilter(note)
    try:
        with _opened(file) as raster:
            yield raster
    finally:
        logger.removeFilter(note)
    if faults:
        raise EOFError(faults[0])
