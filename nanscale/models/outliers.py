"""Find rows that lie alone, far from all others. A search would spend clusters on them."""

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.models.marginals import Marginals

_EXACT_UP_TO = 1e4  # Larger z-scores are compressed, or their squares would lose the digits.
_ROWS_AT_ONCE, _FIRST_NEIGHBOURS = 200, 1000


def without_outliers(rows: Block, marginals: Marginals, min_rows: int) -> Block:
    """Drop isolated outliers from `rows`, unless fewer than `min_rows` would remain.

    If nothing is dropped, the same object is returned.
    """
    scores = (rows.values[:, marginals.schema.numbers] - marginals.mean) / marginals.std
    weights = rows.weighted(np.ones(len(rows)))
    is_kept = ~_is_isolated(scores, weights / weights.sum())
    return rows.select(is_kept) if min_rows <= np.count_nonzero(is_kept) < len(rows) else rows


def _is_isolated(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return, for each row of z-scores, whether its neighbours are far further off than usual."""
    n_rows, is_isolated = len(scores), np.zeros(len(scores), bool)
    if n_rows < thresholds.OUTLIER_MIN_ROWS or not scores.shape[1]:
        return is_isolated
    is_seen, nth = 1.0 * ~np.isnan(scores), thresholds.OUTLIER_NEIGHBOURS
    filled = _EXACT_UP_TO * np.arcsinh(np.nan_to_num(scores).astype(np.float64) / _EXACT_UP_TO)
    n_seen, norms = np.maximum(is_seen.sum(axis=1), 1), (filled**2).sum(axis=1)
    as_neighbours = np.hstack([filled**2, filled])

    def to_neighbours(some: np.ndarray, step: int = 1) -> np.ndarray:
        """Return each row's mean square difference from its nth neighbour among every step-th row.

        It is taken over the row's observed numbers. A neighbour's gap counts as the column's mean.
        """
        found = []
        for part in np.array_split(some, len(some) // _ROWS_AT_ONCE + 1):
            beyond_own = np.hstack([is_seen[part], -2 * filled[part]]) @ as_neighbours[::step].T
            beyond_own.partition(nth)
            found.append((beyond_own[:, nth] + norms[part]) / n_seen[part])
        return np.concatenate(found)

    evenly = (np.arange(_ROWS_AT_ONCE) + 0.5) / _ROWS_AT_ONCE
    usual = to_neighbours(np.searchsorted(np.cumsum(shares), evenly))
    # Among tied or dense rows the usual is next to 0. An outlier is also a unit from the rest.
    far = np.quantile(usual, 1 - thresholds.OUTLIER_MAX_SHARE)
    limit = max(thresholds.OUTLIER_DISTANCE_RATIO**2 * far, 1.0)
    inwards = np.argsort(-norms / n_seen)
    suspects = inwards[np.cumsum(shares[inwards]) <= thresholds.OUTLIER_MAX_SHARE]
    for step in (max(n_rows // _FIRST_NEIGHBOURS, 1), 1):  # A few neighbours clear most of them.
        suspects = suspects[to_neighbours(suspects, step) > limit]
    is_isolated[suspects] = True
    return is_isolated
