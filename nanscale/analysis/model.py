"""What the pipeline asks of a method and of its model. `centers.py` has one such pair."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nanscale.analysis.options import AnalysisOptions
from nanscale.analysis.search.proposal import KEvidence
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table
from nanscale.models.columns import ModelColumns


@dataclass(frozen=True)
class Labelling:
    """What a model says of each row of a block."""

    labels: np.ndarray  # int32, and -1 for a row that observes nothing.
    losses: np.ndarray  # Their weighted sum is the objective.
    # These are float32, and NaN where the label is -1. A model names them in `row_arrays`.
    confidence: np.ndarray | None = None  # The probability of the row's own cluster.
    outlier_score: np.ndarray | None = None  # Higher for a stranger row.


@dataclass(frozen=True)
class ColumnUse:
    """What a model does with a column of the input."""

    column: Column
    used: bool
    transform: str  # How its values are prepared, in a word or two. Empty if they are not.
    why: str  # The reason for using it or leaving it out, in the user's terms.

    @property
    def reasons(self) -> str:
        """That for the column's kind, and that for its use, as sentences."""
        reasons = dict.fromkeys(filter(None, (self.column.why, self.why)))
        return " ".join(f"{each[0].upper()}{each[1:].removesuffix('.')}." for each in reasons)


@dataclass(frozen=True)
class Movement:
    """How each cluster has moved since an earlier model."""

    shifts: np.ndarray  # In the model's own scaled units,
    spacing: np.ndarray  # as is the way from its earlier self to the nearest other cluster.
    changes: list[list[Any]]  # Of its typical values, in the input's units.


@dataclass(frozen=True)
class Fitted:
    """A model, and what is known only while it is fitted."""

    model: "Model"
    k_evidence: KEvidence | None  # None if K was given.
    sample: Block | None  # Raw rows of its features, drawn evenly, if at hand: they spare a pass.
    n_iter: int
    sample_size: int | None  # The rows explored, if they were a sample.
    stability: np.ndarray | None = None  # Of each cluster under resampling, from 0 to 1.
    method_reason: str | None = None  # Why `auto` chose this method.


class Model(Protocol):
    """All that turns raw rows into labels. A module `results/format_N.py` stores it.

    It is given blocks of `columns.features` as they were read. To prepare them is its own affair.
    """

    command: ClassVar[str]  # That which fits it, and can carry it on.
    # The fields of `Labelling` that a result stores for each row, with their types.
    row_arrays: ClassVar[Mapping[str, type]]

    @property
    def options(self) -> Mapping[str, Any]:
        """The recorded options that it was fitted by."""

    @property
    def columns(self) -> ModelColumns: ...

    @property
    def k(self) -> int: ...

    @property
    def typical_are(self) -> str:
        """What its typical values are, for a reader: "medians"."""

    def reader_options(self) -> dict[str, Any]:
        """Further arguments of `request_for`, with which new rows are read as its own were."""

    def assigner(self) -> Callable[[Block], Labelling]:
        """A small picklable function, for the workers."""

    def labeller(self) -> Callable[[Block], np.ndarray]:
        """Likewise, for passes that need the labels alone."""

    def probabilities(self) -> Callable[[Block], np.ndarray]:
        """Likewise, for the probability of each cluster: rows by K. It may refuse."""

    def column_uses(self) -> tuple[ColumnUse, ...]:
        """One for each column of the input, in its order."""

    def typical_values(self) -> list[list[Any]]:
        """By cluster and feature: a number in the input's units, or a category's name."""

    def kept_options(self) -> dict[str, Any]:
        """The options, beside K, that `refit` cannot change."""

    def refit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        """Carry on with new rows. The features, their preparation and the cluster numbers stay."""

    def movement_since(self, earlier: Any) -> Movement:
        """`earlier` is the model whose `refit` gave this one."""

    def estimators(self) -> tuple[Any, Any]:
        """`Result.scaler` and `Result.model`."""


class Method(Protocol):
    """A way to fit a model. `methods.py` has each under its `--method` names."""

    def check(self, options: AnalysisOptions) -> None:
        """Refuse bad options, before any work."""

    def reader_options(self, options: AnalysisOptions) -> dict[str, Any]:
        """Further arguments of `request_for`, with which its input is read."""

    def fit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        """Choose among the table's columns, prepare them, choose K unless it is given, and fit.

        Passes belong inside a `run.stage`, where they are timed and a killed job recalls them.
        """
