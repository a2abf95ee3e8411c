"""Whether rows in memory are more than one cloud."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.io.profile import Profile
from nanscale.methods.choosing_k.discrete_features import (
    FEW_VALUES,
    dithered,
    flattened,
    unrelated_discrete,
)
from nanscale.methods.choosing_k.valleys import has_valley
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian
from nanscale.methods.split_merge import Search

_MOST_CLUSTERS, _ROWS_PER_CLUSTER = 6, 10
_CHANCE = 1e-3  # For each of up to ten partitions.
_SKEWED = 1.5  # One tail is this many times as long as the other.


def has_structure(rows: Block) -> bool:
    """Whether a valley parts any of 2 to 6 clusters, in the rows or with their long tails drawn in.

    Groups that overlap often part only when there are centres to spare, since the first ones go to
    a tail. The rows must be on one scale. The answer depends on no seed.
    """
    rows = Block(rows.values, rows.weights, range(len(rows))).select(rows.usable_weights() > 0)
    if len(rows) < 2 * _ROWS_PER_CLUSTER:
        return False
    is_unrelated = unrelated_discrete(rows)
    return not is_unrelated.all() and any(map(_shows_valley, _views(flattened(rows, is_unrelated))))


def _views(rows: Block) -> Iterator[Block]:
    yield rows
    values, has_changed = rows.values.astype(np.float64), False
    for cells, spread in zip(values.T, dithered(values).T, strict=True):
        observed = cells[is_observed := ~np.isnan(cells)]
        if len(np.unique(observed)) > FEW_VALUES:
            logarithms = _without_tail(spread[is_observed])
            if logarithms is not None:
                cells[is_observed] = logarithms * observed.std() / logarithms.std()
                has_changed = True
    if has_changed:
        yield replace(rows, values=values)


def _without_tail(cells: np.ndarray) -> np.ndarray | None:
    """Logarithms from the origin that makes three quantiles symmetric, if the cells are skewed.

    A power transform would not do: it heaps a very long tail up against a ceiling, as a false peak.
    """
    cells = cells - np.median(cells)
    cells = cells if np.quantile(cells, [0.05, 0.95]).sum() > 0 else -cells
    below, above = np.abs(np.quantile(cells, [0.05, 0.95]))
    if not 0 < _SKEWED * below < above:
        return None
    return np.log(cells + max(below * above / (above - below), -1.01 * cells.min()))


def _shows_valley(rows: Block) -> bool:
    method = SpatialMedian()
    with local_passes(rows.values, rows.weights) as passes:
        search = Search(passes, rows, method, np.random.default_rng(0))
        centers = whole = search.settle(Profile.of(rows).mean[None]).centers
        while len(centers) < min(_MOST_CLUSTERS, len(rows) // _ROWS_PER_CLUSTER):
            centers = search.settle(search.split(centers, 1)).centers
            if has_valley(rows, centers, whole, method.distance, _CHANCE):
                return True
    return False
