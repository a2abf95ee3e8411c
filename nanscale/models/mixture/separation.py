"""How distinct the components of a mixture are."""

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.models.mixture.parameters import MixtureParameters


def overlap(parameters: MixtureParameters, rows: Block) -> float:
    """Return the largest share of one component's rows that are expected to be from one other."""
    probabilities = parameters.probabilities(rows)
    both = rows.weighted(probabilities.T) @ probabilities
    shares = both / np.maximum(both.sum(axis=1), 1e-9)
    np.fill_diagonal(shares, 0)
    return float(shares.max())


def are_well_apart(parameters: MixtureParameters) -> bool:
    """Return whether the means of any two components are several standard deviations apart."""
    units = np.sqrt(parameters.variances.mean(axis=0))
    means, matrices = parameters.means / units, parameters.matrices / np.outer(units, units)
    for first in range(1, len(parameters)):
        ways, pooled = means[:first] - means[first], (matrices[:first] + matrices[first]) / 2
        squares = np.sum(ways * np.linalg.solve(pooled, ways[..., None])[..., 0], axis=1)
        if squares.min() <= thresholds.WELL_APART**2:
            return False
    return True
