"""The distributions of a set of rows. Those of a fit are its baseline, which a result stores."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nanscale.io.column_kinds import Column

BASELINE = "baseline.json"


class Quantiles(NamedTuple):
    """The quantiles of a numeric column's observed values, one for each of `QUANTILE_SHARES`."""

    low: float
    lower_quartile: float
    median: float
    upper_quartile: float
    high: float


QUANTILE_SHARES = (0.01, 0.25, 0.5, 0.75, 0.99)


@dataclass(frozen=True)
class ColumnDistribution:
    """The rows of one feature, by bin. A number's bin includes its lower edge."""

    counts: Sequence[int] | None  # By bin or level. None if an earlier nanscale did not count them.
    n_gaps: int
    n_unseen: int = 0  # The rows of a category that is none of the levels. They are no gaps here.
    edges: Sequence[float] = ()  # Between a number's bins.
    quantiles: Quantiles | None = None


@dataclass(frozen=True)
class Distributions:
    """How rows are spread over each feature's bins, and over the clusters."""

    n_rows: int
    n_unlabelled: int
    sizes: Sequence[int] | None  # None if an edit has changed the clusters since.
    n_outliers: int | None  # None if the model gives no outlier scores.
    is_grid: bool
    columns: Mapping[str, ColumnDistribution]

    @property
    def has_bins(self) -> bool:
        """Whether the values of every feature were counted."""
        return all(each.counts is not None for each in self.columns.values())


@dataclass(frozen=True)
class Baseline:
    """The rows that a model was fitted on, against which drift is measured."""

    model_id: str
    rows: Distributions
    first: "Baseline | None" = None  # That of the first result in a chain of `--start-from`.

    @property
    def compared(self) -> list[Distributions]:
        """Its own rows, and those of the chain's first result if that is another."""
        return [self.rows, *([self.first.rows] if self.first else [])]

    def renamed(self, names: Mapping[str, str]) -> "Baseline":
        """Return the same baseline, with new names for these features."""
        columns = {names.get(name, name): each for name, each in self.rows.columns.items()}
        first = self.first and self.first.renamed(names)
        return Baseline(self.model_id, replace(self.rows, columns=columns), first)

    def as_json(self) -> str:
        """Return the content of baseline.json."""
        return json.dumps(asdict(self)) + "\n"

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Baseline":
        """Rebuild it from parsed JSON. Raises KeyError or TypeError if that is damaged."""
        columns = {
            name: ColumnDistribution(
                **each | {"quantiles": each["quantiles"] and Quantiles(*each["quantiles"])}
            )
            for name, each in stored["rows"]["columns"].items()
        }
        rows = Distributions(**stored["rows"] | {"columns": columns})
        return cls(stored["model_id"], rows, stored["first"] and cls.from_stored(stored["first"]))


def distributions_in(
    summary: Mapping[str, Any], features: Sequence[Column], n_outliers: int | None
) -> Distributions:
    """Return what the summary of a result without baseline.json tells about its rows."""
    columns = {
        column.name: ColumnDistribution(_level_counts(summary, column), n_gaps)
        for column, n_gaps in zip(features, summary["n_missing_by_feature"], strict=True)
    }
    is_grid = not {"labels.csv", "labels.parquet"} & {*summary.get("files", ())}
    return Distributions(
        summary["n_rows"], summary["n_unlabelled"], summary["sizes"], n_outliers, is_grid, columns
    )


def _level_counts(summary: Mapping[str, Any], column: Column) -> list[int] | None:
    """Add up a category's rows from its shares in the clusters, if those are shares of rows."""
    found = [cluster["columns"].get(column.name) for cluster in summary.get("clusters", ())]
    if not (column.levels and found and all(found)) or summary["options"].get("weights"):
        return None
    counts = np.zeros(len(column.levels))
    for size, each in zip(summary["sizes"], found, strict=True):
        shares = np.array([each["shares"].get(level) or 0 for level in column.levels])
        counts += size * (1 - (each["missing_share"] or 0)) * shares
    return counts.round().astype(int).tolist()
