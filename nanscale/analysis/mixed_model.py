"""The model of `analyze`: columns of known kinds, and the groups among their rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.preprocessing import FunctionTransformer

from nanscale.analysis.centers import new_estimator
from nanscale.analysis.model import ColumnUse, Fitted, Labelling, Movement
from nanscale.analysis.opening import open_for_model
from nanscale.analysis.options import AnalysisOptions
from nanscale.analysis.search.warm_start import carry_on
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.estimators.intake import like_input
from nanscale.estimators.mixture import Mixture
from nanscale.io.categories import as_known
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.sampling.sample import draw_sample
from nanscale.models.columns import ModelColumns
from nanscale.models.groups import Groups


@dataclass(frozen=True)
class MixedModel:
    """The `Model` of result format 2."""

    options: Mapping[str, Any]
    columns: ModelColumns
    uses: tuple[ColumnUse, ...]
    groups: Groups
    method: str  # That which was taken: "mixture", or the name of a prototype.

    command: ClassVar[str] = "analyze"
    row_arrays: ClassVar[Mapping[str, type]] = {
        "labels": np.int32,
        "confidence": np.float32,
        "outlier_score": np.float32,
    }

    @property
    def k(self) -> int:
        return len(self.groups)

    @property
    def features(self) -> tuple[Column, ...]:
        by_name = {use.column.name: use.column for use in self.uses}
        return tuple(by_name[name] for name in self.columns.features)

    @property
    def typical_are(self) -> str:
        centers = self.groups.centers
        return "middles of a mixture's components" if centers is None else centers.prototype.plural

    def reader_options(self) -> dict[str, Any]:
        return {"known": self.features}

    def assigner(self) -> Callable[[Block], Labelling]:
        return partial(_assign, self.groups)

    def labeller(self) -> Callable[[Block], np.ndarray]:
        return self.groups.labels

    def probabilities(self) -> Callable[[Block], np.ndarray]:
        return self.groups.probabilities

    def column_uses(self) -> tuple[ColumnUse, ...]:
        return self.uses

    def typical_values(self) -> list[list[Any]]:
        return [
            [_as_written(value, column) for value, column in zip(row, self.features, strict=True)]
            for row in self.groups.typical_values().tolist()
        ]

    def kept_options(self) -> dict[str, Any]:
        return {name: self.options[name] for name in ("method", "scale", "missing")}

    def refit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        rows, rng = (
            as_known(self.columns.with_names(table), self.features, run),
            np.random.default_rng(options.seed),
        )
        with run.passes(rows.source, "clustering") as passes, run.stage("fit"):
            pilot = passes.run(draw_sample(self.k, rows.source, rng))
            check_usable(rows, pilot.profile.n_usable_rows)
            found = passes.run(carry_on(self.groups, pilot, rng))
        model = replace(self, options=options.recorded(), groups=found.proposal.groups)
        return Fitted(model, None, None, found.proposal.n_iter, found.sample_size, found.stability)

    def movement_since(self, earlier: "MixedModel") -> Movement:
        before, pairs = (
            earlier.groups.middles(),
            zip(self.typical_values(), earlier.typical_values(), strict=True),
        )
        return Movement(
            shifts=np.linalg.norm(self.groups.middles() - before, axis=1),
            spacing=(cdist(before, before) + np.diag(np.full(self.k, np.inf))).min(axis=1),
            changes=[list(map(_change, now, then)) for now, then in pairs],
        )

    def estimators(self) -> tuple[Any, Any]:
        """The first turns raw rows into the plain numbers that the second takes."""
        groups, model = self.groups, None
        if groups.centers is None:
            model = Mixture(self.k, covariance=groups.shape.name)
            model._adopt(groups.components, groups.shape, self.features)
            model._takes_codes, model.n_features_in_ = True, len(self.features)
        else:
            model = new_estimator({**self.options, "method": self.method}, self.k)
            model.cluster_centers_ = groups.centers.points
            model._gaussian = groups.centers.prototype.gaussian
            model.n_features_in_ = groups.centers.points.shape[1]
        return FunctionTransformer(self._prepared), model

    def _prepared(self, X: Any) -> Any:
        table = open_for_model(X, self, {}, Run()).mapped(self.groups.tails)
        if self.groups.centers is not None:
            n_axes = self.groups.centers.points.shape[1]
            table = table.mapped(self.groups.embedding, [f"x{axis}" for axis in range(n_axes)])
        return like_input(X, replace(table, is_named=False))


def _assign(groups: Groups, block: Block) -> Labelling:
    verdicts, outlier_scores = groups.judge(block)
    has_label = verdicts.labels >= 0
    return Labelling(
        verdicts.labels,
        np.where(has_label, -verdicts.log_densities, 0),
        np.where(has_label, verdicts.confidence, np.nan).astype(np.float32),
        np.minimum(outlier_scores, np.finfo(np.float32).max).astype(np.float32),
    )


def _as_written(value: float, column: Column) -> float | str:
    if not column.levels:
        return value
    return column.levels[int(np.clip(round(value), 0, len(column.levels) - 1))]


def _change(now: Any, then: Any) -> Any:
    """Of a category: its new commonest level, or None if that has stayed."""
    if isinstance(now, str):
        return None if now == then else now
    return now - then
