"""SRPK-means‖ (Hämäläinen, Kärkkäinen and Rossi): SK-means‖ in random projections."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, within
from nanscale.errors import check_count
from nanscale.methods.random_projection import draw_projection, project
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.tally import LabelsOf
from nanscale.methods.sampling.reservoir import new_key
from nanscale.methods.seeding.base import SeedTask
from nanscale.methods.seeding.sk_means_parallel import SKMeansParallel, error_per_weight


@dataclass(frozen=True, kw_only=True)
class SRPKMeansParallel(SKMeansParallel):
    """`init="srpk-means||"`: SK-means‖, with each subset in a random projection of its own.

    Centres and errors come from the subset's labels, in the original space. It pays above about
    100 features, and with no more features than `n_components` it is SK-means‖.

    Parameters
    ----------
    n_components : int
        The dimensions of a projection.
    sparse : bool
        Whether two thirds of its entries are 0. Otherwise all are ±1.
    n_subsets, n_steps, n_rounds, oversampling
        As in `SKMeansParallel`.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PII. University of Jyväskylä.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=SRPKMeansParallel(n_components=1), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    n_components: int = 40
    sparse: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("n_components", self.n_components)

    def _seed_subset(self, task: SeedTask) -> Program[tuple[np.ndarray, float]]:
        if len(task.mean) <= self.n_components:
            return (yield from super()._seed_subset(task))
        matrix = draw_projection(len(task.mean), self.n_components, self.sparse, task.rng)
        view = partial(_projected, new_key(task.rng), task.mean, matrix)
        small_task = replace(task, mean=np.zeros(self.n_components))
        small_centers, _ = yield from within(view, super()._seed_subset(small_task))

        labels_of = partial(_labels_in_view, view, task.method.labels(small_centers))
        centers = yield from task.method.locate(labels_of, task.n_clusters, task.mean)
        error, weight = yield partial(_error_and_weight, task.method, labels_of, centers)
        return centers, error_per_weight(error, weight)


def _error_and_weight(
    method: Prototype, labels_of: LabelsOf, centers: np.ndarray, block: Block
) -> np.ndarray:
    """Return a block's weighted error and its weight, shape (2,).

    A tally would also hold K × n_features sums, which can be larger than a subset's rows in a
    block.
    """
    labels = labels_of(block)
    losses = method.losses(labels, centers, block)
    weights = block.weighted(1.0 * (labels >= 0))
    return np.array([np.sum(weights * losses), weights.sum()])


def _projected(key: int, mean: np.ndarray, matrix: np.ndarray, block: Block) -> Block:
    """Return the block in the random projection `matrix`, cached under `key`."""
    block = block.for_branch(key)
    values = block.hints.take("values")
    if values is None:
        values = project(block.values, mean, matrix)
    block.hints.keep("values", values)
    return replace(block, values=values)


def _labels_in_view(
    view: Callable[[Block], Block], labels_of: LabelsOf, block: Block
) -> np.ndarray:
    return labels_of(view(block))
