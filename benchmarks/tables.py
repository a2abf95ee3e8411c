"""Put a benchmark's table into its place in the docs, and time work."""

import platform
import re
import statistics
import sys
import time
from pathlib import Path

import pandas as pd

from nanscale.engines.machine import n_cores

DOCS = Path(__file__).parents[1] / "docs"
SHAPES = [(4_000_000, 8, 10), (2_000_000, 32, 32), (500_000, 128, 100)]  # Rows, features, K.


def publish(name, rows, note=""):
    """Replace what stands between `<!-- name -->` and `<!-- end -->`, on whichever page."""
    frame = pd.DataFrame(rows).fillna("")
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    cells = [[str(cell).replace("|", r"\|") for cell in line] for line in lines]
    text = "\n".join("| " + " | ".join(line) + " |" for line in cells) + (
        f"\n\n{note}" if note else ""
    )
    print(f"\n{text}\n", flush=True)
    fill(name, f"\n{text}\n")


def fill(name, text):
    """Put text into a slot as it is, so that the slot may also be part of a sentence."""
    slot = re.compile(rf"(<!-- {re.escape(name)} -->).*?(<!-- end -->)", re.DOTALL)
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    [page] = [page for page in pages if slot.search(page.read_text())]
    page.write_text(slot.sub(lambda match: f"{match[1]}{text}{match[2]}", page.read_text()))


def machine():
    """The hardware, for a table's note."""
    import llvmlite.binding as llvm

    vectors = "AVX-512" if llvm.get_host_cpu_features().get("avx512f") else "no AVX-512"
    return f"{n_cores()} cores, {platform.machine()} ({llvm.get_host_cpu_name()}, {vectors})"


def seconds(contenders, repeats=3):
    """The median time of each. They take turns, so that a slow spell of the machine hits all."""
    times = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, work in contenders.items():
            began = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(found) for name, found in times.items()}


def figure(value, unit="×"):
    """A ratio or a time, to two or three digits."""
    return f"{value:.1f}{unit}" if value >= 3.5 else f"{value:.2f}{unit}"


def speed_row(work, peer, their_seconds, our_seconds):
    """A line of a table that compares two times."""
    return {
        "work": work,
        "peer": peer,
        "its time": f"{their_seconds:.2f} s",
        "nanscale": f"{our_seconds:.2f} s",
        "speed-up": figure(their_seconds / our_seconds),
    }


def run_parts(*parts):
    """Those that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
