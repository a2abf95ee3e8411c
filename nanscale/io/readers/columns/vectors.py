"""A column of lists of numbers, all of one length, stands for as many columns: v[0], v[1], …"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError
from nanscale.io.readers.columns.values import is_list, is_numeric
from nanscale.io.readers.contract import Batch, Part, StoredTable
from nanscale.io.request import Request

if TYPE_CHECKING:
    import pandas as pd

_FIRST_ROWS = 1024


def unfold_vectors(stored: StoredTable, request: Request) -> tuple[StoredTable, Request]:
    """In the request, the name of such a column stands for all its elements."""
    kept = {*request.exclude, *request.ids}
    lists = [
        field.name
        for field in stored.schema
        if is_list(field.type) and is_numeric(field.type.value_type) and field.name not in kept
    ]
    widths = {name: width for name in lists if (width := _width(stored, name))}
    if not widths:
        return stored, request
    unfolded = {name: [f"{name}[{at}]" for at in range(width)] for name, width in widths.items()}
    elements = {new: (old, at) for old in widths for at, new in enumerate(unfolded[old])}
    if taken := elements.keys() & set(stored.schema.names):
        raise InputError(f"{min(taken)!r} names a column and an element of a list. Rename one.")
    fields = []
    for field in stored.schema:
        kind = _float_type(field.type) if field.name in widths else field.type
        fields += [(name, kind) for name in unfolded.get(field.name, [field.name])]

    def named(names: Sequence[str]) -> list[str]:
        return [element for name in names for element in unfolded.get(name, [name])]

    parts = [_Unfolded(part, elements, widths, part.n_rows) for part in stored.parts]
    converted = {*stored.converted, *elements}
    return replace(stored, schema=pa.schema(fields), parts=parts, converted=converted), replace(
        request,
        features=request.features and named(request.features),
        explained=named(request.explained),
    )


def _width(stored: StoredTable, name: str) -> int:
    """0 if the first lists differ in length."""
    for batch in (batch for part in stored.parts for batch in part.batches([name])):
        if is_list(batch[0].type) and len(lengths := _lengths(batch[0])[:_FIRST_ROWS]):
            return int(lengths[0]) if (lengths == lengths[0]).all() else 0
    return 0


def _lengths(array: Any) -> np.ndarray:
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    return lengths[lengths > 0]


def _float_type(kind: pa.DataType) -> pa.DataType:
    return pa.float32() if kind.value_type in (pa.float16(), pa.float32()) else pa.float64()


@dataclass(frozen=True)
class _Unfolded(Part):
    part: Part
    elements: Mapping[str, tuple[str, int]]
    widths: Mapping[str, int]
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        places = [self.elements.get(name, (name, None)) for name in names]
        own = list(dict.fromkeys(name for name, _ in places))
        for batch in self.part.batches(own):
            found = {
                name: self._by_element(name, array) if name in self.widths else array
                for name, array in zip(own, batch, strict=True)
            }
            yield [found[name] if at is None else pa.array(found[name][at]) for name, at in places]

    def joined(self, later: Part) -> Part | None:
        both = self.part.joined(later.part) if isinstance(later, _Unfolded) else None
        return both and replace(self, part=both, n_rows=both.n_rows)

    def as_written(self, schema: pa.Schema) -> Iterator["pd.DataFrame"]:
        if self.elements.keys().isdisjoint(schema.names):
            return self.part.as_written(schema)
        return super().as_written(schema)

    def _by_element(self, name: str, array: Any) -> np.ndarray:
        """Elements by rows. A list that is null or empty is all gaps."""
        width = self.widths[name]
        if not is_list(array.type):
            return np.full((width, len(array)), np.nan, np.float32)
        lengths = pc.list_value_length(array).fill_null(0).to_numpy()
        if len(odd := lengths[(lengths > 0) & (lengths != width)]):
            raise InputError(
                f"The column {name!r} has lists of {width} numbers and of {odd[0]}. Give all one "
                "length, with nulls for gaps, or leave it out with `exclude` (--exclude)."
            )
        flat = pc.list_flatten(array).cast(_float_type(array.type), safe=False)
        values = flat.to_numpy(zero_copy_only=False).reshape(-1, width)
        if lengths.all():
            return np.ascontiguousarray(values.T)
        elements = np.full((width, len(array)), np.nan, values.dtype)
        elements[:, lengths > 0] = values.T
        return elements
