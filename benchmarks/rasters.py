"""The peak memory of `nanscale analyze` on a GeoTIFF of four times `--memory`."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.tables import machine, publish

MEMORY_BYTES = 250 * 10**6
N_BANDS, SIDE, K = 16, 4000, 4
TILED = {"tiled": True, "blockxsize": 512, "blockysize": 512}
LAYOUTS = {
    "tiles of 512 × 512, zstd": (1, TILED | {"compress": "zstd", "zstd_level": 1}),
    "strips": (1, {}),
    "a tiled file for each band": (N_BANDS, TILED),
}


def planted(side):
    """The group of each column of cells."""
    return np.arange(side) * K // side


def write(folder, side, n_files, profile):
    """With a twentieth of the values missing."""
    rng, count = np.random.default_rng(0), N_BANDS // n_files
    profile = profile | {"dtype": "float32", "crs": "EPSG:32635"}
    profile |= {"transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    folder.mkdir()
    for number in range(n_files):
        centers = rng.normal(0, 10, (count, 1, K)).astype(np.float32)
        rows = centers[..., planted(side)] + rng.standard_normal((count, 512, side), np.float32)
        rows[rng.random(rows.shape, np.float32) < 0.05] = -9999
        path, size = folder / f"{number}.tif", {"width": side, "height": side, "count": count}
        with rasterio.open(path, "w", "GTiff", nodata=-9999, **size, **profile) as file:
            for start in range(0, side, 512):
                stop = min(start + 512, side)
                file.write(rows[:, : stop - start], window=((start, stop), (0, side)))


def peak_of_job(side, n_files, profile):
    """In resident bytes. Its labels must be the planted groups."""
    with tempfile.TemporaryDirectory() as name:
        rasters, result = Path(name) / "in", Path(name) / "out"
        with ProcessPoolExecutor(1) as writer:  # A child's peak would start from ours.
            writer.submit(write, rasters, side, n_files, profile).result()
        command = ["analyze", rasters, "-o", result, f"--k={K}", f"--memory={MEMORY_BYTES}B"]
        child = subprocess.Popen(
            [sys.executable, "-m", "nanscale", *command], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        with rasterio.open(result / "labels.tif") as file:
            labels = file.read(1)
    of_group = labels[0, np.searchsorted(planted(side), range(K))]
    assert len({*of_group}) == K
    assert (labels == of_group[planted(side)]).mean() > 0.999
    return usage.ru_maxrss * 1024


if __name__ == "__main__":
    peak_of_job(100, 1, {})  # The kernels are compiled now.
    rows, excesses = [], []
    for title, layout in LAYOUTS.items():
        small, large = peak_of_job(100, *layout), peak_of_job(SIDE, *layout)
        excesses.append(large - small)
        rows.append(
            {
                "layout": title,
                "peak memory": f"{large / 1e6:.0f} MB",
                "above a job on 100 × 100 cells": f"{(large - small) / 1e6:.0f} MB",
            }
        )
    note = (
        f"{SIDE:,} × {SIDE:,} cells of {N_BANDS} float32 bands ({SIDE**2 * N_BANDS * 4 / 1e9:.1f} "
        f"GB), `--k {K} --memory {MEMORY_BYTES // 10**6}MB`; {machine()}, threads."
    )
    publish("rasters", rows, note)
    if max(excesses) > MEMORY_BYTES:
        sys.exit("A raster does not stay within `--memory`.")
