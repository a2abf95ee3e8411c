"""Read result.zarr, and check each of its files before zarr decodes it."""

import json
from typing import Any

from zarr.storage import WrapperStore

from nanscale.io.readers.zarr_codecs import check_codecs, is_cut_blosc
from nanscale.results.checksums import Checksums, damaged, lost
from nanscale.results.folder import STORE
from nanscale.results.path import ResultPath

_METADATA = (".zarray", ".zattrs", ".zgroup", ".zmetadata")
_REQUIRED = (".zattrs", ".zgroup", ".zmetadata")


class CheckedStore(WrapperStore):
    """A result without checksums still has its codecs and the lengths of its chunks checked."""

    def __init__(self, path: ResultPath, checksums: Checksums) -> None:
        super().__init__(path.zarr_store(read_only=True))
        self._folder = ResultPath(path.filesystem, path.path.removesuffix(f"/{STORE}"))
        self._checksums = checksums
        self._arrays: dict[str, Any] = {}  # The metadata of those that zarr has asked about.

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        stored = await self._store.get(key, prototype, byte_range)
        content, name = None if stored is None else stored.to_bytes(), f"{STORE}/{key}"
        self._checksums.check_content(self._folder, name, content)
        owner, _, file = key.rpartition("/")
        array = {} if file in _METADATA else self._arrays.get(owner, {})
        if content is None:
            if key in _REQUIRED or (array.get("dtype") == "|O" and not self._checksums):
                raise lost(self._folder, name)
        elif file in _METADATA:
            self._note_arrays(key, content)
        elif (array.get("compressor") or {}).get("id") == "blosc" and is_cut_blosc(content):
            raise damaged(self._folder / name, "it is cut short")
        return stored

    def _note_arrays(self, key: str, content: bytes) -> None:
        file = self._folder / STORE / key
        try:
            parsed = json.loads(content)
            files = dict(parsed["metadata"]) if key.endswith(".zmetadata") else {key: parsed}
        except (ValueError, KeyError, TypeError):
            raise damaged(file, "it cannot be parsed") from None
        for path, metadata in files.items():
            if isinstance(metadata, dict) and not path.endswith(".zattrs"):
                check_codecs(metadata, str(file))
            if path.endswith(".zarray"):
                self._arrays[path.rpartition("/")[0]] = metadata
