"""Twenty K-means iterations from Parquet: nanscale on Dask beside Spark MLlib in local mode.

It needs Java 17 or later. `python -m benchmarks.spark 200000` tries fewer rows, and publishes
nothing.
"""

import contextlib
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyspark
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

import nanscale as ns
from benchmarks.tables import machine, publish, seconds, speed_row
from nanscale.engines.machine import n_cores
from tests.loopback import stay_on_loopback

N_ROWS, N_FEATURES, K, N_ITER, N_FILES = 8_000_000, 32, 32, 20, 16
MEMORY_GB = 8  # For each contender. Both can keep all rows in it.


def write(folder, n_rows, share_of_gaps):
    rows = ns.datasets.blobs(n_rows, N_FEATURES, K, center_norm=3, random_state=0).data
    rows = ns.datasets.add_gaps(rows, share_of_gaps, random_state=1).to_numpy()
    folder.mkdir()
    for at, part in enumerate(np.array_split(rows, N_FILES)):
        frame = pd.DataFrame(part).add_prefix("x")
        frame.to_parquet(folder / f"{at:02}.parquet", use_dictionary=False)
    return folder


@contextlib.contextmanager
def local_spark(folder):
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {
        "spark.master": f"local[{n_cores()}]",
        "spark.driver.memory": f"{MEMORY_GB}g",
        "spark.local.dir": str(folder),
        "spark.log.level": "ERROR",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    with SparkSession.builder.config(map=settings).getOrCreate() as session:
        yield session


def with_spark(session, folder, n_iter):
    """Return the centres after so many iterations, from random rows that the seed fixes.

    The solver is the default one. "block" is no faster here, also with OpenBLAS.
    """
    frame = session.read.parquet(str(folder))
    vectors = VectorAssembler(inputCols=frame.columns, outputCol="features").transform(frame)
    options = {"initMode": "random", "seed": 0, "maxIter": n_iter, "tol": 0}
    model = KMeans(k=K, **options).fit(vectors.select("features"))
    assert model.summary.numIter == n_iter
    return np.array(model.clusterCenters())


def with_nanscale(folder, start):
    model = ns.KMeans(K, init=start, max_iter=N_ITER, tol=0).fit(ns.open(folder))
    assert model.n_iter_ == N_ITER
    return model


def main(n_rows):
    with tempfile.TemporaryDirectory() as name:
        stay_on_loopback(folder := Path(name))
        complete, with_gaps = write(folder / "all", n_rows, 0), write(folder / "gaps", n_rows, 0.1)
        with local_spark(folder) as session:
            # Spark takes no start, so nanscale gets Spark's. This also warms the JVM up.
            start, found = with_spark(session, complete, 0), []
            fit = {"theirs": lambda: found.append(with_spark(session, complete, N_ITER))}
            took = seconds(fit, repeats=1)
        with ns.engine("dask", workers=n_cores(), memory=f"{MEMORY_GB}GiB"):
            model = with_nanscale(complete, start)  # This also loads the kernels.
            took |= seconds({"ours": partial(with_nanscale, with_gaps, start)})
            objective, model.cluster_centers_ = model.inertia_, found[0]
            apart = abs(-model.score(ns.open(complete)) / objective - 1)
    assert apart < 1e-4, apart
    title = f"{n_rows:,} × {N_FEATURES}, K = {K}, {N_ITER} iterations"
    row = speed_row(title, "Spark MLlib", *took.values()) | {"objectives differ by": f"{apart:.0e}"}
    note = (
        "The times include reading the Parquet files, and not starting Spark or Dask. Spark's is "
        "of one run, and includes drawing the start that both use; "
        f"{machine()}; pyspark {pyspark.__version__}."
    )
    if n_rows == N_ROWS:
        publish("spark", [row], note)
    else:
        print(row, note, sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else N_ROWS)
