"""Where parsed rows wait: in memory while they are few, and else in a temporary store."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from nanscale.readers.location import Location
from nanscale.sources.field import Field
from nanscale.sources.layout import Region, plan_blocks
from nanscale.sources.spill import Scratch

IN_MEMORY_BYTES = 2**25  # Each of the parsed batches, the numbers and the text may take so much.

_NO_ROOM = "Give `scratch` (--scratch) a folder or URL that has room."


class Spool:
    """Sets of Arrow arrays, to be read in the order in which they came."""

    def __init__(self, new_scratch: Callable[[], Scratch]) -> None:
        self._new_scratch = new_scratch
        self._scratch: Scratch | None = None
        self._files: list[Location] = []
        self._waiting: list[pa.RecordBatch] = []
        self._n_bytes = 0

    def append(self, arrays: Mapping[str, Any]) -> None:
        lists = {name: _as_list(pa.array(array)) for name, array in arrays.items()}
        self._waiting.append(pa.record_batch(lists))
        self._n_bytes += self._waiting[-1].nbytes
        if self._n_bytes > IN_MEMORY_BYTES // (4 if self._files else 1):
            self._flush()

    def __iter__(self) -> Iterator[dict[str, pa.Array]]:
        for file in self._files:
            with file.open() as stream:
                yield from map(_as_arrays, pa.ipc.open_stream(stream))
        yield from map(_as_arrays, self._waiting)

    def _flush(self) -> None:
        self._scratch = self._scratch or self._new_scratch()
        file = Location(self._scratch.filesystem, f"{self._scratch.path}/{len(self._files)}")
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            file.reporting("cannot be written", _NO_ROOM),
            file.filesystem.open(file.path, "wb") as stream,
            pa.ipc.new_stream(stream, self._waiting[0].schema, options=options) as writer,
        ):
            for batch in self._waiting:
                writer.write_batch(batch)
        self._files.append(file)
        self._waiting, self._n_bytes = [], 0


def _as_list(array: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays([0, len(array)], array)


def _as_arrays(batch: pa.RecordBatch) -> dict[str, pa.Array]:
    return {name: batch[name].flatten() for name in batch.schema.names}


@dataclass(frozen=True)
class _Temporary:
    """A Zarr array that is removed when the last thing that could read it goes."""

    array: Any
    scratch: Scratch
    dtype = np.dtype(np.float64)
    ndim = 2

    def __getitem__(self, region: Region) -> np.ndarray:
        return self.array[region]


def keep_rows(
    batches: Iterable[np.ndarray], shape: tuple[int, int], new_scratch: Callable[[], Scratch]
) -> tuple[Field, Callable[[], str]]:
    """The batches as one array, with the same blocks wherever it lies, and its fingerprint."""
    if 8 * shape[0] * shape[1] <= IN_MEMORY_BYTES:
        return Field.of(np.concatenate([np.empty((0, shape[1])), *batches])), str
    import numcodecs
    import zarr

    scratch = new_scratch()
    store = Location(scratch.filesystem, f"{scratch.path}/rows.zarr")
    chunks = (plan_blocks(shape[:1], 8 * shape[1]).largest_block, shape[1])
    writing = partial(store.reporting, "cannot be written", _NO_ROOM)
    with writing():
        array = zarr.create_array(
            store.zarr_store(read_only=False),
            shape=shape,
            chunks=chunks,
            dtype=np.float64,
            fill_value=np.nan,
            compressors=numcodecs.Blosc("lz4"),
            zarr_format=2,
        )
    for number, chunk in enumerate(_regrouped(batches, chunks[0])):
        with writing():
            array[number * chunks[0] : number * chunks[0] + len(chunk)] = chunk
    return Field(_Temporary(array, scratch), (0, 1), shape, chunks), store.fingerprint


def _regrouped(batches: Iterable[np.ndarray], n_rows: int) -> Iterator[np.ndarray]:
    waiting: list[np.ndarray] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= n_rows:
            rows = np.concatenate(waiting)
            *whole, rest = np.split(rows, range(n_rows, len(rows) + 1, n_rows))
            yield from whole
            waiting = [rest]
    if sum(map(len, waiting)):
        yield np.concatenate(waiting)
