"""SK-means‖ and SRPK-means‖ (Hämäläinen, Kärkkäinen and Rossi): the best of several subsets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, together, within
from nanscale.errors import check_count
from nanscale.kernels.chance import uniforms
from nanscale.methods.relocation.loop import relocate
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.tally import LabelsOf
from nanscale.methods.sampling.draws import new_key
from nanscale.methods.seeding.contract import SeedTask, seed
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel
from nanscale.preprocessing.projection import draw_projection, project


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
        n_subsets = max(1, min(self.n_subsets, task.n_rows // (2 * task.n_clusters)))
        key = new_key(task.rng)
        programs = [
            within(partial(_subset, key, n_subsets, number), self._seed_subset(part))
            for number, part in enumerate(task.split(n_subsets))
        ]
        trials = yield from together(programs)
        return min(trials, key=lambda pair: pair[1])[0]

    def _seed_subset(self, task: SeedTask) -> Program[tuple[np.ndarray, float]]:
        parallel = KMeansParallel(n_rounds=self.n_rounds, oversampling=self.oversampling)
        start = yield from seed(parallel, task)
        fit = yield from relocate(task.method.roughly(), start, self.n_steps)
        return fit.centers, _error_per_weight(fit.objective, fit.tally.weight.sum())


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
        return centers, _error_per_weight(error, weight)


def _error_per_weight(error: float, weight: float) -> float:
    return error / weight if weight else np.inf


def _error_and_weight(
    method: Prototype, labels_of: LabelsOf, centers: np.ndarray, block: Block
) -> np.ndarray:
    """A tally would also sum K × features, which is more than a subset's share of a block."""
    labels = labels_of(block)
    losses = method.losses(labels, centers, block)
    weights = block.weighted(1.0 * (labels >= 0))
    return np.array([np.sum(weights * losses), weights.sum()])


def _subset(key: int, n_subsets: int, number: int, block: Block) -> Block:
    hints = block.for_branch((key, number)).hints
    rows = hints.take("rows")
    if rows is None:
        rows = block.select((uniforms(key, block.positions) * n_subsets).astype(int) == number)
    hints.keep("rows", rows)
    return replace(rows, hints=hints)


def _projected(key: int, mean: np.ndarray, matrix: np.ndarray, block: Block) -> Block:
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
