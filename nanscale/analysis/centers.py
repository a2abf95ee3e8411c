"""The papers' method and its model: scale the numbers, and give a row to its nearest centre."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from nanscale.analysis.model import ColumnUse, Fitted, Labelling, Movement
from nanscale.analysis.options import AnalysisOptions
from nanscale.analysis.search.proposal import KEvidence
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, listed
from nanscale.estimators.prototype_clustering import ESTIMATORS, PrototypeClustering
from nanscale.estimators.scaler import Scaler
from nanscale.estimators.select_k import Choice, select_k_in
from nanscale.io.column_kinds import Column
from nanscale.io.data import Data, profile
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.scaling import ALL_SCALINGS, find_scaling, rescaling, scaled
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.columns import ModelColumns

_Scaling = tuple[np.ndarray, np.ndarray]  # Each feature's centre and scale.


class CenterMethod:
    """The `Method` of means, medians and spatial medians."""

    def check(self, options: AnalysisOptions) -> None:
        check_choice("--scale", options.scale, ALL_SCALINGS)
        check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
        new_estimator(options.recorded(), 1)._plan()

    def reader_options(self, options: AnalysisOptions) -> dict[str, Any]:
        return {}

    def fit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        with run.stage("scale"):
            observed, scaling = _find_scaling(table, options.scale, run)
        rows, columns = scaled(observed, *scaling), ModelColumns.of(table, observed.names)
        title = "choosing K" if options.k_range() else None
        with run.stage("fit", title=title), run.passes(rows.source, "clustering"):
            estimator = new_estimator(options.recorded(), options.k)
            if (ks := options.k_range()) is None:
                return _fitted(estimator._fit_in(run, Data(rows)), options, columns, scaling, run)
            choice = select_k_in(run, estimator, Data(rows), ks, options.index)
            fitted = _fitted(choice.model, options, columns, scaling, run)
            return replace(fitted, k_evidence=_evidence(choice))


@dataclass(frozen=True)
class CenterModel:
    """The `Model` that is a scaling and a table of centres."""

    options: Mapping[str, Any]
    columns: ModelColumns
    scaling_center: np.ndarray
    scaling_scale: np.ndarray
    scaled_centers: np.ndarray
    gaussian: Gaussian | None = None  # Of the scaled rows, for expected distances.

    command: ClassVar[str] = "cluster"
    row_arrays: ClassVar[Mapping[str, type]] = {"labels": np.int32}

    @property
    def k(self) -> int:
        return len(self.scaled_centers)

    @property
    def centers(self) -> np.ndarray:
        """In the input's units."""
        return self.scaled_centers * self.scaling_scale + self.scaling_center

    @property
    def typical_are(self) -> str:
        return PROTOTYPES[self.options["method"]].plural

    def reader_options(self) -> dict[str, Any]:
        return {}

    def assigner(self) -> Callable[[Block], Labelling]:
        prototype = self._estimator()._method()
        return self._on_raw_rows(partial(_assign, prototype, self.scaled_centers))

    def labeller(self) -> Callable[[Block], np.ndarray]:
        return self._on_raw_rows(self._estimator()._labels_of(self.scaled_centers))

    def probabilities(self) -> Callable[[Block], np.ndarray]:
        raise InputError("A result of `cluster` has no probabilities. Use `analyze` for them.")

    def column_uses(self) -> tuple[ColumnUse, ...]:
        """Format 1 knows only the columns that were read as numbers."""
        used, scale = set(self.columns.features), self.options["scale"]
        return tuple(
            ColumnUse(Column(name), True, "" if scale == "none" else scale, "")
            if name in used
            else ColumnUse(Column(name), False, "", "it has no value, or was not asked for")
            for name in self.columns.all_names
        )

    def typical_values(self) -> list[list[Any]]:
        return self.centers.tolist()

    def kept_options(self) -> dict[str, Any]:
        return {"scale": self.options["scale"]}

    def refit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        """Relocate the centres. Each new one gets the number of the one that it matches."""
        before, scaling = self.scaled_centers, (self.scaling_center, self.scaling_scale)
        rows = scaled(self.columns.features_of(table), *scaling)
        with run.stage("fit"), run.passes(rows.source, "clustering"):
            estimator = new_estimator(options.recorded(), self.k).set_params(init=before)
            is_unobserved = np.isnan(estimator._fit_in(run, Data(rows)).cluster_centers_)
            if is_unobserved.any() and estimator._gaussian is not None:
                names = [rows.names[column] for column in np.flatnonzero(is_unobserved[0])]
                raise InputError(
                    f"The features {listed(names)} have no value now, so no distance can be "
                    "expected along them. Use --missing available, or leave out --start-from."
                )
            centers = np.where(is_unobserved, before, estimator.cluster_centers_)
            _, order = linear_sum_assignment(cdist(before, centers) ** 2)
            estimator.cluster_centers_ = centers[order]
            return _fitted(estimator, options, ModelColumns.of(table, rows.names), scaling, run)

    def movement_since(self, earlier: "CenterModel") -> Movement:
        before = earlier.scaled_centers
        return Movement(
            shifts=np.linalg.norm(self.scaled_centers - before, axis=1),
            spacing=(cdist(before, before) + np.diag(np.full(self.k, np.inf))).min(axis=1),
            changes=(self.centers - earlier.centers).tolist(),
        )

    def estimators(self) -> tuple[Scaler, PrototypeClustering]:
        """As if fitted. Without scaling, the scaler's centres are 0 and its scales 1."""
        scaler = Scaler("zscore" if self.options["scale"] == "none" else self.options["scale"])
        scaler.center_, scaler.scale_ = self.scaling_center, self.scaling_scale
        scaler.n_features_in_ = len(self.columns.features)
        if self.columns.is_named:
            scaler.feature_names_in_ = np.array(self.columns.features, object)
        return scaler, self._estimator()

    def _estimator(self) -> PrototypeClustering:
        estimator = new_estimator(self.options, self.k)
        estimator.cluster_centers_, estimator._gaussian = self.scaled_centers, self.gaussian
        estimator.n_features_in_ = len(self.columns.features)
        return estimator

    def _on_raw_rows(self, work: Callable[[Block], Any]) -> Callable[[Block], Any]:
        return partial(_after_scaling, rescaling(self.scaling_center, self.scaling_scale), work)


