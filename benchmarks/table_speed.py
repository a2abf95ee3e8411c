"""The time from a CSV or Parquet file to numbers, beside Arrow's own readers."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import nanscale as ns
from benchmarks.tables import figure, machine, publish, seconds
from nanscale.engines.machine import n_cores
from nanscale.engines.run import Run
from nanscale.io.data import open_table, request_for, to_numpy

N_ROWS, N_COLUMNS, N_GROUPS = 1_000_000, 20, 500


def write(folder):
    """A tenth of the cells are gaps."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N_COLUMNS, N_ROWS)).round(5)
    values[rng.random(values.shape) < 0.1] = np.nan
    table = pa.table({f"x{at}": pa.array(v, from_pandas=True) for at, v in enumerate(values)})
    pyarrow.csv.write_csv(table, folder / "t.csv")
    pq.write_table(table, folder / "t.parquet", row_group_size=N_ROWS // N_GROUPS)
    return values.T


def contenders(path, peer):
    return {
        "Arrow": lambda: peer(path),
        "open": lambda: ns.open(path).to_numpy(),
        "analyze": lambda: to_numpy(open_table(path, request_for(mixed=True), Run())),
    }


PEERS = {
    "t.csv": ("CSV", pyarrow.csv.read_csv),
    "t.parquet": (f"Parquet in {N_GROUPS} row groups", pq.read_table),
}

if __name__ == "__main__":
    warnings.simplefilter("error", ns.Notice)
    pa.set_cpu_count(n_cores())
    rows = []
    with tempfile.TemporaryDirectory() as name:
        expected = write(Path(name))
        for file, (title, peer) in PEERS.items():
            works = contenders(Path(name) / file, peer)
            for way in ("open", "analyze"):
                np.testing.assert_array_equal(works[way](), expected)
            took = seconds(works, repeats=7)
            rows.append({"file": title, "peer": f"`{peer.__name__}`"})
            rows[-1]["its time"] = f"{took['Arrow']:.2f} s"
            for way, heading in [("open", "`open`"), ("analyze", "as `analyze` reads it")]:
                rows[-1][heading] = f"{took[way]:.2f} s ({figure(took[way] / took['Arrow'])})"
    note = f"{N_ROWS:,} × {N_COLUMNS} fractions with 10% gaps, medians of 7 runs; {machine()}."
    publish("table-speed", rows, note)
