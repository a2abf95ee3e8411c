"""The codecs of Zarr that may be run. A store names its own, and `pickle` would run its code."""

from collections.abc import Iterator, Mapping
from typing import Any

from nanscale.errors import InputError

_KNOWN = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "pcodec", "zfpy", "zlib", "zstd"),
    *("astype", "bitround", "delta", "fixedscaleoffset", "packbits", "quantize", "shuffle"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
    *("base64", "categorize", "json2", "msgpack2", "vlen-array", "vlen-bytes", "vlen-utf8"),
    *("bytes", "cast_value", "scale_offset", "sharding_indexed", "transpose"),
}
_PLACES = ("compressor", "filters", "codecs", "index_codecs")
_BLOSC_HEADER_BYTES = 16


def check_codecs(metadata: Mapping[str, Any], title: str) -> None:
    """Raise unless an array's metadata, of Zarr v2 or v3, names only known codecs."""
    for name in _codec_names(metadata):
        if name.removeprefix("numcodecs.") not in _KNOWN:
            raise InputError(
                f"{title} names the codec {name[:40]!r}, which nanscale does not run, since a "
                "codec may execute code. If you trust the store, rewrite it with Blosc."
            )


def is_cut_blosc(chunk: bytes | memoryview) -> bool:
    """Whether a chunk of Blosc is shorter than its header says."""
    return len(chunk) < max(int.from_bytes(chunk[12:16], "little"), _BLOSC_HEADER_BYTES)


def _codec_names(metadata: Mapping[str, Any]) -> Iterator[str]:
    for place in _PLACES:
        found = metadata.get(place) or ()
        for codec in found if isinstance(found, list | tuple) else [found]:
            described = codec.get_config() if hasattr(codec, "get_config") else codec
            yield str(described.get("id", described.get("name")))
            inner = described.get("configuration") or {}
            if described.get("name") == "sharding_indexed":
                yield from _codec_names(inner)
            elif "id" in inner:  # It overrules the name of one of numcodecs.
                yield str(inner["id"])