def new_estimator(options: Mapping[str, Any], k: int | str) -> PrototypeClustering:
    """A range for `k` leaves the number to `select_k`."""
    return ESTIMATORS[options["method"]](
        1 if isinstance(k, str) else k,
        init=options["init"],
        missing=options["missing"],
        random_state=options["seed"],
    )


def _find_scaling(table: Table, method: str, run: Run) -> tuple[Table, _Scaling]:
    """The table without the features that have no value, and the scaling of the others."""
    with run.passes(table.source, "scaling", keep=method == "robust"):
        found = profile(table, run)
        check_usable(table, found.n_usable_rows)
        center, scale = find_scaling(method, table, found, run)
    kept = np.flatnonzero(found.is_observed)
    if dropped := [table.names[column] for column in np.flatnonzero(~found.is_observed)]:
        run.notify(
            f"Dropped, because they have no observed value: the features {listed(dropped, 30)}."
        )
    return table.select(kept), (center[kept], scale[kept])


def _fitted(
    estimator: PrototypeClustering,
    options: AnalysisOptions,
    columns: ModelColumns,
    scaling: _Scaling,
    run: Run,
) -> Fitted:
    if estimator.n_iter_ == estimator.max_iter:
        run.notify(f"The centres were still moving after {estimator.max_iter} iterations.")
    centers, (center, scale) = estimator.cluster_centers_, scaling
    model = CenterModel(options.recorded(), columns, center, scale, centers, estimator._gaussian)
    return Fitted(model, None, None, estimator.n_iter_, estimator.sample_size_)


def _evidence(choice: Choice) -> KEvidence:
    return KEvidence(
        reason=choice.reason,
        runner_up=choice.runner_up,
        has_structure=choice._has_structure,
        votes=choice.votes.to_dict(),
        scores=choice.scores,
        curve=choice._curve,
    )


def _after_scaling(
    scale: Callable[[Block], np.ndarray], work: Callable[[Block], Any], block: Block
) -> Any:
    return work(Block(scale(block), block.weights, block.rows))


def _assign(prototype: Prototype, centers: np.ndarray, block: Block) -> Labelling:
    labels = prototype.labels(centers)(block)
    return Labelling(labels, prototype.losses(labels, centers, block))
