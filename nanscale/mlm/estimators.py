"""The scikit-learn face of the minimal learning machine."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin

from nanscale.engines.passes import Passes
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, listed
from nanscale.estimators.agglomerative import require_linkage
from nanscale.estimators.intake import GapTolerant, as_generator, table_as_fitted, table_to_fit
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable, notify_of_unobserved
from nanscale.io.writers.outputs import for_each_row
from nanscale.io.writers.row_writer import PerRow
from nanscale.kernels.pairs import pair_sums
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.seeding.base import SeedTask
from nanscale.mlm.examples import WithClasses, classes_in, with_outputs
from nanscale.mlm.multilateration import locate
from nanscale.mlm.references import SELECTIONS
from nanscale.mlm.regression import TargetDistances, require_regression
from nanscale.mlm.scores import accuracy, r_squared
from nanscale.mlm.training import MISSING, train

_AUTO_REFERENCES = 200


class _LearningMachine(GapTolerant):
    """A subclass says how far apart two targets are, and how distances become a target."""

    def __init__(
        self,
        n_references: float | str = "auto",
        *,
        references: Any = "maximin",
        missing: str = "expected",
        random_state: Any = None,
    ) -> None:
        self.n_references = n_references
        self.references = references
        self.missing = missing
        self.random_state = random_state

    def _check_options(self, n_rows: int) -> str | np.ndarray:
        """All that can be refused before a row is read. Gives a selection's name, or positions."""
        check_choice("missing", self.missing, MISSING)
        self._count(n_rows)
        if isinstance(self.references, str):
            check_choice("references", self.references, SELECTIONS)
            if self.references == "upgma":
                require_linkage(n_rows, 'Use references="maximin", which runs out of core')
            return self.references
        positions = np.array(self.references)
        is_list = positions.ndim == 1 and len(positions) and positions.dtype.kind in "iu"
        if not (is_list and 0 <= positions.min() <= positions.max() < n_rows):
            raise InputError(
                f"references must be a name, or a list of row indices from 0 to {n_rows - 1}."
            )
        return positions

    def _count(self, n_rows: int) -> int:
        wanted = self.n_references
        if isinstance(wanted, str) and wanted == "auto":
            return min(_AUTO_REFERENCES, n_rows)
        if isinstance(wanted, numbers.Integral):
            if int(wanted) >= 1 and not isinstance(wanted, bool):
                return int(wanted)
        elif isinstance(wanted, numbers.Real) and 0 < float(wanted) <= 1:
            return max(1, round(float(wanted) * n_rows))
        raise InputError(
            f'n_references must be "auto", a count, or a share of the rows above 0 and up to 1.0, '
            f"not {wanted!r}."
        )

    def _train(
        self,
        table: Table,
        passes: Passes,
        references: str | np.ndarray,
        between: TargetDistances,
        run: Run,
    ) -> None:
        profile = passes.reduce(Profile.of)
        check_usable(table, n_rows := profile.n_usable_rows)
        notify_of_unobserved(table, profile.is_observed, run)
        count = self._count(n_rows) if isinstance(references, str) else len(references)
        if isinstance(references, str) and count > n_rows:
            raise InputError(
                f"n_references={count} is more than the usable rows (n_samples={n_rows}): those "
                "with an observed feature and a weight above zero. Ask for fewer, or for a share."
            )
        require_regression(passes, count)
        task = SeedTask(Mean(), count, as_generator(self.random_state), n_rows, profile.mean)
        self._machine = passes.run(train(profile, task, references, self.missing, between))
        self.reference_indices_, self.n_passes_ = self._machine.positions, passes.count
        self.references_ = self._machine.regression.inputs.references
        if len(self.references_) < count and self.n_references != "auto":
            run.notify(
                f"Only {len(self.references_)} rows are distinct, so those are the references."
            )

    def _per_row(self, decide: Callable[[np.ndarray], np.ndarray]) -> PerRow:
        return partial(self._machine.regression.predict, decide)


