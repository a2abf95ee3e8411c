"""The peak resident memory of `nanscale cluster` on a store four times the budget."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nanscale as ns
from benchmarks.tables import machine, publish

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store, output = Path(folder) / "rows.zarr", Path(folder) / "result"
        blobs = ns.datasets.blobs(2**25, 32, 10, center_norm=20, random_state=0)
        ns.datasets.add_gaps(blobs.data, 0.1, random_state=1).to_zarr(store)
        command = [sys.executable, "-m", "nanscale", "cluster", store, "-o", output]
        began = time.perf_counter()
        child = subprocess.Popen(
            [*command, "--k", "10", "--memory", "1GB"], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        took = time.perf_counter() - began
        assert status == 0
        summary = json.loads((output / "summary.json").read_text())
    row = {
        "rows × features": f"{summary['n_rows']:,} × 32 (4.3 GB)",
        "`--memory`": "1GB",
        "peak resident memory": f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB",
        "passes": summary["n_passes"],
        "time": f"{took:.0f} s",
        "true clusters missed": ns.metrics.centroid_index(blobs.centers, summary["centers"]),
    }
    publish("memory", [row], f"{machine()}, threads.")
