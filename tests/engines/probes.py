"""Data for the engines' tests, and passes that report what happens on a worker."""

import gc
import os
import signal
import time
from collections import Counter
from functools import partial

import numpy as np
import psutil
import zarr

import nanscale as ns
from nanscale.engines.blocks import Block, Mapped
from nanscale.engines.run import Run
from nanscale.engines.shares import Share
from nanscale.io.data import table_of

N_ROWS, N_BLOCKS = 300_000, 5
ADDITIONS = []  # Of `Bracketed`, in this process.


def rows_with_gaps():
    """Four clusters that overlap, so that a change in rounding would move some label."""
    rng = np.random.default_rng(0)
    centers = 4.0 * np.vstack([np.zeros(3), np.eye(3)])
    rows = (centers[rng.integers(4, size=N_ROWS)] + rng.normal(size=(N_ROWS, 3))).astype("f4")
    rows[rng.random(rows.shape) < 0.1] = np.nan
    return rows


def store(path, rows, chunks=(N_ROWS // N_BLOCKS, 3)):
    zarr.create_array(path, data=rows, chunks=chunks)
    return path


def source_of(data):
    return table_of(ns.open(data)).source


def logging_reads(source, log):
    """The source, with a line in the file `log` for each block that anyone reads."""
    return Mapped(source, partial(_log_read, log), source.n_features)


def _log_read(log, block):
    with log.open("a") as file:
        file.write(f"{block.rows.start} {os.getpid()}\n")
    return block.values


def reads_in(log):
    """How often each block was read, and the processes that read."""
    starts, readers = np.loadtxt(log, int, ndmin=2).T.tolist()
    return list(Counter(starts).values()), set(readers)


class Bracketed(str):
    """A partial result that records the order of its additions."""

    def __add__(self, other):
        ADDITIONS.append(1)
        return Bracketed(f"({self} {other})")


def bracketed(block):
    return Bracketed(block.rows.start * N_BLOCKS // N_ROWS)


def count_visits(block):
    visits = block.hints.take("visits")
    visits = np.zeros(len(block), np.int8) if visits is None else visits
    visits += 1
    block.hints.keep("visits", visits)
    return [int(visits[0])]


def die_once(marker, work, block):
    """Do the work, and at the last block but one be killed, as by the kernel or a spot market."""
    result = work(block)
    if block.rows.start == N_ROWS // N_BLOCKS * (N_BLOCKS - 2) and not marker.exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return result


def n_blocks_held(engine):
    """In the memory of all the workers' processes."""
    futures = [engine.start(worker, _blocks_held_here) for worker in engine.workers()]
    return sum(dict(found for _, found in engine.finish(futures)).values())


def _blocks_held_here():
    shares = [each for each in gc.get_objects() if type(each) is Share]
    return os.getpid(), sum(isinstance(item, Block) for share in shares for item in share._items)


def resident_bytes(block):
    return [(os.getpid(), psutil.Process().memory_info().rss)]


def process_id(block):
    return [os.getpid()]


def where_it_runs(data):
    """The name of the engine that takes this data, and the processes that work."""
    with Run().passes(source_of(data), "probing") as passes:
        return passes.engine.name, set(passes.reduce(process_id))


def descendants():
    """Living processes below this one, but for the one that multiprocessing keeps to the end."""
    found = set()
    for process in psutil.Process().children(recursive=True):
        try:
            if is_alive(process) and "resource_tracker" not in " ".join(process.cmdline()):
                found.add(process)
        except psutil.NoSuchProcess:
            continue
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(condition):
    """For what a cluster does in the background. The limit only keeps a failure from hanging."""
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False
