"""The part of choosing K that runs on the sample: fit every K, and test for valleys."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.kernels.distances import Distance
from nanscale.methods.center_fitting import Plan
from nanscale.methods.choosing_k.cluster_separation import has_valley
from nanscale.methods.choosing_k.cluster_tendency import has_structure
from nanscale.methods.choosing_k.discrete_features import flattened, unrelated_discrete
from nanscale.methods.choosing_k.knee_rule import PROPOSERS, best_first, knees
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import locate_all
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.seeding.base import Seeding, SeedTask
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel
from nanscale.methods.validity_indices.scoring import Scorer


@dataclass(frozen=True)
class SampleFits:
    """The centres for every K, and the sample that they were fitted to."""

    rows: Block
    distance: Distance
    center: np.ndarray
    centers: dict[int, np.ndarray]
    knee: pd.Series
    n_unrelated: int = 0  # The number of discrete features that correlate with no other.
    ignores_unrelated: bool = False  # Whether those features are set to their means in `rows`.

    def has_valley(self, k: int, coarser: int) -> bool:
        """Return whether a valley separates clusters of `k` that the `coarser` K joins."""
        return has_valley(
            self.rows,
            self.centers[k],
            self.centers[coarser],
            self.distance,
            thresholds.VALLEY_P_VALUE_FOR_LARGER_K,
        )

    def has_structure(self, k: int) -> bool:
        """Return whether the rows have clusters at all, by a very sharp knee or a valley."""
        views = dict.fromkeys([k, *[each for each in self.centers if each > 1][:2]])
        if self.knee[k] >= thresholds.KNEE_PROVING_STRUCTURE and (
            self.ignores_unrelated or not self.n_unrelated
        ):
            return True
        whole = self.center[None]
        return any(
            has_valley(
                self.rows,
                self.centers[each],
                whole,
                self.distance,
                thresholds.VALLEY_P_VALUE_FOR_STRUCTURE,
            )
            for each in views
        ) or has_structure(self.rows)


def explore(
    plan: Plan,
    method: Prototype,
    task: SeedTask,
    rows: Block,
    ks: list[int],
    index: str,
    scorer: Scorer,
) -> SampleFits:
    """Fit each of `ks` on the sample `rows`, and search harder around those that might win.

    The sweep uses `method`, and the last relocation the scorer's method. With `index="auto"`,
    unrelated discrete features are ignored, since each would multiply K by its number of values.
    """
    given, is_unrelated = rows, unrelated_discrete(rows)
    rows = flattened(rows, is_unrelated) if index == "auto" else rows
    beyond = range(ks[-1] + 1, min(ks[-1] + thresholds.KNEE_EXTRA_KS, len(rows)) + 1)
    ladder, task = [ks[0] - 1, *ks, *beyond], replace(task, n_rows=len(rows))
    with local_passes(rows.values, rows.weights) as passes:
        sweep = KSweep(rows, method, task.rng, passes)
        seeding = plan.init if isinstance(plan.init, Seeding) else KMeansParallel()
        for k in (ladder[0], *(ks if plan.init else ()), ladder[-1]):
            sweep.seed(seeding, replace(task, n_clusters=k), searches=k not in ks[:-1])
        sweep.spread(ladder)

        center = passes.run(
            locate_all(method.roughly(), task.mean, thresholds.OVERALL_CENTER_SAMPLE_STEPS)
        )
        contenders = _contenders(passes, replace(scorer, method=method), sweep, center, ks, index)
        for k in contenders * plan.n_init:
            sweep.improve(k)
        sweep.spread(ladder)

        fits, last = {}, scorer.method.roughly()
        for k in ladder:
            fits[k] = sweep.fits[k]
            if k in contenders or plan.missing == "two-stage":
                fits[k] = passes.run(
                    relocate(
                        last, fits[k].centers, thresholds.SAMPLE_FINISHING_STEPS, plan.tol, 0.0
                    )
                )
    errors = pd.Series({k: fit.objective for k, fit in fits.items()})
    centers = {k: fit.centers for k, fit in fits.items()}
    knee, n_unrelated = knees(errors, len(rows)), int(is_unrelated.sum())
    return SampleFits(rows, method.distance, center, centers, knee, n_unrelated, rows is not given)


def _contenders(
    passes: Passes, scorer: Scorer, sweep: KSweep, center: np.ndarray, ks: list[int], index: str
) -> list[int]:
    """Return the K that score best on the sample, and their neighbours."""
    scorer = replace(scorer, has_silhouette=False)
    scores, whole = passes.run(scorer.score([sweep.fits[k].centers for k in ks], center))
    table = pd.DataFrame([score.indices(scorer.method, whole) for score in scores], ks)
    errors = pd.Series({k: fit.objective for k, fit in sorted(sweep.fits.items())})
    table["knee"] = knees(errors, passes.source.n_rows)
    names = PROPOSERS if index in ("auto", "silhouette") else (index,)
    favoured = [k for name in names for k in best_first(table[name], name)[:1]]
    return [k for k in ks if any(abs(k - each) <= 1 for each in favoured)]
