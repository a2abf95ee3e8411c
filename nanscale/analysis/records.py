"""Rows that are given as records: a dict of values by column, or a list of such dicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nanscale.errors import InputError
from nanscale.io.column_kinds import Column
from nanscale.io.stored_form import as_number
from nanscale.models.model import Model

Record = Mapping[Any, Any]

_YES, _NO = ("yes", "y", "t"), ("no", "n", "f")


def records_in(X: Any, model: Model) -> Sequence[Record] | None:
    """Return `X` as a list of records, or None if it is another kind of input.

    A Series whose index names features is one row of a DataFrame, and so a record too.
    """
    if isinstance(X, pd.Series):
        is_row = X.name not in model.columns.features and X.index.isin(model.columns.features).any()
        return [X.to_dict()] if is_row else None
    if _is_record(X):
        return [X]
    if not isinstance(X, list | tuple) or (X and not any(map(_is_record, X))):
        return None
    for at, item in enumerate(X):
        if not _is_record(item):
            raise InputError(
                f"Item {at} of the list is a {type(item).__name__}, among dicts. Give each row as "
                "a dict of its values by column."
            )
    return X


def frame_of(records: Sequence[Record], model: Model) -> pd.DataFrame:
    """Return the records as a table that the model can read. An absent key is a gap.

    Beside an unknown key, which may be misspelled, an absent feature is left for the reader to
    report, unless it would refuse the rows for that.
    """
    features = {column.name: column for column in model.columns.feature_columns}
    rows = [{str(key): value for key, value in record.items()} for record in records]
    keys = dict.fromkeys(key for row in rows for key in row)
    if (grouping := model.columns.grouping) and not grouping.is_done(keys):
        return pd.DataFrame(rows, dtype=object)  # They are events, which the reader will group.
    known = {*features, *model.columns.all_names, *(use.column.name for use in model.columns.uses)}
    has_vectors = any(f"{key}[0]" in known for key in keys)
    is_refused = model.command == "cluster" and not keys.keys().isdisjoint(features)
    if not has_vectors and (keys.keys() <= known or is_refused):
        keys |= dict.fromkeys(features)
    columns = {}
    for key in keys:
        cells = [row.get(key) for row in rows]
        if key in features:
            if not all(map(pd.api.types.is_scalar, cells)):
                raise InputError(
                    f"{key!r} holds several values in one row. Give a dict for each row, in a "
                    "list, or make a DataFrame of a dict of columns."
                )
            column = features[key]
            cells = [_as_level(column, c) if column.levels else _as_number(c) for c in cells]
        columns[key] = pd.Series(cells, dtype=object)
    return pd.DataFrame(columns)


def _is_record(item: Any) -> bool:
    return isinstance(item, Mapping) and not hasattr(item, "dims")  # A Dataset is a mapping too.


def _as_level(column: Column, cell: Any) -> Any:
    """Spell a truth value as the column does, if that says yes and no."""
    if not pd.api.types.is_bool(cell):
        return cell
    words = _YES if cell else _NO
    return next((level for level in column.levels if level.lower() in words), cell)


def _as_number(cell: Any) -> Any:
    """Convert a plain number or a truth value. Any other text is left for the reader to judge."""
    number = as_number(cell) if isinstance(cell, str) else cell
    if number is None:
        return cell if cell and cell.strip() else None
    return float(number) if pd.api.types.is_bool(number) else number
