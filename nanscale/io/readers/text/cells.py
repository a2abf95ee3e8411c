"""What a text file and a workbook have in common."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

MOST_COLUMNS = 50_000
MOST_LINE_LENGTH = 2**22  # Characters.


class Typed(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""

    __slots__ = ()


class Record(NamedTuple):
    """A row as it is written, and the line on which it begins, from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Cells:
    """A batch of rows of one width, column after column in one array."""

    lines: np.ndarray
    text: pa.Array
    is_typed: np.ndarray | None = None
    numbers: Mapping[int, Any] = field(default_factory=dict)  # The columns that are not in `text`.

    @classmethod
    def of(cls, records: Sequence[Record], has_types: bool) -> "Cells":
        flat = list(chain.from_iterable(zip(*(record.cells for record in records), strict=True)))
        is_typed = np.array([type(cell) is Typed for cell in flat], bool) if has_types else None
        lines = np.array([record.line for record in records], np.int64)
        return cls(lines, pa.array(flat, pa.string()), is_typed)

    def column(self, index: int) -> pa.Array:
        return self.text.slice(index * len(self.lines), len(self.lines))

    def quote(self, index: int) -> tuple[int, str]:
        """The line and the text of the cell at an index of `text`."""
        return int(self.lines[index % len(self.lines)]), self.text[int(index)].as_py().strip()[:60]


@dataclass
class Sheet:
    """One table of a file. Its notices and details are complete when its batches have been read."""

    title: str
    separator: str = ""
    has_header: bool = False
    is_padded: bool = False  # Whether a cell of the first lines begins with a space.
    names: Sequence[str] = ()
    unnamed: Sequence[str] = ()  # The made-up names of columns that the header leaves blank.
    measured: Collection[int] = ()  # The columns whose first batch has nothing but measurements.
    batches: Iterator[Cells] = field(default_factory=lambda: iter(()))
    notices: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def with_nulls(text: pa.Array, where: np.ndarray) -> pa.Array:
    """Not by `if_else`, which in older Arrow garbles a slice of text beside a scalar."""
    return text.take(pa.array(np.arange(len(text)), mask=where))
