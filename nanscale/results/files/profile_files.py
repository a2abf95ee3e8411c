"""The files of the profile table and the decision tree, and what an older result has instead."""

import io
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.io.profile import ratio
from nanscale.results.contents import Description
from nanscale.results.path import ResultPath
from nanscale.results.profiles.sql import stored_tree
from nanscale.results.profiles.table import FIGURES, Line, ProfileTable
from nanscale.results.report.workbook import workbook_bytes

TABLE, WORKBOOK, TREE = "profile.parquet", "profile.xlsx", "tree.json"
_ALL_ROWS = -1  # In the place of a cluster's number.

ReadFile = Callable[[str], bytes | None]  # Gives None if the result never had that file.


def write_profile_files(
    draft: ResultPath, description: Description, summary: Mapping[str, Any]
) -> None:
    """Write the profile table, its workbook and the decision tree."""
    table = description.profiles.table
    (draft / TABLE).write_bytes(_as_parquet(table))
    (draft / WORKBOOK).write_bytes(workbook_bytes(table, summary))
    (draft / TREE).write_text(json.dumps(tree_of(description)) + "\n")


def tree_of(description: Description) -> dict[str, Any]:
    """Fit the decision tree of an analysis. It is the same each time."""
    return stored_tree(description.profiles, description.ranking.frame.index.tolist())


def read_table(read: ReadFile, summary: Mapping[str, Any]) -> ProfileTable:
    """Read the profile table. Without its file, give the medians and shares of the summary."""
    import pyarrow.parquet as pq

    if (content := read(TABLE)) is None:
        if not summary.get("clusters"):
            raise _lacking("profile table", summary)
        return _from_summary(summary)
    try:
        stored, width = pq.ParquetFile(io.BytesIO(content)).read(), summary["k"] + 1
        about = stored.select(Line._fields).take(np.arange(0, len(stored), width)).to_pylist()
        figures = {name: stored[name].to_numpy().reshape(-1, width) for name in FIGURES}
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise _damaged(TABLE) from error
    return ProfileTable([Line(**each) for each in about], figures)


def read_tree(read: ReadFile, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Read the decision tree."""
    if (content := read(TREE)) is None:
        raise _lacking("decision tree", summary)
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError) as error:
        raise _damaged(TREE) from error


def _as_parquet(table: ProfileTable) -> bytes:
    """Store the table in long form: a row for each line and cluster."""
    import pyarrow.parquet as pq

    n_lines, width = table.figures["value"].shape
    of_line = np.arange(n_lines).repeat(width)
    about = zip(Line._fields, zip(*table.lines, strict=True), strict=True)
    columns = {name: pa.array(values).take(of_line) for name, values in about}
    columns["cluster"] = np.tile(np.r_[: width - 1, _ALL_ROWS], n_lines)
    columns |= {name: table.figures[name].ravel() for name in FIGURES}
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def _from_summary(summary: Mapping[str, Any]) -> ProfileTable:
    """The summary has no means, intervals or bases, and no median of all rows."""
    clusters, lines, values = summary["clusters"], [], []
    for name, first in clusters[0]["columns"].items():
        role = "feature" if name in summary["features"] else "explain"
        found = [each["columns"][name] for each in clusters]
        if "quartiles" in first:
            lines.append(Line(name, "median", "median", role))
            values.append([*(each["quartiles"][1] for each in found), None])
            continue
        seen = np.array([c["share"] * (1 - c["columns"][name]["missing_share"]) for c in clusters])
        for level in first["shares"]:
            shares = np.array([each["shares"][level] for each in found])
            lines.append(Line(name, level, "share", role))
            values.append([*np.where(seen > 0, shares, np.nan), ratio(seen @ shares, seen.sum())])
    estimates = np.full((len(lines), 4, len(clusters) + 1), np.nan)
    estimates[:, 0] = np.array(values, float)
    return ProfileTable.of(lines, estimates)


def _lacking(what: str, summary: Mapping[str, Any]) -> InputError:
    if "ranking" not in summary:
        return InputError(
            f"A folder that `nanscale predict` wrote has no {what}. Load the result that it "
            "predicted from."
        )
    return InputError(
        f"This result was saved by an earlier nanscale, which stored no {what}. Analyze its rows "
        "again, with this result as `start_from` (--start-from) to keep the clusters' numbers."
    )


def _damaged(name: str) -> InputError:
    return InputError(f"The result's {name} is damaged. Restore it, or run its job again.")
