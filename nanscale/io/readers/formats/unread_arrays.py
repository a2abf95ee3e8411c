"""Formats of arrays that are known but not read, each with the way to one that is."""

from collections.abc import Sequence
from typing import NoReturn

from nanscale.errors import InputError
from nanscale.io.readers.location import Location
from nanscale.io.request import Request


def grib(files: Sequence[Location], request: Request) -> NoReturn:
    _refuse(files[0], "GRIB", "Convert it to NetCDF, or open it with xarray's engine cfgrib.")


def hdf4(files: Sequence[Location], request: Request) -> NoReturn:
    _refuse(files[0], "HDF4", "Convert it to NetCDF or GeoTIFF, as with gdal_translate.")


def image(files: Sequence[Location], request: Request) -> NoReturn:
    _refuse(files[0], "an image", "Convert it to GeoTIFF, as with gdal_translate.")


def zipped(files: Sequence[Location], request: Request) -> NoReturn:
    _refuse(files[0], "a zip archive of arrays", "Unzip it, and give the path of the one to use.")


def _refuse(file: Location, title: str, remedy: str) -> NoReturn:
    raise InputError(f"{file} is {title}, which nanscale does not read. {remedy}")
