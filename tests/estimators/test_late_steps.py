"""Late passes of K-means sum only the rows that change cluster."""

import dask.array
import numpy as np
import pytest

import nanscale as ns
from nanscale import thresholds
from nanscale.methods.relocation.missing_values import ObservedGaps
from tests import oracles


@pytest.mark.slow
@pytest.mark.parametrize("large", [thresholds.KMEANS_LARGE_CELLS, 0])
def test_they_end_where_full_passes_do_whatever_the_budget(monkeypatch, large):
    monkeypatch.setattr(thresholds, "KMEANS_LARGE_CELLS", large)
    rows = oracles.blobs(20_000, 3, 6, apart=1.0)[0] + 1e6
    rows[::1000] = np.nan
    weights, start = (
        np.random.default_rng(0).random(len(rows)) * 3,
        np.nan_to_num(rows[1:7], nan=1e6),
    )
    calls, tally_changes = [], ObservedGaps.tally_changes
    monkeypatch.setattr(
        ObservedGaps, "tally_changes", lambda *a: calls.append(1) or tally_changes(*a)
    )

    def fit(memory):
        with ns.engine("threads", memory=memory):
            model = ns.KMeans(6, init=start, tol=0)
            return model.fit(dask.array.from_array(rows, 10_000), sample_weight=weights)

    kept, unkept = fit("1GB"), fit("1kB")
    assert calls
    np.testing.assert_array_equal(kept.cluster_centers_, unkept.cluster_centers_)
    assert kept.inertia_ == pytest.approx(-kept.score(rows, sample_weight=weights), rel=1e-14)

    monkeypatch.setattr(thresholds, "KMEANS_INCREMENTAL_GAIN", 0)
    monkeypatch.setattr(thresholds, "KMEANS_INCREMENTAL_GAIN_IF_LARGE", 0)
    full = fit("1GB")
    assert kept.n_iter_ == full.n_iter_
    np.testing.assert_allclose(kept.cluster_centers_, full.cluster_centers_, rtol=0, atol=1e-9)
