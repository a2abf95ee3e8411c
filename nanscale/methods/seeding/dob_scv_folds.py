"""K-means++ in folds that each resemble the whole (Hämäläinen and Kärkkäinen, 2016)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.programs import Program, once, together
from nanscale.errors import check_count
from nanscale.methods.dob_scv import assign_folds
from nanscale.methods.local_passes import local_passes
from nanscale.methods.sampling.reservoir import draw_evenly, new_key
from nanscale.methods.seeding.base import Seeding, SeedTask, seed
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus


@dataclass(frozen=True, kw_only=True)
class DOBSCVFolds(Seeding):
    """`init="dob-scv"`: K-means++ in each DOB-SCV fold; the lowest error on all rows wins.

    Two passes.

    Parameters
    ----------
    n_folds : int
        Fewer are used where a fold would have under K rows.
    max_rows : int
        Folding needs neighbours, so beyond this many rows a random sample is folded.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PI. University of Jyväskylä.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=DOBSCVFolds(n_folds=2), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    n_folds: int = 10
    max_rows: int = 50_000

    def __post_init__(self) -> None:
        check_count("n_folds", self.n_folds)
        check_count("max_rows", self.max_rows)

    def _sample_size(self, n_rows: int) -> int | None:
        return self.max_rows if n_rows > self.max_rows else None

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        rows = (yield partial(draw_evenly, new_key(task.rng), self.max_rows)).rows
        n_folds = max(1, min(self.n_folds, len(rows) // task.n_clusters))
        folds, starts = assign_folds(rows.values, n_folds, task.rng), []
        for number, part in enumerate(task.split(n_folds)):
            fold = rows.select(folds == number)
            with local_passes(fold.values, fold.weights) as passes:
                starts.append(passes.run(seed(KMeansPlusPlus(), replace(part, n_rows=len(fold)))))
        tallies = yield from together([once(task.method.tally(start)) for start in starts])
        return starts[int(np.argmin([tally.objective for tally in tallies]))]
