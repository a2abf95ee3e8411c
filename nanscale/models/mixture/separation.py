"""How distinct the components of a mixture are."""

from itertools import combinations

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.models.mixture.parameters import MixtureParameters


def overlap(components: MixtureParameters, rows: Block) -> float:
    """The largest share of one component's rows that are expected to be from one other."""
    probabilities = components.probabilities(rows)
    both = rows.weighted(probabilities.T) @ probabilities
    shares = both / np.maximum(both.sum(axis=1), 1e-9)
    np.fill_diagonal(shares, 0)
    return float(shares.max())


def least_distance(components: MixtureParameters) -> float:
    """Between the means of two components, in their standard deviations along the way."""
    matrices = components.covariances
    if components.is_diagonal:
        matrices = matrices[:, :, None] * np.eye(matrices.shape[1])
    squares = [np.inf]
    for first, second in combinations(range(len(components)), 2):
        way = components.means[first] - components.means[second]
        squares.append(way @ np.linalg.solve((matrices[first] + matrices[second]) / 2, way))
    return float(np.sqrt(min(squares)))
