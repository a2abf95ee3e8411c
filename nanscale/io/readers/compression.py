"""Files that are compressed as a whole."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from typing import Any

import pyarrow as pa

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}


def decompressed(stream: Any) -> Any:
    """The content from its start, whether the file is compressed or not."""
    stream.seek(0)
    start = stream.read(8)
    stream.seek(0)
    unpack = next((f for mark, f in _DECOMPRESSORS.items() if re.match(mark, start)), None)
    return unpack(stream) if unpack else stream
