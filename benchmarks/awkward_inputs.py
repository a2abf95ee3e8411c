"""The memory and time of `analyze` on wide tables, long texts, many files and odd JSON.

Words on the command line choose the inputs whose titles have them. Nothing is published then.
"""

import gzip
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks.processes import run_analyze, run_code
from benchmarks.tables import figure, machine, publish

K, SPARE_MB, MAX_GROWTH, MAX_SECONDS_TO_REFUSE = 3, 150, 12, 5


def numbers(n_rows, n_columns=4):
    """Row i is in group i % K, as in all these inputs."""
    rng = np.random.default_rng(0)
    centers = 6 * rng.permuted(np.tile(np.arange(K)[:, None], n_columns), axis=0)
    return centers[np.arange(n_rows) % K] + rng.normal(size=(n_rows, n_columns))


def small(path):
    pd.DataFrame(numbers(1000)).add_prefix("x").to_parquet(path)


def categories(path, n_columns=150, n_levels=50):
    rng, shape = np.random.default_rng(0), (5000, n_columns)
    own = rng.integers(n_levels, size=(K, n_columns))[np.arange(5000) % K]
    codes = np.where(rng.random(shape) < 0.5, own, rng.integers(n_levels, size=shape))
    pd.DataFrame(np.char.add("v", codes.astype(str))).add_prefix("c").to_parquet(path)


def wide(path, n_columns=10_000):
    with path.open("wb") as stream:
        np.save(stream, numbers(2000, n_columns))


def notes(path, length=20_000, is_csv=False):
    letters = np.random.default_rng(0).integers(97, 123, 10**6, np.uint8)
    letters[::7] = ord(" ")
    text, frame = letters.tobytes().decode(), pd.DataFrame(numbers(30_000)).add_prefix("x")
    cells = (text[29 * row : 29 * row + length] for row in range(len(frame)))
    if not is_csv:
        frame.assign(note=list(cells)).to_parquet(path)
        return
    with path.open("w") as stream:  # pandas would take ten times as long.
        lines = zip(frame.to_csv(index=False).splitlines(), ["note", *cells], strict=True)
        stream.writelines(f"{line},{cell}\n" for line, cell in lines)


def parts(path, n_files=2000):
    path.mkdir()
    frame, step = pd.DataFrame(numbers(50_000)).add_prefix("x"), 50_000 // n_files
    for start in range(0, len(frame), step):
        frame[start : start + step].to_parquet(path / f"{start:06}.parquet", index=False)


def own_keys(path):
    records = ({"x": row % K, "y": 0.5, "of": {f"id{row}": row}} for row in range(30_000))
    path.write_text("\n".join(map(json.dumps, records)))


def packed(path):
    path.write_bytes(gzip.compress(b'[{"a": "') + gzip.compress(b"x" * 10**7) * 1000)


def too_wide(path):
    with path.open("wb") as stream:
        np.save(stream, np.zeros((20, 500_000), np.float32))


# For each input: what writes it, `memory` in MB, and the arguments that give a tenth of it.
ANALYSED = {
    "5,000 rows of 150 categories with 50 levels": (
        categories,
        200,
        {"columns": {"n_columns": 15}, "levels": {"n_levels": 5}},
    ),
    "2,000 rows of 10,000 numbers": (wide, 500, {"columns": {"n_columns": 1000}}),
    "30,000 notes of 20 kB, as CSV": (partial(notes, is_csv=True), 200, {"text": {"length": 2000}}),
    "30,000 notes of 20 kB, as Parquet": (notes, 200, {}),
    "50,000 rows in 2,000 files": (parts, 200, {"files": {"n_files": 200}}),
}
REFUSED = {
    "JSON Lines with a nested key for each record": (own_keys, K),
    "10 MB of JSON that unpack to 10 GB": (packed, K),
    "20 rows of 500,000 columns": (too_wide, K),
    "`--k 100000`": (small, 100_000),
}


def analysed(write, memory, **arguments):
    with tempfile.TemporaryDirectory() as name:
        write(source := Path(name) / "rows", **arguments)
        output = Path(name) / "result"
        run = run_analyze(source, "--k", str(K), "--memory", f"{memory}MB", output=output)
        labels = np.asarray(ns.load(output).labels)
    assert adjusted_rand_score(np.arange(len(labels)) % K, labels) > 0.9
    return run


def refused(write, k):
    with tempfile.TemporaryDirectory() as name:
        write(source := Path(name) / "rows")
        options = ["-o", f"{name}/result", "--k", str(k), "--memory", "500MB"]
        code = "from nanscale.cli import program; assert program() == 2"
        return run_code(code, "analyze", source, *options)


def row_of(title, memory, run, base):
    row = {"input": title, "`memory`": f"{memory} MB", "time": figure(run.seconds, " s")}
    return row | {"above a small job": f"{(run.peak - base.peak) / 1e6:.0f} MB"}


def is_chosen(title):
    return not sys.argv[1:] or any(word in title for word in sys.argv[1:])


if __name__ == "__main__":
    analysed(small, 200)  # It compiles the kernels.
    base, rows, missed = analysed(small, 200), [], []
    for title in filter(is_chosen, ANALYSED):
        write, memory, tenths = ANALYSED[title]
        run = analysed(write, memory)
        growth = {of: run.seconds / analysed(write, memory, **tenths[of]).seconds for of in tenths}
        said = ", ".join(f"{figure(ratio)} ({of})" for of, ratio in growth.items())
        rows.append(row_of(title, memory, run, base) | {"time against a tenth": said})
        is_over = run.peak - base.peak > (memory + SPARE_MB) * 1e6
        missed += [title] * (is_over or max(growth.values(), default=0) > MAX_GROWTH)
        print(rows[-1], flush=True)
    for title in filter(is_chosen, REFUSED):
        run = refused(*REFUSED[title])
        rows.append(row_of(f"{title}: refused", 500, run, base))
        missed += [title] * (run.seconds > MAX_SECONDS_TO_REFUSE)
        print(rows[-1], flush=True)
    if not sys.argv[1:]:
        note = f"`--k {K}`, start-up included. A small job peaks at {base.peak / 1e6:.0f} MB"
        publish("awkward-inputs", rows, f"{note}; {machine()}, threads.")
    sys.exit(f"Past their bounds: {'; '.join(missed)}" if missed else 0)
