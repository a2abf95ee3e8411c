"""The time and peak memory of `nanscale convert` on a CSV file, and on ten times that file."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import machine, publish

PIECE_ROWS = 20_000
MEMORY, MEMORY_BYTES = "256MB", 256e6
MOST_TIME_RATIO = 12


def write_csv(path, n_rows):
    """A text column, 15 of fractions and one of whole numbers, with a tenth of the cells blank."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(PIECE_ROWS, 15)).round(5)).add_prefix("x")
    frame["count"] = pd.array(rng.poisson(40, PIECE_ROWS), "Int64")
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    frame.insert(0, "site", [f"site {number}" for number in rng.integers(999, size=PIECE_ROWS)])
    header, piece = frame.to_csv(index=False).split("\n", 1)
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(piece for _ in range(n_rows // PIECE_ROWS))


def convert(path):
    """The seconds, and the peak resident bytes."""
    command = ["convert", path, "-o", path.with_suffix(".zarr"), "--overwrite", "--memory", MEMORY]
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "nanscale", *command], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss * 1024


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the smaller file")
    parser.add_argument("--print-only", action="store_true", help="leave the docs as they are")
    options = parser.parse_args()
    rows, measured = [], []
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder) / "rows.csv", PIECE_ROWS)
        convert(path)  # The kernels are compiled now.
        for n_rows in (options.rows, 10 * options.rows):
            write_csv(path, n_rows)
            took, peak = convert(path)
            measured.append((took, peak))
            size = path.stat().st_size / 1e6
            rows.append(
                {
                    "rows × columns": f"{n_rows:,} × 17",
                    "file": f"{size:,.0f} MB",
                    "time": f"{took:.1f} s",
                    "speed": f"{size / took:.0f} MB/s",
                    "peak resident memory": f"{peak / 1e6:.0f} MB",
                }
            )
    ratio, growth = measured[1][0] / measured[0][0], measured[1][1] - measured[0][1]
    note = (
        f"Ten times the file takes {ratio:.1f} times as long, and {growth / 1e6:+.0f} MB of "
        f"memory. `nanscale convert --memory {MEMORY}`, start-up included; {machine()}."
    )
    if options.print_only:
        print(pd.DataFrame(rows).to_string(index=False), note, sep="\n")
    else:
        publish("reading", rows, note)
    if ratio > MOST_TIME_RATIO or growth > MEMORY_BYTES:
        sys.exit("Reading does not scale as it should.")
