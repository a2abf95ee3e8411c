"""checksums.json: the length and CRC-32 of each file of a result, by which damage is noticed."""

import json
import zlib
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from nanscale.errors import InputError
from nanscale.io.readers.location import is_desktop_file
from nanscale.results.path import ResultPath, retried

CHECKSUMS = "checksums.json"
SUMMARY = "summary.json"

# One process reads what it sums, so the longest files of a larger result have only a length.
_MAX_SUMMED_BYTES = 2**30
_BYTES_AT_ONCE, _FILES_AT_ONCE = 2**22, 8
_REMEDY = "Restore it, or run its job again with --overwrite."

Mark = Sequence[Any]  # A file's length, and its CRC-32 or None.


class DamagedResult(InputError):
    """A file of a result is not as it was written."""


def damaged(file: object, cause: str = "it is not as it was written") -> DamagedResult:
    """Return the error for a file that was cut or changed."""
    return DamagedResult(f"{file} is damaged: {cause}. {_REMEDY}")


def lost(folder: ResultPath, name: str) -> DamagedResult:
    """Return the error for a file that is absent."""
    return DamagedResult(f"{folder} is damaged: it has lost files, such as {name}. {_REMEDY}")


@dataclass(frozen=True)
class Checksums:
    """The marks of a result's files, by their paths inside it. Earlier releases stored none."""

    marks: Mapping[str, Mark] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.marks)

    @classmethod
    def of(cls, folder: ResultPath, names: Collection[str]) -> "Checksums":
        """Read the files and folders of these names."""
        lengths = file_lengths(folder, names)
        shortest_first = sorted(lengths, key=lambda name: (lengths[name], name))
        totals = zip(shortest_first, accumulate(sorted(lengths.values())), strict=True)
        summed = {name: lengths[name] for name, total in totals if total <= _MAX_SUMMED_BYTES}
        sums = _sums(folder, summed)
        return cls({name: [lengths[name], sums.get(name)] for name in sorted(lengths)})

    @classmethod
    def parse(cls, content: bytes) -> "Checksums":
        """Return what `as_json` wrote, or no marks if that is damaged."""
        try:
            stored = json.loads(content)
            return cls(stored["files"] if stored["crc32"] == _sum_of_json(stored["files"]) else {})
        except (ValueError, KeyError, TypeError):
            return cls()

    def as_json(self, summary: Mapping[str, Any]) -> str:
        """Return the content of checksums.json, which also covers the summary and itself."""
        marks = {**self.marks, SUMMARY: [None, _sum_of_json(summary)]}
        return json.dumps({"files": marks, "crc32": _sum_of_json(marks)}) + "\n"

    @property
    def names(self) -> set[str]:
        """The files and folders that lie directly in the result, except for the summary."""
        names = {name.partition("/")[0] for name in self.marks}
        return names and (names | {CHECKSUMS}) - {SUMMARY}

    def check_summary(self, folder: ResultPath, summary: Mapping[str, Any]) -> None:
        """Raise if the summary's values have changed. Its white space may."""
        if self and self.marks[SUMMARY][1] != _sum_of_json(summary):
            raise damaged(folder / SUMMARY)

    def check_content(self, folder: ResultPath, name: str, content: bytes | None) -> None:
        """Raise if this is not what was written under `name`. None stands for an absent file."""
        if name not in self.marks:
            return
        if content is None:
            raise lost(folder, name)
        length, crc = self.marks[name]
        if len(content) != length or crc not in (None, zlib.crc32(content)):
            raise damaged(folder / name)

    def check_files(self, folder: ResultPath, named_as: ResultPath | None = None) -> None:
        """Raise unless all but the summary is as written. A copy is `named_as` its source."""
        marks = {name: mark for name, mark in self.marks.items() if name != SUMMARY}
        lengths, title = file_lengths(folder, self.names), named_as or folder
        for name, (length, _) in marks.items():
            if lengths.get(name) != length:
                raise damaged(title / name) if name in lengths else lost(title, name)
        summed = {name: length for name, (length, crc) in marks.items() if crc is not None}
        for name, crc in _sums(folder, summed).items():
            if crc != marks[name][1]:
                raise damaged(title / name)


def file_lengths(folder: ResultPath, names: Collection[str]) -> dict[str, int]:
    """Return the length of each file of these names or below them, by its path in the folder."""
    lengths = {}
    for name in names:
        found = retried(folder.filesystem.find)((folder / name).path, detail=True)
        for path, info in found.items():
            if not is_desktop_file(path.rpartition("/")[2]):
                size = info["size"] if "size" in info else folder.filesystem.size(path)
                lengths[path.removeprefix(f"{folder.path}/")] = size
    return lengths


def _sums(folder: ResultPath, lengths: Mapping[str, int]) -> dict[str, int]:
    @retried
    def of_file(name: str) -> int:
        crc, path, length = 0, (folder / name).path, lengths[name]
        for start in range(0, length, _BYTES_AT_ONCE):
            end = min(start + _BYTES_AT_ONCE, length)
            crc = zlib.crc32(folder.filesystem.cat_file(path, start=start, end=end), crc)
        return crc

    with ThreadPoolExecutor(1 if folder.is_local else _FILES_AT_ONCE) as pool:
        return dict(zip(lengths, pool.map(of_file, lengths), strict=True))


def _sum_of_json(value: Any) -> int:
    return zlib.crc32(json.dumps(json.loads(json.dumps(value)), sort_keys=True).encode())
