"""A long query on PostgreSQL, and a long log by customer, each within `--memory`.

With SHARE=0.1, each has a tenth of its rows, and the docs are left as they are.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from adbc_driver_postgresql import dbapi
from sklearn.metrics import adjusted_rand_score

from benchmarks.processes import run_analyze
from benchmarks.tables import machine, publish, run_parts
from tests import servers

SHARE = float(os.environ.get("SHARE", 1))
K, FEW_ROWS, BATCH_ROWS = 4, 20_000, 500_000
CHANNELS = pa.array(["shop", "web", "phone", "app"])


def customers(start, n_rows):
    """Twelve numbers with gaps, and a category. Row i is in group i % K."""
    rng, ids = np.random.default_rng(start), np.arange(start, start + n_rows)
    centers = np.random.default_rng(0).normal(0, 3, (12, K))
    numbers = {
        f"x{at}": pa.array(rng.normal(center[ids % K]), mask=rng.random(n_rows) < 0.05)
        for at, center in enumerate(centers)
    }
    return pa.table({"id": ids, **numbers, "channel": CHANNELS.take(ids % K)})


def events(start, n_rows, n_customers):
    """Purchases in no order. Customer i is in group i % K, of which one purchase says little."""
    rng = np.random.default_rng(start)
    group = rng.choice(K, n_rows, p=[0.2, 0.2, 0.3, 0.3])
    who = K * rng.integers(n_customers // K, size=n_rows) + group
    amount = rng.lognormal(np.array([3.0, 3.6, 3.0, 3.6])[group], 0.6).round(2)
    is_usual = rng.random(n_rows) < 0.25  # Else any channel.
    return pa.table(
        {
            "customer": who,
            "amount": pa.array(amount, mask=rng.random(n_rows) < 0.05),
            "items": 1 + rng.poisson(np.array([1.0, 1.0, 2.0, 2.0])[group]),
            "channel": CHANNELS.take(np.where(is_usual, group, rng.integers(4, size=n_rows))),
        }
    )


def write(file, make, n_rows, *arguments):
    with pq.ParquetWriter(file, make(0, 1, *arguments).schema) as writer:
        for start in range(0, n_rows, BATCH_ROWS):
            writer.write_table(make(start, min(BATCH_ROWS, n_rows - start), *arguments), 2**17)
    return file


def column(result, name):
    return pq.read_table(result / "labels.parquet", columns=[name])[name].to_numpy()


def line(run, small):
    return {
        "time": f"{run.seconds:.0f} s",
        "peak memory": f"{run.peak / 1e6:.0f} MB",
        f"above a job on {FEW_ROWS:,} rows": f"{(run.peak - small.peak) / 1e6:.0f} MB",
    }


def finish(name, rows, note, faults):
    if SHARE == 1:
        publish(name, rows, f"{note} {machine()}, threads.")
    else:
        print(*rows, note, sep="\n")
    if failed := [fault for fault, has_happened in faults.items() if has_happened]:
        sys.exit(" ".join(failed))


def postgresql():
    n_rows, memory = int(5_000_000 * SHARE), 500 * 10**6
    options = ("--ids=id", f"--k={K}", f"--memory={memory}")
    with tempfile.TemporaryDirectory() as name, servers.postgresql() as url:
        folder = Path(name)
        file = write(folder / "rows.parquet", customers, n_rows)
        with dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
            stored = pq.ParquetFile(file)
            batches = pa.RecordBatchReader.from_batches(stored.schema_arrow, stored.iter_batches())
            cursor.adbc_ingest("customers", batches)
            cursor.execute("ALTER TABLE customers ADD PRIMARY KEY (id)")
            query, both = (
                "--query=SELECT * FROM customers ORDER BY id",
                (*options, f"--labels-to={url}"),
            )
            for _ in range(2):  # The first compiles the kernels.
                small = run_analyze(url, f"{query} LIMIT {FEW_ROWS}", *both)
            from_query = run_analyze(url, query, *both, output=folder / "query")
            cursor.execute("SELECT cluster FROM labels ORDER BY id")
            labels = cursor.fetch_arrow_table()["cluster"].to_numpy()
        from_file = run_analyze(file, *options, output=folder / "file")
        n_other = int((labels != column(folder / "file", "cluster")).sum())
    rows = [
        {"input": "PostgreSQL, with the labels written back"} | line(from_query, small),
        {"input": "the same rows as Parquet"} | line(from_file, small),
    ]
    note = (
        f"{n_rows:,} rows of an id, 12 numbers and a category, with `--k {K} --memory 500MB`. "
        f"Labels that differ between the two: {n_other:,}. The server shares the machine:"
    )
    faults = {
        "The labels differ.": n_other,
        "It exceeds `memory`.": from_query.peak - small.peak > memory,
    }
    finish("database", rows, note, faults)


def log():
    n_rows, n_customers, memory = int(50_000_000 * SHARE), int(1_000_000 * SHARE), 2 * 10**9
    options = ("--by=customer", f"--memory={memory}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        few = write(folder / "few.parquet", events, FEW_ROWS, FEW_ROWS // 50)
        for _ in range(2):  # The first compiles the kernels.
            small = run_analyze(few, *options)
        file = write(folder / "log.parquet", events, n_rows, n_customers)
        run = run_analyze(file, *options, output=(result := folder / "result"))
        agreement = adjusted_rand_score(column(result, "customer") % K, column(result, "cluster"))
    found = {
        "events": f"{n_rows:,}",
        "customers": f"{run.summary['n_rows']:,}",
        "K": run.summary["k"],
    }
    found |= {"ARI": f"{agreement:.3f}", "grouping": f"{run.summary['timings']['open']:.0f} s"}
    note = (
        f"A Parquet file of two numbers and a category, in no order, with {K} planted groups. "
        "`--by customer --memory 2GB`, with K chosen;"
    )
    faults = {
        "The groups are lost.": agreement <= 0.9,
        "It exceeds `memory`.": run.peak - small.peak > memory,
    }
    finish("entities", [found | line(run, small)], note, faults)


if __name__ == "__main__":
    run_parts(postgresql, log)
