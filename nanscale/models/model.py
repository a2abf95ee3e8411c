"""`Model`: all that turns raw rows into labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.errors import InputError
from nanscale.io.climatology import Climatology
from nanscale.io.column_kinds import Column
from nanscale.io.feature_grid import FeatureGrid
from nanscale.models.columns import ModelColumns
from nanscale.models.domains import Domain
from nanscale.models.family import Components, Labelling
from nanscale.models.preparation.base import Preparation
from nanscale.models.tree import ClusterTree

LATEST_FORMAT = 3


@dataclass(frozen=True)
class Model:
    """A preparation of the features, components of one family, and a tree of clusters over them.

    Its methods take blocks of `columns.features` as they were read. It is small and picklable, so
    a bound method such as `model.labels` can be sent to workers.
    """

    columns: ModelColumns
    preparation: Preparation
    components: Components
    tree: ClusterTree
    options: Mapping[str, Any] = field(default_factory=dict)  # As the analysis recorded them.
    format_version: int = LATEST_FORMAT  # The result format that stores it.
    domains: Mapping[str, Domain] = field(default_factory=dict)  # Of the input's numeric columns.
    # The one-hot sets among the left-out columns: their names, and whether all may be 0.
    left_out_sets: tuple[tuple[tuple[str, ...], bool], ...] = ()
    feature_grid: FeatureGrid | None = None  # If the input was a grid.
    climatology: Climatology | None = None  # If the features are anomalies from it.

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self.tree.k

    @property
    def command(self) -> str:
        """The command that fits such a model, and that can start from it."""
        return "cluster" if self.format_version == 1 else "analyze"

    @property
    def row_arrays(self) -> Mapping[str, type]:
        """The fields of `Labelling` that a result stores for each row, with their types."""
        scores = ("confidence", "outlier_score") if self.components.has_confidence else ()
        return {"labels": np.int32} | dict.fromkeys(scores, np.float32)

    def reader_options(self) -> dict[str, Any]:
        """Return the arguments of `request_for` with which new rows are read as the fit's were."""
        if self.command == "cluster":
            return {}
        return {"known": self.columns.feature_columns, "grouping": self.columns.grouping}

    def renamed(self, names: Mapping[str, str]) -> "Model":
        """Return the same model, with new names for these of the input's columns."""
        columns, climatology = self.columns.renamed(names), self.climatology
        if climatology is not None:
            keys = [names.get(key, key) for key in climatology.columns]
            climatology = replace(climatology, columns=keys)
        return replace(
            self,
            columns=columns,
            preparation=replace(self.preparation, features=columns.feature_columns),
            domains={names.get(name, name): each for name, each in self.domains.items()},
            feature_grid=self.feature_grid and self.feature_grid.renamed(names),
            climatology=climatology,
        )

    def roots(self, prepared: Block) -> np.ndarray:
        """Return each prepared row's root in the tree, or -1 if all its values are missing."""
        if self.tree.has_plain_roots:
            return self.components.labels(prepared)
        return _likeliest(self._by_root(prepared))

    def leaves(self, block: Block) -> np.ndarray:
        """Return each row's leaf in the tree, or -1 if all its values are missing."""
        prepared = self.preparation(block)
        return self.tree.leaves(self.roots(prepared), prepared, range(len(self.tree.splits)))

    def labels(self, block: Block) -> np.ndarray:
        """Return each row's cluster as int32, or -1 if all its values are missing."""
        prepared = self.preparation(block)
        roots = self.roots(prepared)
        return roots if self.tree.is_flat else self.tree.clusters(roots, prepared)

    def score(self, block: Block) -> Labelling:
        """Return each row's cluster, loss, confidence and outlier score."""
        prepared = self.preparation(block)
        scored = self.components.score(prepared)
        if self.tree.is_flat:
            return scored
        by_root = self._by_root(prepared)
        roots = scored.labels if self.tree.has_plain_roots else _likeliest(by_root)
        labels = self.tree.clusters(roots, prepared)
        confidence = self.tree.probabilities(by_root, prepared)[np.arange(len(labels)), labels]
        return replace(scored, labels=labels, confidence=np.minimum(confidence, 1, dtype="float32"))

    def probabilities(self, block: Block) -> np.ndarray:
        """Return the probability of each cluster, shape (n_rows, k). NaN for an empty row."""
        prepared = self.preparation(block)
        by_root = self._by_root(prepared)
        return by_root if self.tree.is_flat else self.tree.probabilities(by_root, prepared)

    def _by_root(self, prepared: Block) -> np.ndarray:
        return self.tree.sum_by_root(self.components.probabilities(prepared))

    def require_probabilities(self) -> None:
        """Raise unless the model can give probabilities."""
        if not self.components.has_confidence:
            raise InputError(
                "This result has no probabilities, only labels. Use `analyze` with its default "
                "method for them."
            )

    def typical_prepared_rows(self) -> np.ndarray:
        """Return a typical prepared row of each cluster, shape (k, n_prepared_columns).

        A cluster that is one whole component has that one's. Any other has the mean of its rows.
        """
        typical, tree = self.components.typical_rows(), self.tree
        if tree.is_flat:
            return typical
        sums, weights = tree.totals(tree.hierarchy.cluster_of_leaf)
        rows = tree.embedding.inverse(sums / weights)
        for component, cluster in tree.whole_components().items():
            rows[cluster] = typical[component]
        return rows

    def typical_rows(self) -> np.ndarray:
        """Return a typical row of each cluster, shape (k, n_features). A level is its code."""
        return self.preparation.invert(self.typical_prepared_rows())

    def typical_values(self) -> list[list[Any]]:
        """Return `typical_rows` as the user writes them: a level is its name.

        The pool of rare categories describes no cluster, so the commonest named level stands in.
        """
        features = self.columns.feature_columns
        rows = self.preparation.invert(self._without_pools(self.typical_prepared_rows()))
        return [list(map(_as_written, row, features)) for row in rows.tolist()]

    def _without_pools(self, typical: np.ndarray) -> np.ndarray:
        """Replace a pool's code in the typical prepared rows, unless no named level occurs."""
        tree, columns = self.tree, self.preparation.columns
        if not tree.is_grown or not any(column.has_pool for column in columns):
            return typical
        schema, typical = tree.embedding.schema, typical.copy()
        by_level = tree.embedding.levels_of(np.divide(*tree.totals(tree.hierarchy.cluster_of_leaf)))
        for at, weights in zip(schema.categories, schema.by_category(by_level), strict=True):
            if columns[at].has_pool:
                named = weights[:, :-1]
                is_replaced = (typical[:, at] == named.shape[1]) & named.any(axis=1)
                typical[is_replaced, at] = [each.argmax() for each in named[is_replaced]]
        return typical


def _likeliest(probabilities: np.ndarray) -> np.ndarray:
    labels = probabilities.argmax(axis=1).astype(np.int32)
    labels[np.isnan(probabilities[:, 0])] = -1
    return labels


def _as_written(value: float, column: Column) -> float | str:
    if not column.levels:
        return value
    return column.levels[int(np.clip(round(value), 0, len(column.levels) - 1))]
