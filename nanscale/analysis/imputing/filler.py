"""The values that a model gives to the gaps of a block, whatever form the input has."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.models.domains import Domain
from nanscale.models.model import Model
from nanscale.results.profiles.table import ProfileTable

_CELLS_AT_ONCE = 2**18  # Expected values take a float64 for each level and each component.


@dataclass(frozen=True)
class GapFiller:
    """A model, and what its result knows of the columns that the model has left out.

    It is picklable, so workers can call it.
    """

    model: Model
    # For each left-out column, by cluster and then in all rows: a number's mean, shape (1, k + 1),
    # or the share of each level, shape (n_levels, k + 1).
    left_out: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, model: Model, profile: ProfileTable | None) -> Self:
        """Take the figures of the left-out columns from the result's profile table."""
        if profile is None:
            return cls(model, {})
        columns = {use.column.name: use.column for use in model.columns.uses}
        left_out = {}
        for name, at in profile.by_column().items():
            line, column = profile.lines[at[0]], columns.get(name)
            if line.role != "unused" or column is None:
                continue
            n_figures = len(column.levels) or 1
            if line.statistic == ("share" if column.levels else "mean") and len(at) >= n_figures:
                figures = profile.figures["value"][at[:n_figures]]
                if not np.isnan(figures[:, -1]).any():
                    left_out[name] = np.where(np.isnan(figures), figures[:, -1:], figures)
        return cls(model, left_out)

    def within(self, names: Collection[str]) -> Self:
        """Return the filler without the left-out columns that are not among `names`."""
        return replace(self, left_out={n: v for n, v in self.left_out.items() if n in names})

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The columns that it fills, in the order of the analysed input."""
        model = self.model.columns
        wanted = {*model.features, *self.left_out}
        found = {use.column.name: use.column for use in model.uses if use.column.name in wanted}
        found |= {column.name: column for column in model.feature_columns}
        return tuple(found.values())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each gap in `values`, shape (n_rows, n_columns), and NaN elsewhere.

        A level is its code. A code beyond the column's levels is an unseen category: it says
        nothing about the row, and is no gap.
        """
        fills = np.full(values.shape, np.nan)
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        step = max(_CELLS_AT_ONCE // values.shape[1], 256)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            fills[some] = np.where(np.isnan(values[some]), self._expected(values[some]), np.nan)
        return fills

    def _expected(self, values: np.ndarray) -> np.ndarray:
        model, columns = self.model, self.columns
        position = {column.name: at for at, column in enumerate(columns)}
        features = [position[name] for name in model.columns.features]
        n_levels = np.array([len(column.levels) or np.inf for column in columns])
        block = Block(np.where(values < n_levels, values, np.nan).take(features, axis=1))
        expected = np.empty(values.shape)
        expected[:, features] = self._expected_features(block)
        if self.left_out:
            clusters = model.probabilities(block)
            shares = np.column_stack([np.nan_to_num(clusters), np.isnan(clusters[:, 0])])
            for name, figures in self.left_out.items():
                column, averages = columns[position[name]], shares @ figures.T
                is_number = not column.levels
                expected[:, position[name]] = (
                    averages[:, 0] if is_number else _typical_level(averages, column)
                )
            for names, has_baseline in model.left_out_sets:
                if self.left_out.keys() >= set(names):
                    members = [position[name] for name in names]
                    ones = shares @ np.array([self.left_out[name][-1] for name in names]).T
                    expected[:, members] = _one_hot(values[:, members], ones, has_baseline)
        for at, column in enumerate(columns):
            expected[:, at] = self._domain(column).nearest(expected[:, at], column.period)
        return expected

    def _expected_features(self, block: Block) -> np.ndarray:
        """Return the rows with their gaps filled, in the features' units: (n_rows, n_features)."""
        preparation, schema = self.model.preparation, self.model.preparation.schema
        prepared = preparation(block)
        numbers, level_shares = self.model.components.expected_values(prepared, schema)
        expected = np.empty(prepared.values.shape)
        expected[:, schema.numbers] = numbers
        for at, shares in zip(schema.categories, schema.by_category(level_shares), strict=True):
            if at in self._merged_categories:
                features, meanings = self._merged_categories[at]
                cells = block.values[:, None, features]
                is_possible = (np.isnan(cells) | (cells == meanings)).all(axis=2)
                shares = np.where(is_possible, shares, -1)
            expected[:, at] = _typical_level(shares, preparation.columns[at])
        return preparation.invert(np.where(np.isnan(prepared.values), expected, prepared.values))

    @cached_property
    def _merged_categories(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The prepared categories that stand for several features, as a one-hot set does.

        Each has the positions of those features, and their values at each of its levels, shape
        (n_levels, n_those_features). A row that observes some of them rules some levels out.
        """
        preparation, schema = self.model.preparation, self.model.preparation.schema
        typical, merged = self.model.components.typical_rows()[:1], {}
        for at in schema.categories.tolist():
            if preparation.columns[at] not in preparation.features:
                rows = typical.repeat(schema.n_levels[at], axis=0)
                rows[:, at] = np.arange(len(rows))
                meanings = preparation.invert(rows)
                varies = ~np.isclose(meanings, meanings[0], equal_nan=True).all(axis=0)
                if len(features := np.flatnonzero(varies)) > 1:
                    merged[at] = features, meanings[:, features]
        return merged

    def _domain(self, column: Column) -> Domain:
        if column.levels:
            return Domain(0, len(column.levels) - column.has_pool - 1, is_whole=True)
        return self.model.domains.get(column.name, Domain())


def _one_hot(cells: np.ndarray, shares: np.ndarray, has_baseline: bool) -> np.ndarray:
    """Set the likeliest member of a one-hot set that the observed `cells` allow.

    `shares` are the members' shares of ones. All three arrays have shape (n_rows, n_members).
    """
    scores = np.where(np.isnan(cells), shares, np.where(cells == 1, np.inf, -np.inf))
    if has_baseline:
        scores = np.column_stack([scores, 1 - shares.sum(axis=1)])
    return scores.argmax(axis=1)[:, None] == np.arange(cells.shape[1])


def _typical_level(shares: np.ndarray, column: Column) -> np.ndarray:
    """Return each row's likeliest level other than the pool, or an ordinal's mean level."""
    if column.kind == "ordinal":
        return shares @ np.arange(shares.shape[1])
    return shares[:, : shares.shape[1] - column.has_pool].argmax(axis=1)
