"""Delta tables. `deltalake` tells from the log which files count, and those are read as Parquet.

It gets a copy of the log, so that storage is reached through fsspec alone, with one set of options.
"""

import json
import posixpath
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable

from nanscale.errors import InputError
from nanscale.io.readers.arrow_parts import Conformed, at_hand, table_of_parts
from nanscale.io.readers.contract import Batch, Part, StoredTable
from nanscale.io.readers.formats.parquet import row_groups
from nanscale.io.readers.location import Files, Location, fingerprint_of_files
from nanscale.io.readers.tables import lacking_columns
from nanscale.io.request import Request

_REMEDY = "Restore its folder _delta_log, or export the table as Parquet."


def read(files: Files, request: Request) -> StoredTable:
    """The latest version of each table."""
    in_use: list[Location] = []
    found = [_parts(folder, in_use) for folder in files]
    names = [(str(folder), parts[0][0].names) for folder, parts in zip(files, found, strict=True)]
    return table_of_parts(
        [part for parts in found for part in parts],
        request,
        fingerprint=fingerprint_of_files(files, in_use),
        notices=lacking_columns(names),
    )


def _parts(folder: Location, in_use: list[Location]) -> list[tuple[pa.Schema, Part]]:
    """Return the table's parts, and add their files to `in_use`. Later commits leave those be."""
    with (
        folder.reporting("is not a whole Delta table", _REMEDY),
        tempfile.TemporaryDirectory() as copy,
    ):
        _copy_log(folder, Path(copy))
        table = DeltaTable(copy)
        schema = pa.schema(table.schema().to_arrow())
        actions = pa.table(table.get_add_actions())
        wanted = [
            n for n in ("path", "modification_time", "partition") if n in actions.schema.names
        ]
        added = actions.select(wanted).to_pylist()
        kept = _kept_rows(table, folder, Path(copy).resolve(), [each["path"] for each in added])
        mode = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
        physical = {
            field.name: field.metadata[b"delta.columnMapping.physicalName"].decode()
            for field in (schema if mode != "none" else ())
        }
    parts: list[Part] = []
    for action in sorted(added, key=lambda action: (action["modification_time"], action["path"])):
        path = unquote(action["path"])
        is_relative = not re.match(r"[a-z0-9]+:/", path)
        file = folder / path if is_relative else replace(folder, path=_bare(folder, path))
        values = {physical.get(k, k): v for k, v in (action.get("partition") or {}).items()}
        groups, start, keeps = row_groups(file, values), 0, kept.get(action["path"])
        stored_as = physical
        in_use.append(file)
        if mode == "id":
            stored_as = _names_by_id(schema, groups[0][0], file)
            stored_as |= {name: own for name, own in physical.items() if own in values}
        for _, group in groups:
            span = slice(start, start := start + group.n_rows)
            part = group if keeps is None else _Remaining.of(group, keeps[span])
            parts.append(Conformed(part, stored_as, {}, part.n_rows))
        if keeps is not None and len(keeps) > start:
            raise InputError(f"A deletion vector names more rows than {file} has. {_REMEDY}")
    return [(schema, part) for part in parts or [at_hand(schema.empty_table())]]


def _names_by_id(schema: pa.Schema, stored: pa.Schema, file: Location) -> dict[str, str]:
    """Return each column's name in a file: that of its field id, or else one that no file has."""
    names = {(field.metadata or {}).get(b"PARQUET:field_id"): field.name for field in stored}
    if not names.keys() - {None}:
        raise InputError(
            f"{file} has no field ids, by which its Delta table finds columns. Write it again."
        )
    return {
        field.name: names.get(field.metadata.get(b"delta.columnMapping.id", b""), f"\0{field.name}")
        for field in schema
    }


def _bare(folder: Location, url: str) -> str:
    """A shallow clone names the files of another table."""
    return folder.filesystem._strip_protocol(re.sub(r"^s3[an]:", "s3:", url))


def _copy_log(folder: Location, copy: Path) -> None:
    """From its last checkpoint on."""
    log, first = folder / "_delta_log", 0
    if log.holds("_last_checkpoint"):
        with (log / "_last_checkpoint").open() as stream:
            first = json.load(stream)["version"]
    for path in folder.filesystem.find(log.path):
        version = re.match(r"[0-9]{20}", path.rpartition("/")[2])
        if not version or int(version[0]) >= first:
            _copy(folder, path, copy)


def _copy(folder: Location, path: str, copy: Path) -> None:
    target = copy / path.removeprefix(folder.path.rstrip("/") + "/")
    if not target.resolve().is_relative_to(copy.resolve()):
        raise ValueError(f"{path} lies outside it")
    target.parent.mkdir(parents=True, exist_ok=True)
    with replace(folder, path=path).open() as stream, target.open("wb") as into:
        shutil.copyfileobj(stream, into)


def _kept_rows(
    table: DeltaTable, folder: Location, copy: Path, paths: Sequence[str]
) -> Mapping[str, np.ndarray]:
    """For those of the log's `paths` from which rows were deleted, whether each row remains."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    for path in folder.filesystem.find(folder.path):
        if re.search(r"/deletion_vector_[^/]*\.bin$", path):
            _copy(folder, path, copy)
    kept, by_address = {}, {_address(path, copy): path for path in paths}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for url, keeps in zip(
            batch["filepath"].to_pylist(), batch["selection_vector"], strict=True
        ):
            if (path := by_address.get(_address(url, copy))) is None:
                name = unquote(url).rpartition("/")[2]
                raise ValueError(f"the deletion vector of {name} matches none of its files")
            kept[path] = keeps.values.to_numpy(zero_copy_only=False)
    return kept


def _address(url: str, root: Path) -> tuple[str, str]:
    """Return the host and the path of a file, alike however the log spells them."""
    found = urlsplit(url)
    path = posixpath.join(unquote(urlsplit(root.as_uri()).path), unquote(found.path))
    return found.netloc, posixpath.normpath(path)


@dataclass(frozen=True)
class _Remaining(Part):
    """A part without its deleted rows."""

    part: Part
    keeps: bytes  # A bit for each of its rows.
    n_rows: int

    @classmethod
    def of(cls, part: Part, keeps: np.ndarray) -> "_Remaining":
        keeps = np.pad(keeps, (0, part.n_rows - len(keeps)), constant_values=True)
        return cls(part, np.packbits(keeps).tobytes(), int(keeps.sum()))

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        keeps: Any = np.unpackbits(np.frombuffer(self.keeps, np.uint8)).view(bool)
        for batch in self.part.batches(names):
            own, keeps = np.split(keeps, [len(batch[0])])
            yield [array.filter(own) for array in batch]
