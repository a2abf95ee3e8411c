"""`select_k`, and the choice that it gives."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from nanscale.engines.passes import Passes
from nanscale.engines.run import Run
from nanscale.estimators.prototype_clustering import PrototypeClustering, plan_of
from nanscale.io.table import Table
from nanscale.io.usable_rows import weights_as_counts
from nanscale.methods.center_fitting import first_pass
from nanscale.methods.choosing_k.knee_rule import best_first
from nanscale.methods.choosing_k.notices import notify_of_k
from nanscale.methods.choosing_k.selection import Selection, choose_k, make_selection_plan


class Choice:
    """The number of clusters, and the evidence for it. Made by `select_k`.

    Attributes
    ----------
    k, runner_up : int
        No cluster is empty, so `k` is below those tried if there are fewer distinct rows.
        `runner_up` is None if no other K could be chosen.
    model
        The estimator with `k` clusters, converged on all rows.
    scores : DataFrame
        Each K by each index, on all rows. Its `attrs` are those of `validity`.
    votes : Series
        The best K by each index.
    reason : str
    """

    def __init__(self, model: PrototypeClustering, selection: Selection) -> None:
        self.k, self.runner_up = selection.chosen.k, selection.chosen.runner_up
        self.model, self.scores, self.reason = model, selection.scores, selection.chosen.reason
        votes = {name: best_first(self.scores[name], name)[:1] for name in self.scores}
        self.votes = pd.Series({name: best[0] for name, best in votes.items() if best}, name="k")
        self._curve, self._has_structure = selection.curve, selection.has_structure

    def plot(self) -> Any:
        """The error curve and each index against K.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from nanscale.plot import index_curves

        return index_curves(self)

    def __repr__(self) -> str:
        return f"<nanscale choice: K = {self.k}. {self.reason}>"


def select_k(
    estimator: PrototypeClustering,
    X: Any,
    *,
    k: int | Iterable[int] = range(2, 21),
    index: str = "auto",
    sample_weight: Any = None,
) -> Choice:
    """Choose the number of clusters.

    Every K is fitted on a weighted sample, from its neighbours' centres, and scored on all rows in
    shared passes. Only the chosen K is converged on all rows. It warns when the data shows no
    cluster structure, and when the chosen K lies at an end of the range.

    Parameters
    ----------
    estimator : KMeans, KMedians or KSpatialMedians
        It is not changed. Its `n_clusters` and `search` play no part.
    X : array, DataFrame, xarray object or Data
    k : numbers of at least 2
        Those that the rows are too few for are left out.
    index : "auto", or the name of an index of `validity`
        "auto" begins at the knee of the error curve. It goes on to a larger K that
        Calinski-Harabasz or Wemmert-Gançarski proposes, if the rows thin out between its clusters.
    sample_weight : array, optional

    Returns
    -------
    Choice
        It has `k`, `runner_up`, the fitted `model`, `scores`, `votes`, `reason` and `plot()`.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Niemelä, Äyrämö and Kärkkäinen (2018). Comparison of Cluster Validation Indices with Missing
    Data. ESANN 2018, 461-466.

    Examples
    --------
    >>> from nanscale import KMeans, datasets
    >>> data = datasets.blobs(500, 8, 4, random_state=0).data
    >>> select_k(KMeans(random_state=0), data, k=range(2, 9)).k
    4
    """
    run = Run()
    selection_plan, selections = make_selection_plan(plan_of(estimator), k, index), []
    model = clone(estimator).set_params(n_clusters=selection_plan.ks[0])

    def fit_table(table: Table, passes: Passes, rng: np.random.Generator, run: Run) -> None:
        sample = passes.run(first_pass(table.source, selection_plan.plan, rng))
        model._check_rows(table, sample.profile, run)
        selections.append(
            passes.run(
                choose_k(
                    selection_plan,
                    sample,
                    weights_as_counts(sample.profile, run),
                    passes.engine,
                    rng,
                )
            )
        )
        model.n_clusters = selections[0].chosen.k
        model._adopt_best(selections[0].best, run)

    model._fit_by(fit_table, X, sample_weight, run)
    [selection] = selections
    notify_of_k(selection.chosen.k, list(selection.scores.index), selection.has_structure, run)
    return Choice(model, selection)
