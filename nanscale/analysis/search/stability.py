"""Whether random halves of the rows, each clustered afresh, give the clusters of the whole."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from nanscale.analysis.search.choice import search
from nanscale.methods.agreement import contingency
from nanscale.methods.sampling.sample import draw_halves
from nanscale.models.model import Model
from nanscale.models.search_space import SearchSpace


def cluster_stability(model: Model, space: SearchSpace) -> np.ndarray:
    """Return each cluster's mean Jaccard index with its match in a half (Hennig 2007)."""
    rows, k = space.rows, model.k
    if len(rows) < 2 * k:
        return np.zeros(k)
    plan = replace(space.question.plan, n_clusters=k)
    question = replace(space.question, ks=[k], is_k_given=True, plan=plan)
    labels, indices = model.labels(rows), []
    for half in draw_halves(len(rows), 2, space.rng):
        some = rows.select(half)
        other = search(replace(space, question=question, rows=some, rows_with_rare=some)).model
        table = contingency(rows, labels, other.labels(rows), k)
        unions = table.sum(axis=1, keepdims=True) + table.sum(axis=0) - table
        jaccard = table / np.maximum(unions, 1e-300)
        indices.append(jaccard[linear_sum_assignment(jaccard, maximize=True)])
    return np.mean(indices, axis=0)
