"""labels.tif: the labels of a raster, on its cells and in its projection."""

import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from nanscale.engines.process_state import ignoring_warnings
from nanscale.io.readers.array_contract import CONTROL_POINTS
from nanscale.io.table import Grid
from nanscale.results.report.charts import color_of

_TILE = 256
_WINDOW_CELLS = 2**22


def write_labels_geotiff(
    folder: Path, grid: Grid | None, labels: Any, names: Sequence[str], tags: Mapping[str, str]
) -> None:
    """Write labels.tif, if the grid has a GDAL transform and rasterio is installed.

    `names` has a text for each cluster.
    """
    if grid is None or len(grid.dims) != 2 or not importlib.util.find_spec("rasterio"):
        return
    mapping = grid.coords.get(grid.attributes.get("grid_mapping", ""))
    if mapping is None or "GeoTransform" not in mapping.attrs:
        return
    import rasterio
    from rasterio.control import GroundControlPoint

    from nanscale.io.readers.cf.geography import is_x_first

    is_transposed = is_x_first(grid.dims, grid.coords)
    height, width = labels.shape[::-1] if is_transposed else labels.shape
    dtype, numbers = (
        "int16" if len(names) < 2**15 else "int32",
        mapping.attrs["GeoTransform"].split(),
    )
    profile = {
        "crs": mapping.attrs.get("crs_wkt", mapping.attrs.get("spatial_ref")),
        "transform": rasterio.Affine.from_gdal(*map(float, numbers)),
        "height": height,
        "width": width,
        "count": 1,
        "dtype": dtype,
        "nodata": -1,
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    if points := list(mapping.attrs.get(CONTROL_POINTS, ())):
        fives = (points[at : at + 5] for at in range(0, len(points), 5))
        profile |= {"transform": None, "gcps": [GroundControlPoint(*five) for five in fives]}
    step = _TILE * max(1, _WINDOW_CELLS // (_TILE * width))
    with (
        ignoring_warnings(rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(folder / "labels.tif", "w", driver="GTiff", **profile) as raster,
    ):
        raster.set_band_description(1, "cluster")
        raster.update_tags(**tags)
        for start in range(0, height, step):
            rows = slice(start, min(start + step, height))
            values = labels[:, rows].T if is_transposed else labels[rows]
            raster.write(values.astype(dtype), 1, window=((rows.start, rows.stop), (0, width)))
    _write_legend(folder / "labels.tif.aux.xml", names)


def _write_legend(path: Path, names: Sequence[str]) -> None:
    """Write the colours and names where GDAL looks: a TIFF of signed labels can hold no palette."""
    dataset = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(dataset, "PAMRasterBand", band="1")
    ElementTree.SubElement(band, "ColorInterp").text = "Palette"
    categories, colors = (ElementTree.SubElement(band, t) for t in ("CategoryNames", "ColorTable"))
    for cluster, name in enumerate(names):
        ElementTree.SubElement(categories, "Category").text = "".join(filter(str.isprintable, name))
        channels = enumerate([*bytes.fromhex(color_of(cluster)[1:]), 255], start=1)
        ElementTree.SubElement(colors, "Entry", {f"c{at}": str(value) for at, value in channels})
    ElementTree.ElementTree(dataset).write(path, encoding="utf-8")
