"""Whole runs of `nanscale cluster`, each in a process of its own: time, passes and peak memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import nanscale as ns
from benchmarks.tables import figure, machine, publish, run_parts
from nanscale.data.data import table_of
from nanscale.datasets import add_gaps, blobs
from tests import public_data


def run_job(source, *options, **environment):
    """The summary, the seconds, and the peak resident bytes."""
    with tempfile.TemporaryDirectory() as folder:
        output, peak = Path(folder) / "result", Path(folder) / "peak"
        # A child's `ru_maxrss` begins at its parent's size, so the child reports its own peak.
        code = (
            "import sys; from nanscale.cli import program; to = sys.argv.pop(1); "
            "assert not program(); open(to, 'w').write(open('/proc/self/status').read())"
        )
        command = [sys.executable, "-c", code, peak, "cluster", source, "-o", output, *options]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        took = time.perf_counter() - began
        kibibytes = int(peak.read_text().split("VmHWM:")[1].split()[0])
        return json.loads((output / "summary.json").read_text()), took, kibibytes * 1024


def measured(sets, options, repeats):
    """Each set's median time, and its line of a table. The sets take turns."""
    with tempfile.TemporaryDirectory() as folder:
        stores = [Path(folder) / f"{at}.zarr" for at in range(len(sets))]
        for (data, _), store in zip(sets, stores, strict=True):
            data.to_zarr(store)
        turns = [[run_job(store, *options) for store in stores] for _ in range(repeats)]
    for (data, centers), runs in zip(sets, zip(*turns, strict=True), strict=True):
        summary, took, _ = sorted(runs, key=lambda run: run[1])[repeats // 2]
        n_rows, n_features = data.shape
        yield (
            took,
            {
                "data": f"{n_rows:,} × {n_features} ({n_rows * n_features * 4 / 1e9:.1f} GB)",
                "options": f"`{' '.join(options)}`",
                "time": f"{took:.0f} s",
                "of which ranking": f"{summary['timings']['rank']:.0f} s",
                "passes": summary["n_passes"],
                "peak memory": f"{max(peak for _, _, peak in runs) / 1e9:.2f} GB",
                "true clusters missed": ns.metrics.centroid_index(centers, summary["centers"]),
            },
        )


def tenfold():
    made = [blobs(n, 32, 10, center_norm=20, random_state=0) for n in (3_200_000, 32_000_000)]
    sets = [(add_gaps(one.data, 0.1, random_state=1), one.centers) for one in made]
    times, table = zip(*measured(sets, ["--memory", "1GB"], repeats=3), strict=True)
    growth = figure(times[1] / times[0])
    publish("tenfold", table, f"Ten times the rows take {growth} the time. {machine()}, threads.")


def gaps_in_every_other_row(block):
    luck = np.random.default_rng(block.rows.start).random(block.values.shape, np.float32)
    return np.where((luck < 0.1) & (block.positions % 2 == 0)[:, None], np.nan, block.values)


def largest():
    made = ns.datasets.spheres(16_334_970, 128, 10, random_state=0)
    data = ns.Data(table_of(made.data).mapped(gaps_in_every_other_row))
    [(_, row)] = measured([(data, made.centers)], ["--k", "10", "--memory", "2GB"], repeats=1)
    publish("largest", [row], f"{machine()}, threads.")


def penguins():
    file, first, later = public_data.FOLDER / "tables" / "penguins_raw.csv", [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            fresh = {"NUMBA_CACHE_DIR": cache, "MPLCONFIGDIR": cache}
            first.append(run_job(file, **fresh)[1])
            later.append(run_job(file, **fresh)[1])
    table = [
        {"run": title, "time": figure(statistics.median(times), " s")}
        for title, times in [("the first, which compiles", first), ("later ones", later)]
    ]
    publish("penguins", table, f"{machine()}.")


if __name__ == "__main__":
    run_parts(penguins, tenfold, largest)
