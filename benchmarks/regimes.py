"""Four planted regimes in daily maps, from Zarr under a memory budget and in memory.

`python -m benchmarks.regimes 3000` tries fewer days, and publishes nothing.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from sklearn.metrics import adjusted_rand_score

from benchmarks.processes import run_analyze, run_code
from benchmarks.tables import machine, publish
from tests.loopback import stay_on_loopback

N_DAYS, SIDE, K, DAYS_IN_A_CHUNK = 20_000, 100, 4, 200
MEMORY_BYTES = 500 * 10**6
OPTIONS = [f"--k={K}", "--feature-dims=lat,lon", "--weights=area", "--anomalies"]
IN_MEMORY = f"""
import numpy as np, xarray as xr
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
z = xr.open_zarr(sys.argv[1], chunks=None).z.load()
days = z.groupby("time.dayofyear" if len(z) >= 3650 else "time.month")
rows = (days - days.mean()).fillna(0) * np.sqrt(np.cos(np.deg2rad(z.lat))).astype("float32")
scores = PCA(20, random_state=0).fit_transform(rows.to_numpy().reshape(len(z), -1))
np.save(sys.argv[2], KMeans({K}, n_init=10, random_state=0).fit_predict(scores))
"""


def write(store, n_days, side):
    """Return each day's regime. The weather has 30 smooth patterns, and noise in every cell."""
    rng, time = np.random.default_rng(0), xr.date_range("1960-01-01", periods=n_days)
    regime = rng.integers(K, size=n_days)[np.cumsum(rng.random(n_days) < 1 / 6) - 1]
    north, east = (each.ravel() for each in np.mgrid[:side, :side] / side)
    waves = rng.uniform(-2.5, 2.5, (K + 30, 2)) @ [north, east] + rng.random((K + 30, 1))
    patterns = np.sin(2 * np.pi * waves).astype(np.float32)
    coords = {"lat": np.linspace(20, 80, side), "lon": np.linspace(-80, 40, side)}
    for first in range(0, n_days, 10 * DAYS_IN_A_CHUNK):
        days = slice(first, first + 10 * DAYS_IN_A_CHUNK)
        season = np.cos(2 * np.pi * time[days].day_of_year.to_numpy() / 365.25)
        amounts = np.c_[60 * np.eye(K)[regime[days]], rng.normal(0, 10, (len(season), 30))]
        values = amounts.astype(np.float32) @ patterns
        values += 5500 - np.outer(season, 100 + 200 * north).astype(np.float32)
        values += 40 * rng.standard_normal(values.shape, np.float32)
        values[rng.random(values.shape, np.float32) < 0.1] = np.nan
        maps = xr.DataArray(values.reshape(-1, side, side), {"time": time[days], **coords})
        chunks = {"encoding": {"z": {"chunks": (DAYS_IN_A_CHUNK, side, side)}}}
        how = {"append_dim": "time"} if first else chunks
        maps.to_dataset(name="z").to_zarr(store, zarr_format=2, **how)
    return regime


def job(store, output, engine):
    """Return the run and its labels."""
    options = [*OPTIONS, f"--memory={MEMORY_BYTES}B", f"--engine={engine}"]
    run = run_analyze(store, *options, output=output)
    print(engine, run.summary["timings"], flush=True)
    return run, xr.open_zarr(output / "result.zarr").labels.to_numpy()


def main(n_days):
    with tempfile.TemporaryDirectory() as name:
        stay_on_loopback(folder := Path(name))
        write(folder / "small.zarr", 800, 10)
        job(folder / "small.zarr", folder / "compiling", "threads")
        small, _ = job(folder / "small.zarr", folder / "small", "threads")
        regime = write(store := folder / "days.zarr", n_days, SIDE)
        threads, on_threads = job(store, folder / "threads", "threads")
        dask, on_dask = job(store, folder / "dask", "dask")
        usual = run_code(IN_MEMORY, store, folder / "usual.npy")
        runs = {
            "`nanscale analyze`, threads": (threads, on_threads),
            "`nanscale analyze`, Dask": (dask, on_dask),
            "xarray, PCA and K-means in memory": (usual, np.load(folder / "usual.npy")),
        }
    rows = [
        {
            "method": title,
            "time": f"{run.seconds:.0f} s",
            "peak memory": "not measured" if run is dask else f"{run.peak / 1e6:,.0f} MB",
            "adjusted Rand index": f"{adjusted_rand_score(regime, labels):.3f}",
        }
        for title, (run, labels) in runs.items()
    ]
    note = (
        f"{n_days:,} daily maps of {SIDE**2:,} float32 cells, with a seasonal cycle and 10% gaps, "
        f"`--memory {MEMORY_BYTES // 10**6}MB`. A job on 800 maps of 100 cells peaks at "
        f"{small.peak / 1e6:.0f} MB. nanscale's time includes the stability, the profiles and the "
        f"report, and scikit-learn gives only labels; {machine()}."
    )
    if n_days == N_DAYS:
        publish("regimes", rows, note)
    else:
        print(*rows, note, sep="\n")
    if not np.array_equal(on_threads, on_dask):
        sys.exit("The labels differ between threads and Dask.")
    if adjusted_rand_score(regime, on_threads) < 0.95:
        sys.exit("The regimes were not found.")
    if threads.peak - small.peak > MEMORY_BYTES:
        sys.exit("The job does not stay within `--memory`.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else N_DAYS)
