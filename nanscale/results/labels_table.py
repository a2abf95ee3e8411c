"""The labels beside the columns by which they can be joined to a table."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nanscale.analysis.pipeline import Analysis

MOST_CSV_ROWS = 1_000_000
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"
_FORMULA_BUT_NO_NUMBER = rf"{_FORMULA}(?![+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?\Z)"
_MOST_NAMING_COLUMNS = 2

_Write = Callable[[pd.DataFrame], None]


def write_labels_table(
    folder: Path, analysis: Analysis, arrays: Mapping[str, Any], shown: Sequence[int]
) -> dict[int, str]:
    """labels.csv if a spreadsheet can hold it, and labels.parquet. Gives the ids of `shown` rows.

    That of `cluster` without --ids stays as it was released: one file, with `cluster` as its only
    new column and an apostrophe before a signed number too.
    """
    rows, options = analysis.rows, analysis.model.options
    assert rows.text is not None
    ids = [column.name for column in rows.left_out if column.kind == "id"]
    ids = list(dict.fromkeys([*(options.get("ids") or ()), *ids]))
    is_plain = list(arrays) == ["labels"] and not options.get("ids")
    is_long, names, start = rows.source.n_rows > MOST_CSV_ROWS, {}, 0
    with contextlib.ExitStack() as stack:
        writers = []
        if not is_long:
            formula = _FORMULA if is_plain else _FORMULA_BUT_NO_NUMBER
            writers.append(stack.enter_context(_csv(folder / "labels.csv", formula)))
        if is_long or not is_plain:
            writers.append(stack.enter_context(_parquet(folder / "labels.parquet")))
        for batch in rows.text():
            span = slice(start, start := start + len(batch))
            naming = [name for name in ids if name in batch][:_MOST_NAMING_COLUMNS]
            for row in (row for row in shown if naming and span.start <= row < span.stop):
                cells = (batch[name].iloc[row - span.start] for name in naming)
                names[row] = ", ".join(str(cell) for cell in cells if cell is not pd.NA)
            new = {} if is_plain or ids else {"row": np.arange(span.start, span.stop)}
            new |= {"cluster" if n == "labels" else n: array[span] for n, array in arrays.items()}
            for write in writers:
                write(_joined(batch, new))
    return names


def _joined(batch: pd.DataFrame, new: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A column of the input that has the name of a new one gets the prefix input_."""
    for name in new:
        other_name = f"input_{name}"
        while other_name in batch:
            other_name = f"input_{other_name}"
        batch = batch.rename(columns={name: other_name})
    return batch.assign(**new)


@contextlib.contextmanager
def _csv(path: Path, formula: str) -> Iterator[_Write]:
    """A spreadsheet would run text that begins like a formula. An apostrophe keeps it text."""

    def write(batch: pd.DataFrame) -> None:
        n_carried = batch.columns.get_loc("cluster")
        text = batch.iloc[:, :n_carried].astype("string[python]").replace(formula, "'", regex=True)
        safe = pd.concat([text, batch.iloc[:, n_carried:]], axis=1)
        safe.columns = safe.columns.astype("string[python]").str.replace(formula, "'", regex=True)
        safe.to_csv(file, header=file.tell() == 0, index=False, lineterminator="\r\n")

    with path.open("w", encoding="utf-8", newline="") as file:
        yield write


@contextlib.contextmanager
def _parquet(path: Path) -> Iterator[_Write]:
    """It keeps types, and text as it is. Columns of mixed objects become text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def write(batch: pd.DataFrame) -> None:
        mixed = [name for name in batch if batch[name].dtype == object and _is_mixed(batch[name])]
        table = pa.Table.from_pandas(
            batch.astype(dict.fromkeys(mixed, "string")), preserve_index=False
        )
        if not opened:
            opened.append(stack.enter_context(pq.ParquetWriter(path, table.schema)))
        opened[0].write_table(table.cast(opened[0].schema))

    opened: list[Any] = []
    with contextlib.ExitStack() as stack:
        yield write


def _is_mixed(objects: pd.Series) -> bool:
    return pd.api.types.infer_dtype(objects) not in ("integer", "boolean", "date")
