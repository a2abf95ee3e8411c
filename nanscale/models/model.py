"""`Model`: all that turns raw rows into labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.errors import InputError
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
    feature_grid: FeatureGrid | None = None  # If the input was a grid.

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
        return {} if self.command == "cluster" else {"known": self.columns.feature_columns}

    def labels(self, block: Block) -> np.ndarray:
        """Return each row's cluster as int32, or -1 if all its values are missing."""
        prepared = self.preparation(block)
        if self.tree.is_flat:
            return self.components.labels(prepared)
        return _likeliest(self._probabilities(prepared))

    def score(self, block: Block) -> Labelling:
        """Return each row's cluster, loss, confidence and outlier score."""
        prepared = self.preparation(block)
        scored = self.components.score(prepared)
        if self.tree.is_flat:
            return scored
        probabilities = self._probabilities(prepared)
        confidence = probabilities.max(axis=1).astype(np.float32)
        return replace(scored, labels=_likeliest(probabilities), confidence=confidence)

    def probabilities(self, block: Block) -> np.ndarray:
        """Return the probability of each cluster, shape (n_rows, k). NaN for an empty row."""
        return self._probabilities(self.preparation(block))

    def _probabilities(self, prepared: Block) -> np.ndarray:
        by_component = self.components.probabilities(prepared)
        return by_component if self.tree.is_flat else self.tree.sum_by_cluster(by_component)

    def require_probabilities(self) -> None:
        """Raise unless the model can give probabilities."""
        if not self.components.has_confidence:
            raise InputError("A result of `cluster` has no probabilities. Use `analyze` for them.")

    def typical_prepared_rows(self) -> np.ndarray:
        """Return a typical prepared row of each cluster, shape (k, n_prepared_columns)."""
        typical = self.components.typical_rows()
        if self.tree.is_flat:
            return typical
        weights = self.tree.sum_by_cluster(np.diag(self.components.weights)).T
        points = self.tree.embedding(Block(typical))
        return self.tree.embedding.inverse(weights @ points / weights.sum(axis=1, keepdims=True))

    def typical_rows(self) -> np.ndarray:
        """Return a typical row of each cluster, shape (k, n_features). A level is its code."""
        return self.preparation.invert(self.typical_prepared_rows())

    def typical_values(self) -> list[list[Any]]:
        """Return `typical_rows` as the user writes them: a level is its name."""
        features = self.columns.feature_columns
        return [list(map(_as_written, row, features)) for row in self.typical_rows().tolist()]


def _likeliest(probabilities: np.ndarray) -> np.ndarray:
    labels = probabilities.argmax(axis=1).astype(np.int32)
    labels[np.isnan(probabilities[:, 0])] = -1
    return labels


def _as_written(value: float, column: Column) -> float | str:
    if not column.levels:
        return value
    return column.levels[int(np.clip(round(value), 0, len(column.levels) - 1))]
