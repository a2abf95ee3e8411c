"""Random projection (Achlioptas, 2003) of rows with gaps."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import check_count
from nanscale.estimators.intake import (
    GapTolerant,
    Transformer,
    as_generator,
    like_input,
    table_as_fitted,
    table_to_fit,
)
from nanscale.io.data import profile
from nanscale.io.usable_rows import check_usable
from nanscale.methods.random_projection import draw_projection, project


class RandomProjection(ClassNamePrefixFeaturesOutMixin, Transformer, GapTolerant):
    """Project centred rows to few dimensions, which keeps their distances on average.

    A gap counts as the feature's mean. A row that observes nothing stays all NaN. `transform`
    gives an array for an array or DataFrame, and a lazy `Data` for anything else.

    Parameters
    ----------
    n_components : int
        The dimensions of the result.
    sparse : bool
        Whether two thirds of the matrix are 0. Otherwise all its entries are ±1, scaled.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
    mean_ : array of shape (n_features,)

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PII. University of Jyväskylä.

    Examples
    --------
    >>> RandomProjection(2, random_state=0).fit_transform(np.eye(5)).shape
    (5, 2)
    """

    def __init__(
        self, n_components: int = 40, *, sparse: bool = False, random_state: Any = None
    ) -> None:
        self.n_components = n_components
        self.sparse = sparse
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the means, and draw the matrix.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        check_count("n_components", self.n_components)
        table = table_to_fit(self, X, sample_weight)
        moments, rng = profile(table, Run()), as_generator(self.random_state)
        check_usable(table, moments.n_usable_rows)
        self.mean_ = moments.mean
        self.components_ = draw_projection(len(moments.mean), self.n_components, self.sparse, rng)
        self._n_features_out = self.n_components
        return self

    def transform(self, X: Any) -> Any:
        """Project the rows.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array or Data
            An array for an array or DataFrame, and a lazy `Data` for anything else.
        """
        table = table_as_fitted(self, X)
        change = partial(_project_block, self.mean_, self.components_)
        return like_input(X, table.mapped(change, self.get_feature_names_out()))


def _project_block(mean: np.ndarray, matrix: np.ndarray, block: Block) -> np.ndarray:
    return project(block.values, mean, matrix)
