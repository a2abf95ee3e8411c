"""`rank_features`: order the features by how well they set the clusters apart."""

from typing import TYPE_CHECKING, Any

from nanscale.engines.run import Run
from nanscale.errors import check_choice, check_count
from nanscale.estimators.intake import as_generator, as_table
from nanscale.io.labels import numbered, with_labels
from nanscale.methods.kruskal_wallis.ranking import rank_table
from nanscale.methods.sampling.reservoir import new_key

if TYPE_CHECKING:
    import pandas as pd


def rank_features(
    X: Any,
    labels: Any,
    *,
    method: str = "population",
    sample_weight: Any = None,
    n_replicates: int = 100,
    random_state: Any = 0,
) -> "pd.DataFrame":
    """The Kruskal-Wallis statistic of each feature across the clusters, best first.

    A feature uses its observed rows only. Ranks are exact, also beyond the memory budget, where
    the cells are spilled into the engine's `scratch`.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
    labels : array, in memory or lazy
        Rows of label -1 are left out. In memory, labels may be of any type.
    method : {"population", "analytic", "bootstrap"}
        "population" ranks as if each row were repeated by its weight. "analytic" weights the
        ordinary ranks. "bootstrap" is the mean of "population" over resamples of the rows.
    sample_weight : array, optional
    n_replicates, random_state
        Of the bootstrap.

    Returns
    -------
    DataFrame, indexed by feature
        `score` is the share of the ranks' variance that lies between the clusters, and `h` is that
        times the total weight less one. Then `n_observed` and `rank`. The bootstrap adds `low` and
        `high`, between which 95% of the replicates' scores lie.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PV. University of Jyväskylä.

    Examples
    --------
    >>> rank_features([[5, 1], [1, 2], [4, 8], [2, 9]], [0, 0, 1, 1])["score"].to_dict()
    {'x1': 0.8, 'x0': 0.0}
    """
    check_choice("method", method, ("population", "analytic", "bootstrap"))
    check_count("n_replicates", n_replicates)
    rng = as_generator(random_state)
    keys = tuple(new_key(rng) for _ in range(n_replicates if method == "bootstrap" else 0))
    table = with_labels(as_table(X, sample_weight), numbered(labels))
    return rank_table(table, Run(), method != "analytic", keys)
