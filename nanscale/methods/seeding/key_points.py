"""Seeding from key points (Niemelä, Äyrämö and Kärkkäinen, 2022)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.programs import Program, together
from nanscale.errors import check_choice, check_count
from nanscale.methods.density_peaks import PRUNINGS, DensityPeaks, completed
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.sampling.reservoir import draw_evenly, new_key
from nanscale.methods.seeding.base import Seeding, SeedTask


@dataclass(frozen=True, kw_only=True)
class KeyPoints(Seeding):
    """`init="key-points"`: rows that are dense, and far from any denser row. One pass.

    Parameters
    ----------
    pruning : {"both", "drop", "merge"}
        See `nanscale.preprocessing.key_points`. "both" relocates from each, and keeps the points
        that led to the lower objective.
    mds : bool
        Whether densities are taken in two dimensions, after multidimensional scaling.
    max_rows : int
        The time is quadratic, so beyond this many rows a random sample is searched.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=KeyPoints(pruning="drop"), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    pruning: str = "both"
    mds: bool = False
    max_rows: int = 10_000

    def __post_init__(self) -> None:
        check_choice("pruning", self.pruning, ("both", *PRUNINGS))
        check_count("max_rows", self.max_rows)

    def _sample_size(self, n_rows: int) -> int | None:
        return self.max_rows if n_rows > self.max_rows else None

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        rows = (yield partial(draw_evenly, new_key(task.rng), self.max_rows)).rows
        rows = rows.select(np.argsort(rows.positions))
        filled = completed(rows)
        peaks = DensityPeaks.of(completed(rows, mds=True) if self.mds else filled, rows.weights)
        prunings = PRUNINGS if self.pruning == "both" else [self.pruning]
        starts = [filled[peaks.firsts[peaks.key_points(task.n_clusters, p)]] for p in prunings]
        with local_passes(rows.values, rows.weights) as passes:
            fits = passes.run(
                together(
                    [
                        relocate(task.method.roughly(), s, min_gain=thresholds.SEEDING_MIN_GAIN)
                        for s in starts
                    ]
                )
            )
        return starts[int(np.argmin([fit.objective for fit in fits]))]
