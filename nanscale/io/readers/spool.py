"""Where rows that can be read only once wait: in memory while they are few, else in scratch."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import pyarrow as pa

from nanscale.engines.spill import Scratch
from nanscale.io.readers.location import Location

IN_MEMORY_BYTES = 2**25

_FILES_IN_MEMORY = 4  # Once there is a file, the next is written at this share of that limit.
_NO_ROOM = "Give `scratch` (--scratch) a folder or URL that has room."


@dataclass
class Piece:
    """A record batch, or where it lies. The scratch folder lasts as long as any piece does."""

    batch: pa.RecordBatch | None
    scratch: Scratch | None = None
    file: str = ""
    span: tuple[int, int] = (0, 0)

    def read(self, names: Sequence[str]) -> pa.RecordBatch:
        """Read those of the named columns that the piece has, and perhaps others."""
        if self.batch is not None:
            return self.batch
        assert self.scratch is not None
        file = Location(self.scratch.filesystem, f"{self.scratch.path}/{self.file}")
        with file.reporting("cannot be read", "Keep `scratch` (--scratch) until the work ends."):
            if file.is_local:  # Only the pages that are used are read.
                with pa.memory_map(file.path) as mapped:
                    mapped.seek(self.span[0])
                    return pa.ipc.open_stream(mapped).read_next_batch()
            content, wanted = file.filesystem.cat_file(file.path, *self.span), set(names)
            stored = pa.ipc.open_stream(content).schema.names
            fields = [at for at, name in enumerate(stored) if name in wanted]
            options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
            return pa.ipc.open_stream(content, options=options).read_next_batch()


class Spool:
    """Takes record batches, and gives a piece for each. They may be read once it is closed."""

    def __init__(self, new_scratch: Callable[[], Scratch]) -> None:
        self._new_scratch = new_scratch
        self._scratch: Scratch | None = None
        self._waiting: list[Piece] = []
        self._n_bytes = 0

    @classmethod
    def within(cls, scratch: Scratch) -> "Spool":
        """A worker's, in the folder of another."""
        spool = cls(lambda: scratch)
        spool.scratch()
        return spool

    def scratch(self) -> Scratch:
        """Return the scratch folder, which workers may share. Later pieces all go to disk."""
        self._scratch = self._scratch or self._new_scratch()
        return self._scratch

    def append(self, batch: pa.RecordBatch) -> Piece:
        self._waiting.append(piece := Piece(batch))
        self._n_bytes += batch.nbytes
        if self._n_bytes > IN_MEMORY_BYTES // (_FILES_IN_MEMORY if self._scratch else 1):
            self._flush()
        return piece

    def own(self, pieces: Iterable[Piece]) -> None:
        """Point pieces from other processes at this spool's folder, in place of their copies."""
        for piece in pieces:
            piece.scratch = piece.scratch and self._scratch

    def close(self) -> dict[str, Any]:
        """The `access` and `fingerprint` of a table of its pieces."""
        access: Literal["memory", "spool"] = "spool" if self._scratch else "memory"
        if self._scratch is None:
            return {"access": access}
        self._flush()
        return {"access": access, "fingerprint": partial(_fingerprint, self._scratch)}

    def _flush(self) -> None:
        if not self._waiting:
            return
        scratch, name = self.scratch(), f"rows-{uuid.uuid4().hex}"
        file = Location(scratch.filesystem, f"{scratch.path}/{name}")
        compression = None if file.is_local else "lz4"
        options = pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
        with file.reporting("cannot be written", _NO_ROOM), _new_file(file) as stream:
            for piece in self._waiting:
                assert piece.batch is not None
                start = stream.tell()
                with pa.ipc.new_stream(stream, piece.batch.schema, options=options) as writer:
                    writer.write_batch(piece.batch)
                piece.batch, piece.scratch = None, scratch
                piece.file, piece.span = name, (start, stream.tell())
        self._waiting, self._n_bytes = [], 0


def _fingerprint(scratch: Scratch) -> str:
    return Location(scratch.filesystem, scratch.path).fingerprint()


def _new_file(file: Location) -> Any:
    return pa.OSFile(file.path, "wb") if file.is_local else file.filesystem.open(file.path, "wb")
