"""Cluster tendency: test whether rows in memory have any cluster structure."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.methods.choosing_k.cluster_separation import has_valley
from nanscale.methods.choosing_k.discrete_features import (
    dithered,
    flattened,
    unrelated_discrete,
)
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.local_passes import local_passes
from nanscale.methods.power_transform import fit_logarithm
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian


def has_structure(rows: Block) -> bool:
    """Return whether a valley separates any of 2 to 6 clusters, with or without logarithms.

    Groups that overlap often separate only when there are centres to spare, since the first ones go
    to a tail. The features must be on one scale. The answer depends on no seed.
    """
    rows = Block(rows.values, rows.weights, range(len(rows))).select(rows.usable_weights() > 0)
    if len(rows) < 2 * thresholds.TENDENCY_MIN_ROWS_PER_CLUSTER:
        return False
    is_unrelated = unrelated_discrete(rows)
    return not is_unrelated.all() and any(map(_shows_valley, _views(flattened(rows, is_unrelated))))


def _views(rows: Block) -> Iterator[Block]:
    """Yield the rows and then, if any feature is skewed, the rows with logarithms of those."""
    yield rows
    values, has_changed = rows.values.astype(np.float64), False
    for cells, spread in zip(values.T, dithered(values).T, strict=True):
        observed = cells[is_observed := ~np.isnan(cells)]
        if len(np.unique(observed)) > thresholds.DISCRETE_MAX_VALUES and (
            log := fit_logarithm(spread[is_observed])
        ):
            logarithms = log(spread[is_observed])
            cells[is_observed] = logarithms * observed.std() / logarithms.std()
            has_changed = True
    if has_changed:
        yield replace(rows, values=values)


def _shows_valley(rows: Block) -> bool:
    """Cluster the rows for K = 2, 3, … and return whether any partition has a valley."""
    method, max_p_value = SpatialMedian(), thresholds.TENDENCY_P_VALUE
    max_k = min(
        thresholds.TENDENCY_MAX_CLUSTERS, len(rows) // thresholds.TENDENCY_MIN_ROWS_PER_CLUSTER
    )
    with local_passes(rows.values, rows.weights) as passes:
        sweep = KSweep(rows, method, np.random.default_rng(0), passes)
        return any(
            has_valley(rows, sweep.quick(k), sweep.quick(1), method.distance, max_p_value)
            for k in range(2, max_k + 1)
        )
