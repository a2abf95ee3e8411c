"""A pass of the kernel beside the machine's rate of multiply-adds and its memory bandwidth."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.tables import SHAPES, machine, publish, seconds
from nanscale.datasets import add_gaps, blobs
from nanscale.engines.machine import n_cores
from nanscale.kernels.assign import assign, assign_and_accumulate
from nanscale.kernels.distances import SQUARED_EUCLIDEAN

_SIDE = 3072


def on_all_cores(work, rows):
    with ThreadPoolExecutor(n_cores()) as pool:
        list(pool.map(work, np.array_split(rows, 32)))


def compare(n_rows, n_features, k):
    made = blobs(n_rows, n_features, k, center_norm=3, random_state=0)
    rows = add_gaps(made.data, 0.1, random_state=1).to_numpy()
    square = np.ones((_SIDE, _SIDE), np.float32)
    works = {
        "pass": lambda part: assign_and_accumulate(part, None, made.centers, SQUARED_EUCLIDEAN),
        "search": lambda part: assign(part, made.centers, SQUARED_EUCLIDEAN),
        "read": lambda part: part.view(np.int32).max(),
    }
    contenders = {name: partial(on_all_cores, work, rows) for name, work in works.items()}
    took = seconds(contenders | {"product": lambda: square @ square}, repeats=7)
    peak, products = _SIDE**3 / took["product"], rows.size * k
    bandwidth = rows.nbytes / took["read"]
    return {
        "data, K": f"{n_rows:,} × {n_features}, {k}",
        "pass": f"{1000 * took['pass']:.0f} ms",
        "of which search": f"{took['search'] / took['pass']:.0%}",
        "multiply-add rate": f"{products / took['pass'] / peak:.0%} of {peak / 1e9:.0f} G/s",
        "bandwidth": f"{took['read'] / took['pass']:.0%} of {bandwidth / 1e9:.0f} GB/s",
    }


if __name__ == "__main__":
    publish("kernel", [compare(*shape) for shape in SHAPES], f"{machine()}.")