class MLMRegressor(MultiOutputMixin, RegressorMixin, _LearningMachine):
    """Learn how far a row's target lies from each reference's, and place it by those distances.

    It scales neither the features nor the outputs. NaN in `X` is a gap.

    Parameters
    ----------
    n_references : int, float or "auto"
        A count, or a share of the usable rows. "auto" is 200, or all rows if they are fewer.
    references : {"maximin", "random", "k-means++", "k-medoids++", "upgma"} or row indices
        How they are chosen. "upgma" holds all pairs' distances in memory. Row indices take the
        place of `n_references`.
    missing : {"expected", "partial", "available"}
        The distance for rows with gaps, as in `pairwise_distances`.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    reference_indices_ : array of shape (n_references,)
    references_ : array of shape (n_references, n_features)
        Those rows, with their gaps.
    n_passes_ : int

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PVI. University of Jyväskylä.

    Examples
    --------
    >>> rows = np.linspace(0, 3, 200)[:, None]
    >>> MLMRegressor(30).fit(rows, np.sin(rows[:, 0])).predict([[0.5], [2.0]]).round(2)
    array([0.48, 0.91])
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the references, and learn the distances to their targets.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : array of shape (n_rows,) or (n_rows, n_outputs), in memory or lazy
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        table = table_to_fit(self, X, sample_weight)
        references, source = self._check_options(table.source.n_rows), with_outputs(table, y)
        run = Run()
        with run.passes(source, "fitting MLMRegressor") as passes:
            self._train(table, passes, references, _euclidean, run)
        self._columns = None if source.is_flat else {"output": source.n_outputs}
        return self

    def predict(self, X: Any) -> Any:
        """Each row's outputs.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array of shape (n_rows,) or (n_rows, n_outputs)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        table = table_as_fitted(self, X)
        outputs = self._per_row(partial(locate, self._machine.targets))
        return for_each_row(table, outputs, np.float64, self._columns, name="predictions")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R², averaged over the outputs. One pass.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.
        y : array of shape (n_rows,) or (n_rows, n_outputs), in memory or lazy
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        float
            1 is perfect, and 0 no better than the mean.
        """
        source, targets = (
            with_outputs(table_as_fitted(self, X, sample_weight), y),
            self._machine.targets,
        )
        if source.n_outputs != targets.shape[1]:
            raise InputError(
                f"y has {source.n_outputs} outputs. Give the fit's {targets.shape[1]}."
            )
        return r_squared(source, self._per_row(partial(locate, targets)))


class MLMClassifier(ClassifierMixin, _LearningMachine):
    """Give a row the class of the reference whose target is estimated to lie nearest.

    A class that has no reference is never predicted, and a notice says so.

    Parameters
    ----------
    n_references, references, missing, random_state
        As in `MLMRegressor`.

    Attributes
    ----------
    classes_ : array
    reference_indices_, references_, n_passes_
        As in `MLMRegressor`.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PVI. University of Jyväskylä.

    Examples
    --------
    >>> rows = [[0, 0], [1, np.nan], [0, 1], [9, 8], [8, 9], [np.nan, 9]]
    >>> MLMClassifier(4).fit(rows, list("aaabbb")).predict([[1, 1], [8, np.nan]]).tolist()
    ['a', 'b']
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the references, and learn the distances to their classes.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : array of shape (n_rows,), in memory or lazy
            If it is lazy, classes are whole numbers.
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        table = table_to_fit(self, X, sample_weight)
        references, source = self._check_options(table.source.n_rows), WithClasses(table, y)
        run = Run()
        with run.passes(source, "fitting MLMClassifier") as passes:
            self.classes_ = source.classes(np.unique(passes.reduce(classes_in)))
            self._train(table, passes, references, _differ, run)
        self._labels = source.classes(self._machine.targets[:, 0])
        if lacking := np.setdiff1d(self.classes_, self._labels).tolist():
            run.notify(
                f"The classes {listed(lacking)} have no reference, so they are never predicted. "
                "Raise n_references, or name the rows in `references`."
            )
        return self

    def predict(self, X: Any) -> Any:
        """Each row's class.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array of shape (n_rows,)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        table = table_as_fitted(self, X)
        classes = self._per_row(partial(_nearest, self._labels))
        return for_each_row(table, classes, self._labels.dtype, name="predictions")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the weight whose class is predicted. One pass.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.
        y : array of shape (n_rows,), in memory or lazy
            If it is lazy, classes are whole numbers.
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        float
            From 0 to 1.
        """
        source = WithClasses(table_as_fitted(self, X, sample_weight), y)
        return accuracy(source, self._per_row(partial(_nearest, source.numbers(self._labels))))


def _euclidean(targets: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.sqrt(pair_sums(targets, others))


def _differ(classes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each pair of classes differs, which is their one-hot distance, scaled."""
    return classes != others.T


def _nearest(labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
    return labels[distances.argmin(axis=1)]
