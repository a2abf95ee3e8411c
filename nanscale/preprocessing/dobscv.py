"""Distribution optimally balanced stratified cross-validation (Moreno-Torres et al., 2012)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.multiclass import type_of_target

from nanscale.errors import InputError, check_count
from nanscale.estimators.intake import as_generator, as_table
from nanscale.io.data import to_numpy
from nanscale.methods.dob_scv import assign_folds


class DOBSCV(BaseCrossValidator):
    """Folds that each resemble the whole: a random row and its neighbours go one to each fold.

    Neighbours are found by partial distance. The search is quadratic, so a class of over 5,000
    rows is shuffled into groups of at most that size, and neighbours come from a row's group.

    Parameters
    ----------
    n_splits : int
        The number of folds.
    stratify : bool or "auto"
        Whether each class of `y` is folded by itself. "auto" does so for binary and multiclass
        targets, as scikit-learn reads them, unless they are floats.
    random_state : int, Generator or RandomState, optional

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PI. University of Jyväskylä.

    Examples
    --------
    >>> rows = [[0.0], [0.1], [5.0], [5.1]]
    >>> [sorted(test // 2) == [0, 1] for _, test in DOBSCV(2, random_state=0).split(rows)]
    [True, True]
    """

    def __init__(
        self, n_splits: int = 5, *, stratify: bool | str = "auto", random_state: Any = None
    ) -> None:
        check_count("n_splits", n_splits, least=2)
        if stratify not in (True, False, "auto"):
            raise InputError(f'stratify must be True, False or "auto", not {stratify!r}.')
        self.n_splits = n_splits
        self.stratify = stratify
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds.

        Parameters
        ----------
        X, y, groups : ignored

        Returns
        -------
        int
        """
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Deal the rows out into the folds.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : array of shape (n_rows,), optional
            The classes to stratify by.
        groups : ignored

        Returns
        -------
        iterator of pairs of int arrays
            For each fold, the indices of the training rows and of the test rows.
        """
        values = to_numpy(as_table(X))
        if len(values) < self.n_splits:
            raise InputError(
                f"{len(values)} rows cannot fill {self.n_splits} folds. Lower n_splits."
            )
        classes = self._classes(y, len(values))
        folds = assign_folds(values, self.n_splits, as_generator(self.random_state), classes)
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)

    def _classes(self, y: Any, n_rows: int) -> np.ndarray | None:
        if self.stratify == "auto":
            if y is None or np.asarray(y).dtype.kind == "f":
                return None
            if type_of_target(y) not in ("binary", "multiclass"):
                return None
        elif not self.stratify:
            return None
        if y is None or np.size(y) != n_rows:
            raise InputError(f"Stratified folds need a class in y for each of the {n_rows} rows.")
        return np.unique(np.ravel(y), return_inverse=True)[1]
