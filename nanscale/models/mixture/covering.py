"""Cover clusters of any shape with Gaussians, so that a mixture can label all other rows."""

from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.em import FULL, Prior
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.mixture.parameters import MixtureParameters


def cover(fitter: MixtureFitter, labels: np.ndarray) -> tuple[GaussianMixture, np.ndarray]:
    """Fit a mixture to each cluster of the fitter's rows. Return them as one mixture.

    The second result is the cluster of each component, shape (n_components,).
    """
    # A ring's pieces point every way, so they have no common shape to shrink towards.
    prior = replace(Prior.of(fitter.marginals), pooled_rows=thresholds.COVER_POOLED_ROWS)
    fitter, k = replace(fitter, prior=prior), labels.max() + 1
    shares = np.bincount(labels) / len(labels)
    parts = [_cover_one(fitter.among(labels == each), shares[each]) for each in range(k)]
    joined = replace(
        parts[0],
        weights=np.concatenate([part.weights * s for part, s in zip(parts, shares, strict=True)]),
        means=np.concatenate([part.means for part in parts]),
        covariances=np.concatenate([part.covariances for part in parts]),
        level_shares=np.concatenate([part.level_shares for part in parts]),
    )
    clusters = np.repeat(np.arange(k), list(map(len, parts)))
    return GaussianMixture(joined, FULL, prior), clusters


def _cover_one(fitter: MixtureFitter, share: float) -> MixtureParameters:
    """Double the number of components for as long as that raises the likelihood enough."""
    fitter = replace(fitter, rows=replace(fitter.rows, weights=None))  # They were drawn by weight.
    limit = min(
        len(fitter.rows) // (thresholds.COVER_ROWS_PER_NUMBER * (len(fitter.marginals.mean) + 1)),
        max(thresholds.COVER_MAX_COMPONENTS * share, thresholds.COVER_COMPONENTS_OF_ANY_MODE),
    )
    best, n_components = fitter.fit(fitter.start(fitter.kmeans.quick(1)), FULL), 2
    while n_components <= limit:
        fit = fitter.fit(fitter.start(fitter.kmeans.quick(n_components)), FULL)
        if fit.aic < best.aic:
            best = fit
        elif n_components >= 4 * len(best.parameters):
            break
        n_components *= 2
    return best.parameters
