"""`Result`, which `analyze` and `load` give."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nanscale.analysis.assigning import assign_rows
from nanscale.analysis.backing import StoredResult, UnsavedResult
from nanscale.analysis.drift import drift_frame
from nanscale.analysis.editing import edit_result
from nanscale.analysis.edits import Edits
from nanscale.analysis.imputing.filler import GapFiller
from nanscale.analysis.imputing.forms import impute_rows
from nanscale.analysis.opening import open_for_model
from nanscale.analysis.options import FormatOptions
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_count
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row, predicted_labels
from nanscale.models.model import Model
from nanscale.results.centers import centers_of
from nanscale.results.files.clusters_json import clusters_in
from nanscale.results.files.summary_json import columns_of, levels_in, ranking_in
from nanscale.results.folder import claimed
from nanscale.results.model_id import MODEL_ID, model_id_of
from nanscale.results.path import ResultPath
from nanscale.results.profiles.sql import case_expression
from nanscale.results.report.brief import as_html, headline
from nanscale.results.report.names import headings
from nanscale.results.secrets import redacting_secrets


class Result:
    """The clusters of a table or a grid, and the evidence for them. Made by `analyze` and `load`.

    In a notebook, it shows its headline and its clusters. It unpacks as `scaler, model`.

    Attributes
    ----------
    k : int
        The number of clusters.
    labels : int32 array
        Each row's cluster, or -1 if it observes nothing. A NumPy array; a Dask array if the input
        was lazy, or a loaded result has over ten million rows; on a grid, a DataArray.
    confidence, outlier_score : float32 array or None
        In the form of `labels`: the probability of each row's own cluster, and a score that is
        higher for a stranger row. NaN where the label is -1. None for a result of `cluster`.
    clusters : DataFrame
        For each cluster: its `size` in rows, its `share` of the labelled rows, its `stability`
        under resampling from 0 to 1, a `description`, and a `rule` for `DataFrame.query` with that
        rule's `precision` and `recall`. All but `size` follow the weights. The unknown is empty.
        After `rename`, each one's `name` comes first.
    levels : DataFrame
        For each K from 2 to the top of the range, or to 20 if K was given: the `stability` and the
        `smallest_share` that `cut` gives at this K, and whether it is `suggested`. At most four
        are, the result's own K among them. It ends early if the rows cannot be divided so often. A
        result of `cluster`, of `predict` or of format 2 has only its own K.
    columns : DataFrame
        For each column of the input: its `kind`, whether it was `used`, its `transform`, and `why`.
    reason : str or None
        Why this K was chosen. None if it was not: K was given, or is that of an earlier result.
    has_structure : bool or None
        False if the rows look like one cloud. None if K was not chosen.
    stability : float or None
        The adjusted Rand index to expect between these labels and those from the same analysis, at
        this K, of a random half of the rows: 1 for the same clusters, and 0 for chance. None for a
        result of `cluster` or `predict`, and for one of format 2.
    ranking : DataFrame
        The features and the columns to explain, as `rank_features` gives them. It is empty for a
        folder that `nanscale predict` wrote.
    notices : list of str
        All that the analysis warned of.
    model_id : str
        What names the model in summary.json and in the labels that it gives. An edit has a new one.
    scaler : transformer
        It turns raw rows into those that `model` takes. Of a result of `cluster`, a `Scaler`.
    model : Mixture, KSpatialMedians, KMeans or KMedians
        As if fitted on those rows.

    Examples
    --------
    >>> from nanscale import analyze
    >>> result = analyze([[1, 10], [2, 11], [8, 50], [9, 51], [9, 52]], k=2)
    >>> result
    <nanscale.Result: 2 clusters in 5 rows of 2 features, with 0.0% of the cells missing>
    >>> result.ranking.shape
    (2, 4)
    """

    def __init__(
        self, backing: StoredResult | UnsavedResult, storage_options: Mapping[str, Any]
    ) -> None:
        self._backing, self._storage_options = backing, storage_options
        summary = backing.summary
        choice = summary.get("choice") or {}
        self.k: int = backing.model.k
        self.model_id: str = summary.get(MODEL_ID) or model_id_of(backing.model)
        self.reason: str | None = choice.get("reason")
        self.has_structure: bool | None = choice.get("has_structure")
        self.stability: float | None = summary.get("stability")
        self.ranking: pd.DataFrame = ranking_in(summary)
        self.columns: pd.DataFrame = columns_of(backing.model)
        self.clusters: pd.DataFrame = clusters_in(summary)
        self.levels: pd.DataFrame = levels_in(summary)
        self.notices: list[str] = list(summary.get("notices", ()))

    @property
    def scaler(self) -> Any:
        """A transformer that turns raw rows into those that `model` takes."""
        return self._estimators[0]

    @property
    def model(self) -> Any:
        """The fitted estimator, which takes the rows that `scaler` gives."""
        return self._estimators[1]

    @cached_property
    def _estimators(self) -> tuple[Any, Any]:
        from nanscale.estimators.of_model import estimators_of  # It imports scikit-learn.

        model = self._backing.model
        return estimators_of(model, partial(_features_of, model))

    @cached_property
    def labels(self) -> Any:
        """Each row's cluster, or -1 if it observes nothing."""
        return self._row_array("labels")

    @cached_property
    def confidence(self) -> Any:
        """The probability of each row's own cluster."""
        return self._row_array("confidence")

    @cached_property
    def outlier_score(self) -> Any:
        """Higher for a row that fits its cluster less."""
        return self._row_array("outlier_score")

    def predict(
        self, X: Any, *, out: str | os.PathLike[str] | None = None, query: str | None = None
    ) -> Any:
        """Label raw rows.

        Parameters
        ----------
        X : anything that `open` takes, or Data
            In the input's own units. It is read as the input was, so its `na_values` are gaps.
            Columns match by name, and those of a bare array by position. To a result of
            `analyze`, an unseen category and an absent column are gaps, with a notice.
        out : path or URL, optional
            Have the workers write the labels to a new Zarr array there.
        query : str, optional
            The SQL that gives the rows, if `X` is a database. Default: that of the analysis.

        Returns
        -------
        int32 array
            A NumPy array, a Dask array if `X` is lazy, or a DataArray on a grid. With `out`, the
            Zarr array.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1, 10], [2, 11], [8, 50], [9, 51]], k=2)
        >>> result.predict([[8.5, float("nan")]]) == result.labels[2]
        array([ True])
        """
        model = self._backing.model
        rows = open_for_model(X, model, self._options_for(X), Run(), FormatOptions(query=query))
        return predicted_labels(rows, model.labels, out, self._options_for(out))

    def predict_proba(self, X: Any) -> Any:
        """Give the probability of each cluster for raw rows. A result of `cluster` has none.

        Parameters
        ----------
        X : anything that `open` takes, or Data
            As for `predict`.

        Returns
        -------
        float32 array
            Rows by clusters, in the form that `predict` gives.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1, 10], [2, 11], [8, 50], [9, 51]], k=2)
        >>> result.predict_proba([[8.5, 49]]).shape
        (1, 2)
        """
        model = self._backing.model
        model.require_probabilities()
        per_row = partial(_as_float32, model.probabilities)
        rows = open_for_model(X, model, self._options_for(X), Run())
        return for_each_row(rows, per_row, np.float32, {"cluster": self.k}, name="probabilities")

    def assign(self, X: Any, *, query: str | None = None) -> pd.DataFrame:
        """Give each raw row its cluster, that cluster's name, and how well the row fits it.

        Parameters
        ----------
        X : anything that `predict` takes, a dict, or a list of dicts
            A dict is one row, by column. None and an absent key are gaps, and a number may be
            given as text.
        query : str, optional
            The SQL that gives the rows, if `X` is a database. Default: that of the analysis.

        Returns
        -------
        DataFrame
            `cluster`, `name`, `confidence` and `outlier_score`, on the index of `X` or the cells
            of its grid. A cluster without a name has its number as text. A row that observes
            nothing has the cluster -1, and gaps in the rest. After `by`, the rows are grouped as
            the input's were, and the index has the entities.

        Examples
        --------
        >>> from nanscale import analyze
        >>> rows = pd.DataFrame({"age": [21, 22, 68, 69, 70], "spend": [10, 11, 50, 51, 53]})
        >>> analyze(rows, k=2).assign({"age": "70"})[["cluster", "name"]]
           cluster name
        0        0    0
        """
        with redacting_secrets(self._storage_options):
            return assign_rows(X, self._backing.model, self._options_for(X), Run(), query)

    def drift(self, X: Any, *, query: str | None = None) -> pd.DataFrame:
        """Compare new rows with those that were analysed, feature by feature, in one pass.

        Each row counts once, whatever its weight. A result that an earlier nanscale saved has no
        bins of its numbers, so their `psi` and `typical_then` are missing.

        Parameters
        ----------
        X : anything that `open` takes, or Data
            As for `predict`.
        query : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            For each feature: its population stability index, `psi`; whether the change
            `is_significant`, which is more than chance; the median or commonest level, as
            `typical_then` and `typical_now`; the shares `gaps_then` and `gaps_now`; the share of
            `unseen` categories; and a significant `change` in words. Its `attrs` compare the
            `clusters`, the `outliers` and the `unlabelled` rows, and have the `max_psi` and the
            `causes` of summary.json.

        Examples
        --------
        >>> from nanscale import analyze
        >>> trips = pd.DataFrame({"miles": [*range(100, 120), *range(900, 910)] * 5})
        >>> analyze(trips, k=2).drift(trips * 1.6)["change"]["miles"]
        'median 183.2, was 114.5, as if in another unit (about 1.6 times larger)'
        """
        with redacting_secrets(self._storage_options):
            model, baseline = self._backing.model, self._backing.baseline()
            formats, run = FormatOptions(query=query), Run()
            rows = open_for_model(X, model, self._options_for(X), run, formats)
            return drift_frame(rows, model, baseline, run)

    @property
    def centers(self) -> Any:
        """A typical row of each cluster, in the input's units and words.

        It is a DataFrame of clusters by features. For a grid, it is an xarray Dataset of the
        input's variables, on `cluster` and the feature dimensions.

        Examples
        --------
        >>> from nanscale import analyze
        >>> rows = pd.DataFrame({"age": [21, 22, 23, 68, 69, 70, 69]})
        >>> analyze(rows, k=2).centers.round().to_dict()
        {'age': {0: 69.0, 1: 22.0}}
        """
        return centers_of(self._backing.model)

    def impute(self, X: Any) -> Any:
        """Fill the gaps of raw rows with the values that the model expects there.

        A number gets its expected value given the rest of its row, kept to the values that its
        column took in the analysis. A category gets its likeliest level. A column that the analysis
        left out is filled from its figures in each cluster. Observed cells never change, nor do
        ids, excluded columns and those of `explain`.

        Parameters
        ----------
        X : anything that `assign` takes
            It is read as the input was, so its `na_values` are filled too. It is not changed.

        Returns
        -------
        The type of `X`
            With its index, types and spellings, and lazy if `X` is. A table file gives a
            DataFrame, or a Dask DataFrame if it is read lazily; a grid file gives a Dataset. A
            cell of a grid that observes nothing stays empty.

        Examples
        --------
        >>> from nanscale import analyze
        >>> rows = pd.DataFrame({"age": [21, 23, 68, 69, 70], "spend": [10, 12, 50, 51, 52]})
        >>> analyze(rows, k=2).impute({"age": 69, "spend": None})
        {'age': 69, 'spend': 51.0}
        """
        with redacting_secrets(self._storage_options):
            return impute_rows(X, self._filler, self._options_for(X), Run())

    @cached_property
    def _filler(self) -> GapFiller:
        has_profile = bool(self._backing.summary.get("clusters"))
        profile = self._backing.profile_table() if has_profile else None
        return GapFiller.of(self._backing.model, profile)

    def profile(self) -> pd.DataFrame:
        """Tabulate every column by cluster: means, medians and the shares of categories.

        All figures but `count` follow the weights, and leave out the missing values of their
        column. A result that an earlier nanscale saved has only its medians and shares.

        Returns
        -------
        DataFrame
            A row for each (`column`, `level`), where a number's levels are "mean" and "median".
            Each of these figures has a column for each cluster, by its name or number, and one for
            "all": `value`; `index`, which is 100 for all rows; `low` and `high`, the ends of a 95%
            interval; and `count`, the rows behind the value. Then come the row's `statistic`, and
            its column's `role`, `question` and, if it is in `explain`, `p_value`.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1, 10], [2, 11], [8, 50], [9, 51]], k=2)
        >>> float(result.profile()["value"].loc[("x1", "mean"), result.labels[0]])
        10.5
        """
        with redacting_secrets(self._storage_options):
            return self._backing.profile_table().frame(headings(self._backing.summary))

    def to_sql(self, max_leaves: int = 32) -> str:
        """Write a small decision tree that imitates the labels, as one SQL expression.

        It gives every row a cluster number, whatever its nulls or unseen categories. A `Notice`
        states how often that is the row's label.

        Parameters
        ----------
        max_leaves : int
            The most branches that the expression may have. It never has more than 128, nor any
            that does not raise its agreement with the labels.

        Returns
        -------
        str
            A standard `CASE` expression on the input's columns, to put in a `SELECT`.

        Examples
        --------
        >>> import warnings
        >>> from nanscale import analyze
        >>> result = analyze([[1], [2], [8], [9], [10]], k=2)
        >>> with warnings.catch_warnings(action="ignore"):
        ...     print(result.to_sql())
        CASE
          WHEN "x0" <= 5 THEN 1
          ELSE 0
        END
        """
        check_count("max_leaves", max_leaves)
        with redacting_secrets(self._storage_options):
            sql, agreement = case_expression(self._backing.decision_tree(), max_leaves)
        Run().notify(agreement)
        return sql

    def cut(self, k: int, X: Any = None) -> "Result":
        """Take another of the `levels`, without a new search.

        Its clusters are numbered from the largest. Those that stay as they are keep their names.

        Parameters
        ----------
        k : int
            The number of clusters.
        X : anything that `open` takes, or Data, optional
            The rows that were analysed. Only a loaded result needs them.

        Returns
        -------
        Result
            A new one. This result stays as it is.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1], [2], [3], [20], [21], [70]], k=3)
        >>> result.cut(2).labels
        array([0, 0, 0, 0, 0, 1], dtype=int32)
        """
        check_count("k", k)
        return self._edited(Edits(k=k), X)

    def merge(self, *clusters: int, X: Any = None) -> "Result":
        """Join clusters. They take the lowest of their numbers, and later numbers close up.

        Parameters
        ----------
        *clusters : int
            The numbers of two or more clusters.
        X : anything that `open` takes, or Data, optional
            The rows that were analysed. Only a loaded result needs them.

        Returns
        -------
        Result
            A new one. This result stays as it is.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1], [2], [3], [20], [21], [70]], k=3)
        >>> result.merge(1, 2).labels
        array([0, 0, 0, 1, 1, 1], dtype=int32)
        """
        if len(clusters) > 2 and X is None and np.isreal(clusters[-1]) is not True:
            pass
        return self._edited(Edits(merges=[clusters]), X)

    def split(self, cluster: int, X: Any = None) -> "Result":
        """Divide a cluster in two, as the finer levels do. The smaller part is the last cluster.

        Parameters
        ----------
        cluster : int
            Its number, which the larger part keeps.
        X : anything that `open` takes, or Data, optional
            The rows that were analysed. Only a loaded result needs them.

        Returns
        -------
        Result
            A new one. This result stays as it is.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1], [2], [3], [20], [21], [70]], k=2)
        >>> result.split(0).labels
        array([0, 0, 0, 2, 2, 1], dtype=int32)
        """
        return self._edited(Edits(splits=[cluster]), X)

    def rename(self, names: Mapping[int, str] | Sequence[str], X: Any = None) -> "Result":
        """Name clusters, for the report, the labels table and `assign`. Their numbers stay.

        Parameters
        ----------
        names : dict or list of str
            Names by cluster number, or one for each cluster. An empty name takes the old one away.
        X : anything that `open` takes, or Data, optional
            The rows that were analysed. Only a loaded result needs them, and only to be saved.

        Returns
        -------
        Result
            A new one. This result stays as it is.

        Examples
        --------
        >>> from nanscale import analyze
        >>> result = analyze([[1], [2], [3], [20], [21], [70]], k=2)
        >>> result.rename({0: "Low", 1: "High"}).clusters["name"].tolist()
        ['Low', 'High']
        """
        return self._edited(Edits(names=names), X)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the folder that `nanscale analyze` writes, with its report.

        A result of `analyze` labels its input once more, on the current engine, and refuses if that
        has changed. A loaded one copies its files. A failure leaves the folder as it was.

        Parameters
        ----------
        path : path or URL
            A folder that is new or empty, or that holds a result.
        overwrite : bool
            Replace a result, or an unfinished job, that is there. Other files are never replaced.
        storage_options : dict, optional
            Passed to fsspec. Default: those given to `analyze` or `load`.

        Returns
        -------
        None

        Examples
        --------
        >>> import tempfile
        >>> from nanscale import analyze
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     analyze([[1, 10], [2, 11], [8, 50], [9, 51]], k=2).save(folder)
        ...     print({"report.html", "profile.xlsx"} <= set(os.listdir(folder)))
        True
        """
        if not os.fspath(path):
            raise InputError("The path is empty. Name a folder.")
        options = self._storage_options if storage_options is None else storage_options
        with (
            redacting_secrets({"read": self._storage_options, "written": options}),
            claimed(ResultPath.at(path, options)) as output,
        ):
            output.check_replaceable(overwrite, "overwrite=True")
            if output.checkpoints.names() and not overwrite:
                raise InputError(
                    f"{output.path} holds an unfinished job. Choose another folder, or add "
                    "overwrite=True."
                )
            self._backing.write(output)
            output.commit(self._backing.summary)
            output.checkpoints.remove()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.scaler, self.model))

    def __repr__(self) -> str:
        return f"<nanscale.Result: {headline(self._backing.summary)}>"

    def _repr_html_(self) -> str:
        return as_html(self._backing.summary)

    def _edited(self, edits: Edits, X: Any) -> "Result":
        with redacting_secrets(self._storage_options):
            backing = edit_result(self._backing, edits, X, self._options_for(X))
        return Result(backing, self._storage_options)

    def _row_array(self, name: str) -> Any:
        if name not in self._backing.model.row_arrays:
            return None
        with redacting_secrets(self._storage_options):
            return self._backing.row_array(name)

    def _options_for(self, target: Any) -> Mapping[str, Any]:
        """Return the storage options if `target` is a URL, and no options otherwise."""
        first = target[0] if isinstance(target, list | tuple) and target else target
        return self._storage_options if isinstance(first, str) and "://" in first else {}


def _features_of(model: Model, X: Any) -> Table:
    return open_for_model(X, model, {}, Run())


def _as_float32(per_row: Callable[[Any], np.ndarray], block: Any) -> np.ndarray:
    return per_row(block).astype(np.float32, copy=False)
