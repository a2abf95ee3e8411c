"""NetCDF 3 and 4. A file is open only while a part of it is read, so any worker can read any."""

import contextlib
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nanscale.engines.layout import chunks_in
from nanscale.errors import InputError, unknown
from nanscale.io.readers.array_contract import StoredGrid
from nanscale.io.readers.cf.attributes import netcdf_fill
from nanscale.io.readers.cf.variables import lazy_variable, named_in
from nanscale.io.readers.location import Location, joined
from nanscale.io.request import Request

_REMEDY = "It may be damaged or cut short: fetch it again."


def read(files: list[Location], request: Request) -> StoredGrid:
    """`sheet` names a group."""
    group = None if request.parsing.sheet is None else str(request.parsing.sheet)
    datasets = {}
    for file in files:
        with file.reporting("is not a whole NetCDF file", _REMEDY):
            datasets[str(file)] = _open(file, group)
    return StoredGrid(datasets, fingerprint=joined(file.fingerprint for file in files))


def _open(file: Location, group: str | None) -> xr.Dataset:
    with file.open() as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise InputError(f"{file} is in the CDF-5 format. Convert it: nccopy -k nc4 IN OUT.")
    is_classic = start.startswith(b"CDF")
    if is_classic and file.is_local:
        _check_classic(file)
    if not is_classic and group is not None:
        _check_group(file, group)
    how: dict[str, Any] = {"engine": "h5netcdf", "group": group, "phony_dims": "sort"}
    how = {"engine": "scipy"} if is_classic else how
    variables = {}
    with _handle(file) as handle, xr.open_dataset(handle, decode_cf=False, **how) as stored:
        if not stored.data_vars:
            raise InputError(f"{file} has no variable there. Name a group with `sheet` (--sheet).")
        coordinates = named_in(stored, "coordinates") | {
            *stored.attrs.get("coordinates", "").split()
        }
        for name, variable in stored.variables.items():
            if name in stored.dims or variable.dtype.kind not in "biuf":
                variables[name] = variable.load()
                continue
            attributes = dict(variable.attrs)
            if variable.dtype.kind == "f" or name not in coordinates:  # Whole ones stay whole.
                attributes |= netcdf_fill(attributes, variable.dtype)
            chunks = variable.encoding.get("chunksizes")
            if is_classic and not file.is_local:  # SciPy has read all of it already.
                array: Any = variable.to_numpy()
            else:
                path = f"{group}/{name}" if group and not is_classic else str(name)
                array = _NetcdfArray(file, path, is_classic, variable.shape, variable.dtype, chunks)
            variables[name] = lazy_variable(variable.dims, array, attributes, chunks)
        return xr.Dataset(variables, attrs=stored.attrs)


def _check_classic(file: Location) -> None:
    """xarray would leave a damaged file open, and SciPy's errors speak only of its own arrays."""
    try:
        with _mapped(file):
            pass
    except (ValueError, IndexError, KeyError) as error:
        raise ValueError("its header does not fit its contents") from error


def _check_group(file: Location, group: str) -> None:
    import h5py

    with _handle(file) as handle, h5py.File(handle, "r") as root:
        if not isinstance(root.get(group), h5py.Group):
            groups = [name for name, node in root.items() if isinstance(node, h5py.Group)]
            raise unknown(f"group in {file} named", group, groups)


@contextlib.contextmanager
def _handle(file: Location) -> Iterator[Any]:
    if file.is_local:
        yield file.path
    else:
        with file.open() as stream:
            yield stream


@contextlib.contextmanager
def _mapped(file: Location) -> Iterator[Any]:
    """A local NetCDF 3 file. Given only a path, SciPy does not close one that it cannot parse."""
    from scipy.io import netcdf_file

    try:
        with Path(file.path).open("rb") as stream, netcdf_file(stream, mmap=True) as classic:
            yield classic
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # They hold the map.
        raise


@dataclass(frozen=True)
class _NetcdfArray:
    """As stored, as an array that takes slices."""

    file: Location
    name: str
    is_classic: bool
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        try:
            return self._read(region)
        except InputError:
            for box in chunks_in(region, self.shape, self.chunks) if self.chunks else ():
                self._read(box)  # The damaged one raises, with its own box.
            raise

    def _read(self, region: tuple[Any, ...]) -> np.ndarray:
        box = ", ".join(f"{s.start}:{s.stop}" if isinstance(s, slice) else str(s) for s in region)
        with self.file.reporting(f"has a chunk in {self.name}[{box}] that cannot be read", _REMEDY):
            if self.is_classic:
                with _mapped(self.file) as classic:
                    return np.array(classic.variables[self.name].data[region], self.dtype)
            import h5netcdf

            with (
                _handle(self.file) as handle,
                h5netcdf.File(handle, "r", phony_dims="sort") as root,
            ):
                return np.asarray(root[self.name][region], self.dtype)
