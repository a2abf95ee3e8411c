"""The labels beside a table's own text columns, for spreadsheets and joins."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

MOST_CSV_ROWS = 1_000_000
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"


def write_labels_table(
    folder: Path, text: Callable[[], Iterator[pd.DataFrame]], labels: Any
) -> None:
    """labels.csv, or labels.parquet for more rows than a spreadsheet holds."""
    if labels.shape[0] > MOST_CSV_ROWS:
        _write_parquet(folder / "labels.parquet", _with_labels(text(), labels))
        return
    with (folder / "labels.csv").open("w", encoding="utf-8", newline="") as file:
        for number, batch in enumerate(_with_labels(text(), labels)):
            _without_formulas(batch).to_csv(
                file, header=number == 0, index=False, lineterminator="\r\n"
            )


def _with_labels(batches: Iterator[pd.DataFrame], labels: Any) -> Iterator[pd.DataFrame]:
    start = 0
    for batch in batches:
        other_name = "input_cluster"
        while other_name in batch:
            other_name = f"input_{other_name}"
        batch = batch.rename(columns={"cluster": other_name})
        yield batch.assign(cluster=labels[start : start + len(batch)])
        start += len(batch)


def _without_formulas(batch: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run text that begins like a formula. An apostrophe keeps it text."""
    text = batch.drop(columns="cluster").astype("string[python]")
    text = text.replace(_FORMULA, "'", regex=True).assign(cluster=batch["cluster"])
    return text.set_axis(
        text.columns.astype("string[python]").str.replace(_FORMULA, "'", regex=True), axis=1
    )


def _write_parquet(path: Path, batches: Iterator[pd.DataFrame]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (
        pa.Table.from_pandas(_mixed_as_text(batch), preserve_index=False) for batch in batches
    )
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))


def _mixed_as_text(batch: pd.DataFrame) -> pd.DataFrame:
    return batch.astype({name: "string" for name in batch if batch[name].dtype == object})
