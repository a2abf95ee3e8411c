"""Write the files of a Zarr v2 array.

The format is a few JSON files and compressed chunks. Writing them here spares a job on a table the
import of zarr, and lets each thread encode its own chunks rather than wait for zarr's event loop.
"""

import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final

import numpy as np

from nanscale.engines.retries import retry
from nanscale.io.readers.location import Location

# Version 2 has consolidated metadata and text arrays as standard, so xarray opens it in silence.
ZARR_FORMAT: Final = 2
# LZ4 decodes more than twice as fast as zstd.
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1, "blocksize": 0}
_TEXT_FILTER = {"id": "vlen-utf8"}


@dataclass(frozen=True)
class StoredArray:
    """An array whose chunks lie in `folder`. The dtype `object` stands for text."""

    folder: Location
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.folder.path.rpartition("/")[2]

    def metadata(self) -> dict[str, Any]:
        """Return the content of its two JSON files, by their names."""
        array = {
            "shape": self.shape,
            "chunks": self.chunks,
            "dtype": self.dtype.str,
            "fill_value": "NaN" if self.dtype.kind == "f" else None,
            "order": "C",
            "filters": [_TEXT_FILTER] if self.dtype == object else None,
            "dimension_separator": ".",
            "compressor": _COMPRESSOR,
            "zarr_format": ZARR_FORMAT,
        }
        return {".zarray": array, ".zattrs": self.attributes}

    def write_metadata(self) -> None:
        """Create the array. Its chunks are absent until they are written."""
        write_json_files(self.folder, self.metadata())

    def write_chunk(self, corner: Sequence[int], values: np.ndarray) -> None:
        """Write all values of the chunk that begins at the index `corner`."""
        values = np.asarray(values, self.dtype, order="C")
        if values.shape != self.chunks:  # A chunk at the edge is stored at full size.
            padded = np.full(self.chunks, np.nan if self.dtype.kind == "f" else 0, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        cells = _codec(_TEXT_FILTER).encode(values) if self.dtype == object else values
        name = ".".join(str(at // step) for at, step in zip(corner, self.chunks, strict=True))
        _write_file(self.folder / (name or "0"), _codec(_COMPRESSOR).encode(cells))

    def read_rows(self, start: int, stop: int) -> np.ndarray:
        """Return `array[start:stop]` of a one-dimensional array of numbers."""
        [step], parts = self.chunks, [np.empty(0, self.dtype)]
        for first in range(start - start % step, stop, step):
            content = self.folder.filesystem.cat_file((self.folder / str(first // step)).path)
            values = np.frombuffer(_codec(_COMPRESSOR).decode(content), self.dtype)
            parts.append(values[max(start - first, 0) : stop - first])
        return np.concatenate(parts)

    def in_zarr(self) -> Any:
        """Return it as a `zarr.Array`, without any request to the storage."""
        import zarr

        files = self.metadata()
        metadata = files[".zarray"] | {"attributes": files[".zattrs"]}
        chunks = zarr.storage.StorePath(self.folder.zarr_store(read_only=False))
        return zarr.Array(zarr.AsyncArray(metadata, chunks, {"write_empty_chunks": True}))


def write_json_files(folder: Location, files: Mapping[str, Any], indent: int | None = 2) -> None:
    """Write each value as JSON, under its name in `folder`, which need not exist."""
    if not folder.filesystem.async_impl:  # In object storage, fsspec would create a bucket.
        folder.filesystem.makedirs(folder.path, exist_ok=True)
    for name, content in files.items():
        _write_file(folder / name, json.dumps(content, indent=indent).encode())


def _write_file(file: Location, content: bytes) -> None:
    """Write a file whole or not at all, even if a task that was given up for lost does so too."""

    def write() -> None:
        if not file.is_local:
            file.filesystem.pipe_file(file.path, content)
            return
        partial = Path(f"{file.path}.{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(file.path)
        finally:
            partial.unlink(missing_ok=True)

    retry(write, "Writing the output")


def _codec(configuration: Mapping[str, Any]) -> Any:
    import numcodecs.blosc

    # Importing zarr sets this too. Blosc's own threads would store the blocks in any order.
    numcodecs.blosc.use_threads = False
    return numcodecs.get_codec(configuration)
