"""The peak resident memory of a learning machine on two million stored rows, under 1 GB."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
import zarr
from sklearn.metrics import r2_score

import nanscale as ns
from benchmarks.tables import machine, publish

N_ROWS, N_FEATURES, N_REFERENCES = 2_000_000, 32, 200


def write(folder):
    blobs = ns.datasets.blobs(N_ROWS, N_FEATURES, 10, random_state=0)
    complete = blobs.data.to_zarr(folder / "complete.zarr")
    values = dask.array.from_zarr(folder / "complete.zarr", "values")
    (np.sin(values[:, 0] / 2) + values[:, 1:].mean(axis=1)).to_zarr(folder / "y.zarr")
    ns.datasets.add_gaps(complete, 0.1, random_state=1).to_zarr(folder / "rows.zarr")
    few = zarr.open_array(folder / "rows.zarr" / "values")[:100]
    ns.mlm.MLMRegressor(5).fit(few, np.arange(100)).predict(few)  # Compiles the kernels.


def train(folder):
    data, y = ns.open(folder / "rows.zarr"), zarr.open_array(folder / "y.zarr")
    with ns.engine("threads", memory="1GB"):
        began = time.perf_counter()
        model = ns.mlm.MLMRegressor(N_REFERENCES).fit(data, y)
        trained = time.perf_counter()
        predictions = np.asarray(model.predict(data))
    found = {
        "passes": model.n_passes_,
        "training": f"{trained - began:.0f} s",
        "prediction": f"{time.perf_counter() - trained:.0f} s",
        "R²": f"{r2_score(y[:], predictions):.3f}",
    }
    (folder / "found.json").write_text(json.dumps(found))


def peak_bytes(step, folder):
    """Of a step in a process of its own, whose peak would otherwise begin at this one's."""
    child = subprocess.Popen([sys.executable, "-m", __spec__.name, step.__name__, folder])
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_maxrss * 1024


if __name__ == "__main__" and sys.argv[1:]:
    {"write": write, "train": train}[sys.argv[1]](Path(sys.argv[2]))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        peak_bytes(write, folder)
        row = {
            "rows × features": f"{N_ROWS:,} × {N_FEATURES}, 10% NaN",
            "references": N_REFERENCES,
            "`memory`": "1GB",
            "peak resident memory": f"{peak_bytes(train, folder) / 1e9:.2f} GB",
        } | json.loads(Path(folder, "found.json").read_text())
    publish("mlm memory", [row], f"{machine()}, threads.")
