"""SK-means‖ (Hämäläinen, Kärkkäinen and Rossi): the best K-means‖ of several subsets."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, together, within
from nanscale.errors import check_count
from nanscale.kernels.chance import uniforms
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.sampling.reservoir import new_key
from nanscale.methods.seeding.base import SeedTask, seed
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel


@dataclass(frozen=True, kw_only=True)
class SKMeansParallel(KMeansParallel):
    """`init="sk-means||"`: K-means‖ and a few relocation steps in each of several random subsets.

    The subsets cover the rows, and share each pass. The lowest error per unit of weight wins.

    Parameters
    ----------
    n_subsets : int
        Fewer are used where a subset would have under 2K rows.
    n_steps : int
        The relocation steps in each.
    n_rounds, oversampling
        As in `KMeansParallel`.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PII. University of Jyväskylä.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=SKMeansParallel(n_subsets=2), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    n_subsets: int = 8
    n_steps: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("n_subsets", self.n_subsets)
        check_count("n_steps", self.n_steps, least=0)

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        min_rows = thresholds.SUBSET_MIN_ROWS_PER_CLUSTER * task.n_clusters
        n_subsets = max(1, min(self.n_subsets, task.n_rows // min_rows))
        key = new_key(task.rng)
        programs = [
            within(partial(_subset, key, n_subsets, number), self._seed_subset(part))
            for number, part in enumerate(task.split(n_subsets))
        ]
        trials = yield from together(programs)
        return min(trials, key=lambda pair: pair[1])[0]

    def _seed_subset(self, task: SeedTask) -> Program[tuple[np.ndarray, float]]:
        """Return one subset's centres, and their error per unit of weight on it."""
        parallel = KMeansParallel(n_rounds=self.n_rounds, oversampling=self.oversampling)
        start = yield from seed(parallel, task)
        fit = yield from relocate(task.method.roughly(), start, self.n_steps)
        return fit.centers, error_per_weight(fit.objective, fit.tally.weight.sum())


def error_per_weight(error: float, weight: float) -> float:
    """Return the mean error by which subsets are compared. An empty subset gets infinity."""
    return error / weight if weight else np.inf


def _subset(key: int, n_subsets: int, number: int, block: Block) -> Block:
    """Return the rows of the block that fall in the random subset `number`."""
    hints = block.for_branch((key, number)).hints
    rows = hints.take("rows")
    if rows is None:
        rows = block.select((uniforms(key, block.positions) * n_subsets).astype(int) == number)
    hints.keep("rows", rows)
    return replace(rows, hints=hints)
