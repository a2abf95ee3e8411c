"""The passes that score partitions, for `validity` and `select_k` alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.contract import Engine
from nanscale.engines.programs import Program
from nanscale.io.profile import Profile
from nanscale.kernels.partitions import DISTANCE, WEIGHT
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import locate_all
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian
from nanscale.methods.relocation.tally import LabelsOf
from nanscale.methods.sampling.reservoir import new_key
from nanscale.methods.validity_indices import indices, silhouette
from nanscale.methods.validity_indices.sums import ClusterSums, sum_partitions


def locate_whole(method: Prototype, start: np.ndarray, max_iter: int = 1000) -> Program[np.ndarray]:
    """Return the centre of all rows, shape (n_features,), as the published indices define it."""
    if isinstance(method, SpatialMedian):
        method = replace(method, smoothing=thresholds.OVERALL_CENTER_SMOOTHING)
    return locate_all(method, start, max_iter)


@dataclass(frozen=True)
class Score:
    """The cluster sums and the silhouette of one partition."""

    sums: ClusterSums
    silhouette: float = np.nan
    silhouette_error: float = 0.0
    n_sampled: int | None = None

    def indices(self, method: Prototype, whole: indices.OneCluster) -> dict[str, float]:
        """Return all ten indices by name, in the order of `IS_BEST_HIGH`."""
        values = indices.from_sums(method, self.sums, whole) | {"silhouette": self.silhouette}
        return {name: values[name] for name in indices.IS_BEST_HIGH}


@dataclass(frozen=True)
class Scorer:
    """Scores any number of partitions of the rows that `profile` describes, in two passes."""

    method: Prototype
    profile: Profile
    rows_per_weight: float
    engine: Engine
    key: int  # The seed of the silhouette's samples.
    has_silhouette: bool = True
    is_exact: bool = False

    def score(
        self,
        all_centers: Sequence[np.ndarray],
        center: np.ndarray,
        labels_of: LabelsOf | None = None,
    ) -> Program[tuple[list[Score], indices.OneCluster]]:
        """Return a score for each array of centres, and the sums of all rows about `center`.

        `center`, shape (n_features,), is the centre of all rows. Rows go to their nearest centres,
        unless `labels_of` gives the labels of a single partition.
        """
        measure = self.method.gaps.measure()
        *all_sums, whole_sums = yield from sum_partitions(
            measure, [*all_centers, center[None]], labels_of
        )
        whole = indices.OneCluster(center, float(whole_sums[0, DISTANCE]), self.rows_per_weight)
        sums = [ClusterSums.of(*both) for both in zip(all_centers, all_sums, strict=True)]
        if not self.has_silhouette:
            return [Score(each) for each in sums], whole

        partitions = [labels_of or self.method.labels(centers) for centers in all_centers]
        if self.is_exact or self.profile.n_usable_rows <= thresholds.SILHOUETTE_MAX_EXACT_ROWS:
            n_bytes = 3 * 8 * self.profile.n_usable_rows * (len(center) + 4)
            self.engine.require(n_bytes, "The exact silhouette", "Let it be sampled")
            silhouettes = yield from silhouette.exact(
                self.engine, measure, partitions, self.rows_per_weight
            )
        else:
            rng = np.random.default_rng(self.key)
            keys = [new_key(rng) for _ in range(thresholds.SILHOUETTE_SAMPLES)]
            silhouettes = yield from silhouette.sampled(
                self.engine,
                measure,
                partitions,
                all_sums[-1][:, WEIGHT],
                self.rows_per_weight,
                keys,
            )
        each = zip(
            sums, silhouettes.values.tolist(), silhouettes.standard_errors.tolist(), strict=True
        )
        return [Score(*parts, silhouettes.n_sampled) for parts in each], whole
