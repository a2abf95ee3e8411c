"""Decode the chunks of a plain local Zarr array in the thread that asks for them.

zarr sends every read through one event loop, which copies each chunk once more and so keeps the
threads waiting. Whatever is not plain, or not sound, is left to zarr.
"""

import os
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
from zarr.storage import LocalStore

from nanscale.engines.layout import Region, chunks_in, extent, inside, overlap

_LINE_BYTES, _MOST_KEPT_BYTES = 64, 2**24
_CODECS_OF_V3 = {"BloscCodec": numcodecs.Blosc, "ZstdCodec": numcodecs.Zstd}
_of_thread = threading.local()


@dataclass(frozen=True)
class ChunkFiles:
    """Each is the bytes of numbers in C order, behind at most one compressor."""

    folder: Path
    metadata: Any
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    compressor: Any

    @classmethod
    def of(cls, array: Any) -> "ChunkFiles | None":
        """Return a direct reader of the chunks, or None unless the array is local and plain."""
        is_local = type(array.store) is LocalStore and array.ndim and array.dtype.kind in "iuf"
        if not is_local or array.shards or array.filters or len(array.compressors) > 1:
            return None
        compressor, dtype = next(iter(array.compressors), None), array.dtype
        if array.metadata.zarr_format == 2:
            is_plain = array.metadata.order == "C"
        else:
            endian, name = getattr(array.serializer, "endian", None), type(compressor).__name__
            is_plain = getattr(endian, "value", endian) == "little" and dtype.str[0] == "<"
            is_plain &= compressor is None or name in _CODECS_OF_V3
            compressor = _CODECS_OF_V3[name]() if name in _CODECS_OF_V3 else None
        folder = array.store.root / array.path
        found = cls(folder, array.metadata, array.shape, array.chunks, dtype, compressor)
        return found if is_plain else None

    def read(self, region: tuple[Any, ...]) -> np.ndarray | None:
        """Read a region. Return None unless it is a box whose chunks are all present and sound."""
        if len(region) != len(self.shape) or not all(map(_is_run, region)):
            return None
        spans = (range(length)[side] for side, length in zip(region, self.shape, strict=True))
        box = tuple(slice(span.start, span.start + len(span)) for span in spans)
        chunks = chunks_in(box, self.shape, self.chunks)
        paths, values = list(map(self._path, chunks)), np.empty(extent(box), self.dtype)
        try:
            if not all(map(Path.exists, paths)):  # As is common, where a region has only gaps.
                return None
            for chunk, path in zip(chunks, paths, strict=True):
                if shared := overlap(chunk, box):
                    self._fill(values[inside(shared, box)], path, inside(shared, chunk))
        except Exception:  # Each codec has errors of its own. zarr will meet the same.
            return None
        return values

    def _path(self, chunk: Region) -> Path:
        index = tuple(side.start // n for side, n in zip(chunk, self.chunks, strict=True))
        return self.folder / str(self.metadata.encode_chunk_key(index))

    def _fill(self, into: np.ndarray, path: Path, part: Region) -> None:
        content: Any = _content(path)
        if isinstance(self.compressor, numcodecs.Blosc):
            decoded, _, stored = content[4:16].view("<u4")
            if stored > len(content):  # Blosc would trust its header, and read beyond the end.
                raise EOFError
            if into.shape == self.chunks and into.flags.c_contiguous and decoded == into.nbytes:
                self.compressor.decode(content, into)
                return
        if self.compressor is not None:
            content = self.compressor.decode(content)
        into[...] = np.frombuffer(content, self.dtype).reshape(self.chunks)[part]


def _content(path: Path) -> np.ndarray:
    """Valid until this thread reads the next, since fresh memory costs as much as the reading.

    It begins at a cache line. AMD's Zen 3 reads much slower to where malloc puts a large buffer.
    """
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        memory: Any = getattr(_of_thread, "memory", ())
        if len(memory) < size + _LINE_BYTES:
            memory = np.empty(size + size // 16 + _LINE_BYTES, np.uint8)
        _of_thread.memory = memory if size <= _MOST_KEPT_BYTES else ()
        content = memory[-memory.ctypes.data % _LINE_BYTES :]
        return content[: file.readinto(content.data)]


def _is_run(side: Any) -> bool:
    return isinstance(side, slice) and side.step in (None, 1)
