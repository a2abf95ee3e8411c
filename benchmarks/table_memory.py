"""The peak memory of `analyze` on tables of four times `memory`."""

import multiprocessing
import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.tables import machine, publish

MEMORY_BYTES = 100 * 10**6
N_ROWS, FEW_ROWS, PARTITION_ROWS, N_NUMBERS, K = 4_000_000, 20_000, 50_000, 12, 4


def partition(start, n_rows):
    """Numbers with gaps, a category and a text. Row i is in group i % K."""
    rng, rows = np.random.default_rng(start), np.arange(start, start + n_rows)
    centers = np.random.default_rng(0).normal(0, 10, (K, N_NUMBERS))
    values = centers[rows % K] + rng.normal(size=(n_rows, N_NUMBERS))
    values[rng.random(values.shape) < 0.05] = np.nan
    frame = pd.DataFrame(values).add_prefix("x")
    frame["town"] = np.array(["Oulu", "Graz", "Bern", "Lyon"])[rows % K]
    frame["comment"] = "what the customer said on visit " + pd.Series(rows).astype(str)
    return frame


def dask_frame(folder, n_rows):
    import dask.dataframe

    step = min(PARTITION_ROWS, n_rows)
    return dask.dataframe.from_map(partition, range(0, n_rows, step), n_rows=step)


def write_parquet(folder, n_rows):
    table = pa.concat_tables(
        pa.table(partition(start, min(PARTITION_ROWS, n_rows)))
        for start in range(0, n_rows, PARTITION_ROWS)
    )
    pq.write_table(table, folder / f"{n_rows}.parquet", row_group_size=n_rows)


def parquet_file(folder, n_rows):
    return folder / f"{n_rows}.parquet"


def peak_of_job(source_of, folder, n_rows):
    """In resident bytes, with the result saved. Its labels must be the planted groups."""
    import nanscale as ns
    from nanscale.engines.allocators import allocators_tuned_for

    warnings.simplefilter("ignore", ns.Notice)
    with (
        allocators_tuned_for(MEMORY_BYTES),  # As a command does. None takes a Dask DataFrame.
        ns.engine("threads", memory=MEMORY_BYTES),
        tempfile.TemporaryDirectory() as out,
    ):
        ns.analyze(source_of(folder, n_rows), k=K).save(Path(out) / "result")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        labels = np.asarray(ns.load(Path(out) / "result").labels).reshape(-1, K)
    assert len({*labels[0]}) == K
    assert (labels == labels[0]).mean() > 0.999
    return peak


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


SOURCES = {
    f"a Dask DataFrame, {PARTITION_ROWS:,} rows in a partition": dask_frame,
    "a Parquet file of one row group": parquet_file,
}

if __name__ == "__main__":
    rows, excesses = [], []
    with tempfile.TemporaryDirectory() as name:
        for n_rows in (FEW_ROWS, N_ROWS):
            in_new_process(write_parquet, Path(name), n_rows)
        in_new_process(peak_of_job, parquet_file, Path(name), FEW_ROWS)  # It compiles the kernels.
        for title, source_of in SOURCES.items():
            small, large = (
                in_new_process(peak_of_job, source_of, Path(name), n) for n in (FEW_ROWS, N_ROWS)
            )
            excesses.append(large - small)
            rows.append({"input": title, "peak memory": f"{large / 1e6:.0f} MB"})
            rows[-1][f"above a job on {FEW_ROWS:,} rows"] = f"{(large - small) / 1e6:.0f} MB"
    note = (
        f"{N_ROWS:,} rows of {N_NUMBERS} numbers, a category and a text: "
        f"{N_ROWS * (N_NUMBERS + 1) * 8 / 1e6:.0f} MB of features. `k={K}` and "
        f'`memory="{MEMORY_BYTES // 10**6}MB"`, with the result saved; {machine()}, threads.'
    )
    publish("table-memory", rows, note)
    if max(excesses) > MEMORY_BYTES:
        sys.exit("A table does not stay within `memory`.")
