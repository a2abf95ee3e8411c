"""`Result.scaler` and `Result.model`: a fitted model as a transformer and an estimator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.preprocessing import FunctionTransformer

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.estimators.intake import GapTolerant, as_table, like_input
from nanscale.estimators.mixture import Mixture
from nanscale.estimators.prototype_clustering import ESTIMATORS, PrototypeClustering
from nanscale.estimators.scaler import Scaler
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row
from nanscale.models.centers.components import Centers
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation


class PreparedModel(ClusterMixin, GapTolerant):
    """The estimator of a model that no public class can stand for. It takes prepared rows."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, X: Any) -> Any:
        """Return each row's cluster, or -1 if all its values are missing."""
        labels = replace(self.model, preparation=Preparation(self.model.preparation.columns)).labels
        return for_each_row(as_table(X), labels, np.int32, name="labels", run=Run())


def estimators_of(model: Model, open_features: Callable[[Any], Table]) -> tuple[Any, Any]:
    """Return a transformer of raw rows, and a fitted estimator that takes its output.

    `open_features` reads the model's features from anything that `Result.predict` takes.
    """
    components = model.components

    def transformer(change: Callable[[Block], np.ndarray]) -> Any:
        return FunctionTransformer(partial(_transformed, model, open_features, change))

    if isinstance(components, Centers) and model.tree.is_flat:
        estimator = _center_estimator(model, components)
        if model.command == "cluster":
            return _scaler(model, components), estimator
        return transformer(partial(_embedded, model, components)), estimator
    prepared = transformer(partial(_prepared, model))
    if isinstance(components, GaussianMixture) and model.tree.is_flat:
        mixture = Mixture(model.k, covariance=components.covariance_type.name)
        columns = model.preparation.columns
        mixture._adopt(components.parameters, components.covariance_type, columns)
        mixture._takes_codes, mixture.n_features_in_ = True, len(columns)
        return prepared, mixture
    return prepared, PreparedModel(model)


def _center_estimator(model: Model, centers: Centers) -> PrototypeClustering:
    options = model.options
    estimator = ESTIMATORS[centers.method](
        model.k, init=options["init"], missing=options["missing"], random_state=options["seed"]
    )
    estimator.cluster_centers_, estimator._gaussian = centers.points, centers.prototype.gaussian
    estimator.n_features_in_ = centers.points.shape[1]
    return estimator


def _scaler(model: Model, centers: Centers) -> Scaler:
    """Return the model's `Scaler`. Without scaling, its centres are 0 and its scales 1."""
    scaler = Scaler(model.options["scale"].replace("none", "zscore"))
    scaler.center_, scaler.scale_ = centers.embedding.center, centers.embedding.scale
    scaler.n_features_in_ = len(model.columns.features)
    if model.columns.is_named:
        scaler.feature_names_in_ = np.array(model.columns.features, object)
    return scaler


def _transformed(
    model: Model,
    open_features: Callable[[Any], Table],
    change: Callable[[Block], np.ndarray],
    X: Any,
) -> Any:
    width = change(Block(model.typical_rows())).shape[1]
    table = open_features(X).mapped(change, [f"x{axis}" for axis in range(width)])
    return like_input(X, replace(table, is_named=False))


def _prepared(model: Model, block: Block) -> np.ndarray:
    return model.preparation(block).values


def _embedded(model: Model, centers: Centers, block: Block) -> np.ndarray:
    return centers.embedding(model.preparation(block))
