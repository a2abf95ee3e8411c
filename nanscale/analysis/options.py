"""The options of an analysis, and each command's defaults.

The docstrings are the command line's help, so this module imports nothing that is slow to load.
"""

import math
import re
from dataclasses import dataclass, fields
from typing import Any

from nanscale.errors import InputError, check_count
from nanscale.io.readers.secrets import without_passwords

Names = list[str] | None

# The options that give columns a number, as NAME=NUMBER.
_EXAMPLES = {"importance": "spend=2", "cyclic": "hour=24"}
BY_COLUMN = tuple(_EXAMPLES)
INHERITED = (*BY_COLUMN, "by", "time")  # `start_from` takes these from the earlier result.

# Result format 1 was released without these, and a job that does not use them keeps its identity.
_RECORDED_ONLY_IF_GIVEN = (
    "anomalies",
    "ids",
    "categories",
    "hide_rows",
    "importance",
    "cyclic",
    "min_share",
    "query",
    "by",
    "time",
)


@dataclass(frozen=True, kw_only=True)
class FormatOptions:
    """How the input's files are written. Each option overrides a guess.

    Parameters
    ----------
    na
        Numbers or words that stand for a gap, such as --na=-200.
    sep
        What stands between cells: a character, tab, space or none.
    decimal
        The decimal mark: . or ,
    thousands
        What groups digits: , . ' space or none.
    encoding
        Such as utf-8 or cp1252.
    header
        The line with the column names, from 1, or none.
    sheet
        A workbook's sheet (name, number or *), an archive's file, or a NetCDF group.
    query
        The SQL that gives the rows, if the input is a SQLite or DuckDB file or a postgresql:// URL.
    """

    na: Names = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: str | None = None
    sheet: str | None = None
    query: str | None = None

    def given_formats(self) -> dict[str, Any]:
        """Return the format options that are set, by name."""
        options = {field.name: getattr(self, field.name) for field in fields(FormatOptions)}
        return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class InputOptions(FormatOptions):
    """How the input becomes rows and columns.

    Parameters
    ----------
    features
        The columns or variables to use, with commas between. Default: all that suit.
        For analyze, also patterns such as A*.
    exclude
        Columns or variables to leave out.
    ids
        Columns that name the rows. They are no features, and go into the labels table as they are.
    categories
        Columns to take as categories whatever they hold, such as postcodes. Not for cluster.
    by
        Columns that name an entity, such as a customer, whose rows are summarised as one: their
        count, each number's mean and spread, and each category's shares. Not for cluster.
    time
        With --by, a column such as the year. Each number becomes a series over its values.
    feature_dims
        The dimensions of a grid that make features.
    weights
        The column or variable with each row's weight.
    mask
        The array that is true where a value is missing.
    """

    features: Names = None
    exclude: Names = None
    ids: Names = None
    categories: Names = None
    by: Names = None
    time: str | None = None
    feature_dims: Names = None
    weights: str | None = None  # From Python, this may be an array,
    mask: str | None = None  # and so may this.


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(InputOptions):
    """All that shapes a result, with the defaults of `cluster`. Those stay as they are.

    Parameters
    ----------
    k
        The number of clusters, or a range to choose it from, with both ends.
    index
        What chooses K: auto, or a validity index such as silhouette.
    method
        spatial-median (robust to outliers), mean or median. For analyze, also mixture, or auto.
    scale
        zscore, minmax, robust or none. For analyze, also auto.
    init
        auto, random, k-means++, k-means||, sk-means||, srpk-means||, dob-scv, maximin
        or key-points.
    missing
        auto, available, partial, expected or two-stage.
    explain
        Further columns to rank by how well they set the clusters apart.
    importance
        NAME=FACTOR, such as spend=2: the column counts so many times in distances. It implies
        centres. Not for cluster.
    cyclic
        NAME=PERIOD, such as hour=24: the end of the column's period meets its start. Not for
        cluster.
    anomalies
        Take each cell's seasonal mean off a grid, and cluster what is left. Not for cluster.
    min_share
        The least share of the rows that a cluster may have, such as 0.05. Not for cluster.
    hide_rows
        Keep single rows out of the result: no typical and no strangest ones are shown.
    seed
        The same seed gives the same result on every engine.
    """

    k: int | str = "2:20"
    index: str = "auto"
    method: str = "spatial-median"
    scale: str = "zscore"
    init: str = "auto"
    missing: str = "auto"
    explain: Names = None
    importance: Names = None
    cyclic: Names = None
    anomalies: bool = False
    min_share: float | None = None
    hide_rows: bool = False
    seed: int = 0

    def k_range(self) -> range | None:
        """Return the values of K to choose among, or None if K is given."""
        if not isinstance(self.k, str):
            check_count("--k", self.k)
            return None
        ends = re.fullmatch(r"\s*(\d{1,6})\s*:\s*(\d{1,6})\s*", self.k)
        if ends is None or int(ends[1]) > int(ends[2]):
            raise InputError(f"--k must be a number, or a range such as 2:20, not {self.k!r}.")
        check_count("The start of --k", int(ends[1]), least=2)
        return range(int(ends[1]), int(ends[2]) + 1)

    def by_column(self, option: str) -> dict[str, float]:
        """Return the numbers of `importance` or `cyclic` by column. Raise if one is malformed."""
        numbers: dict[str, float] = {}
        for pair in getattr(self, option) or ():
            name, _, text = pair.rpartition("=")
            try:
                number = float(text)
            except ValueError:
                number = math.nan
            if not (name and 0 < number < math.inf):
                raise InputError(
                    f"`{option}` (--{option}) takes a column and a number above 0, as in "
                    f"{_EXAMPLES[option]}, not {pair!r}."
                )
            if numbers.setdefault(name, number) != number:
                raise InputError(f"`{option}` (--{option}) names {name!r} twice. Give one number.")
        return numbers

    def recorded(self) -> dict[str, Any]:
        """Return the options as a result stores them. Weight and mask arrays are not stored."""
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in BY_COLUMN:  # In one spelling and order, so that equal jobs have one identity.
            pairs = sorted(self.by_column(name).items())
            options[name] = [f"{column}={number:.15g}" for column, number in pairs] or None
        for name in _RECORDED_ONLY_IF_GIVEN:
            if options[name] == getattr(AnalysisOptions, name):
                del options[name]
        if not isinstance(self.weights, str | None):
            options["weights"] = "an array"
        if self.query is not None:
            options["query"] = without_passwords(str(self.query))
        if self.min_share is not None:
            options["min_share"] = float(self.min_share)
        return options | {"mask": self.mask if isinstance(self.mask, str) else None}


@dataclass(frozen=True, kw_only=True)
class AnalyzeDefaults(AnalysisOptions):
    """The same options, for `analyze`. A line here sets a default in Python and in the command."""

    method: str = "auto"
    scale: str = "auto"


OPTIONS_BY_COMMAND = {"analyze": AnalyzeDefaults, "cluster": AnalysisOptions}
