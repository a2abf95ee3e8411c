import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import kruskal, rankdata
from sklearn.datasets import load_iris

import nanscale as ns
from nanscale.engines import layout
from nanscale.engines.spill import Spill
from nanscale.kernels.ranks import split_at
from nanscale.kernels.sorting import sort_order
from nanscale.methods.kruskal_wallis import bucketed_ranks

METHODS = ["population", "analytic", "bootstrap"]


def survey(n_rows):
    """Columns: continuous, few values, one frequent value, nearly equal values, with gaps."""
    rng = np.random.default_rng(0)
    labels = rng.integers(-1, 4, n_rows)
    rows = rng.normal(size=(n_rows, 5)) + labels[:, None] * [0.1, 0.5, 0.3, 0.2, 1]
    rows[:, 1] = rows[:, 1].round()
    rows[:, 2] = np.maximum(rows[:, 2], 0)
    rows[:, 3] = 1 + rows[:, 3] * 1e-14
    rows[rng.random(n_rows) < 0.3, 4] = np.nan
    return rows, labels


def scipy_h(rows, labels):
    groups = [rows[labels == cluster] for cluster in np.unique(labels[labels >= 0])]
    return kruskal(*groups, nan_policy="omit").statistic


@given(arrays(float, st.integers(0, 60), elements=st.floats() | st.floats(1, 1 + 1e-14)))
def test_the_sort_orders_any_floats(values):
    order, ordered = sort_order(values)
    np.testing.assert_array_equal(ordered, np.sort(values[~np.isnan(values)]))
    np.testing.assert_array_equal(values[order], ordered)
    assert len(set(order)) == len(order)


@pytest.mark.parametrize("method", METHODS[:2])
def test_unweighted_h_is_scipys(method):
    rows, labels = survey(3000)
    found = ns.rank_features(rows, labels, method=method)
    assert found.columns.tolist() == ["score", "h", "n_observed", "rank"]
    assert found["score"].is_monotonic_decreasing
    assert found["rank"].tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(found.sort_index()["h"], scipy_h(rows, labels), 1e-9)
    assert found.loc["x4", "n_observed"] == np.sum(~np.isnan(rows[labels >= 0, 4]))


def test_three_million_ties_do_not_overflow():
    rng = np.random.default_rng(0)
    values, labels = np.zeros(3_001_000), rng.integers(3, size=3_001_000)
    values[:1000] = rng.normal(size=1000) + labels[:1000]
    found = ns.rank_features(values[:, None], labels)
    assert found["h"].item() == pytest.approx(scipy_h(values, labels), 1e-6)


def test_population_with_integer_weights_is_scipys_on_the_repeated_rows():
    rows, labels = survey(500)
    weights = np.random.default_rng(1).integers(6, size=500)
    found = ns.rank_features(rows, labels, sample_weight=weights).sort_index()
    np.testing.assert_allclose(found["h"], scipy_h(rows.repeat(weights, 0), labels.repeat(weights)))


def test_analytic_weights_the_ordinary_ranks():
    rng = np.random.default_rng(0)
    values, labels, weights = (
        rng.normal(size=200).round(1),
        rng.integers(3, size=200),
        rng.random(200) * 9,
    )
    ranks = rankdata(values) - np.average(rankdata(values), weights=weights)
    between = np.sum(np.bincount(labels, weights * ranks) ** 2 / np.bincount(labels, weights))
    found = ns.rank_features(values[:, None], labels, method="analytic", sample_weight=weights)
    assert found["score"].item() == pytest.approx(between / (weights @ ranks**2))
    assert found["h"].item() == pytest.approx((weights.sum() - 1) * found["score"].item())


def test_the_bootstrap_agrees_with_resamples_drawn_by_hand():
    rng = np.random.default_rng(0)
    labels, weights = rng.integers(2, size=300), rng.random(300) * 3
    values, by_hand = rng.normal(size=300) + labels, []
    for replicate in range(400):
        counts = np.floor(weights) + (replicate >= 400 - np.round(400 * (weights % 1)))
        counts = (counts * np.isin(np.arange(300), rng.integers(300, size=300))).astype(int)
        by_hand.append(scipy_h(values.repeat(counts), labels.repeat(counts)) / (counts.sum() - 1))
    found = ns.rank_features(
        values[:, None], labels, method="bootstrap", sample_weight=weights, n_replicates=400
    ).iloc[0]
    assert found["score"] == pytest.approx(np.mean(by_hand), abs=0.008)
    assert [found["low"], found["high"]] == pytest.approx(
        np.quantile(by_hand, [0.025, 0.975]), abs=0.025
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_petals_lead_on_iris_whatever_the_scale_of_the_weights(method):
    iris, weights = load_iris(as_frame=True), np.random.default_rng(0).uniform(1, 10, 150)
    species = iris.target_names[iris.target]
    found = ns.rank_features(iris.data, species, method=method, sample_weight=weights)
    assert {name.split()[0] for name in found.index[:2]} == {"petal"}
    with pytest.warns(ns.Notice, match="scaled to mean 1"):
        shares = ns.rank_features(
            iris.data, species, method=method, sample_weight=weights / weights.sum()
        )
    if method == "bootstrap":
        assert set(shares.index[:2]) == set(found.index[:2])
    else:
        pd.testing.assert_series_equal(shares["score"], found["score"])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most_parts", [2, 20, 512])
@pytest.mark.parametrize(("n_rows", "memory"), [(30_000, "1MB"), (1500, "100kB")])
def test_spilling_changes_nothing_and_keeps_buckets_small(
    method, n_rows, memory, most_parts, tmp_path, monkeypatch
):
    monkeypatch.setattr(bucketed_ranks, "_MAX_PARTS", most_parts)
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 700)
    rows, labels = survey(n_rows)
    rows = np.c_[rows, np.ones(n_rows), np.full(n_rows, np.nan)]
    options = {"method": method, "sample_weight": 1.5 * (np.arange(n_rows) % 4), "n_replicates": 5}
    wanted, cells, unpacked = (
        ns.rank_features(rows, labels, **options),
        [],
        bucketed_ranks._unpacked,
    )

    def counting(parts, dtypes):
        arrays = unpacked(parts, dtypes)
        n_features = [array.dtype.kind for array in arrays].index("u")  # The labels come next.
        cells.append(n_features * len(arrays[0]))
        return arrays

    monkeypatch.setattr(bucketed_ranks, "_unpacked", counting)
    with ns.engine("threads", memory=memory, scratch=str(tmp_path)):
        found = ns.rank_features(dask.array.from_array(rows, (700, 3)), labels, **options)
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-9)
    assert len(cells) > 1
    assert max(cells) < 6000
    assert not list(tmp_path.iterdir())


def test_the_parts_of_the_spill_grow_with_the_rows_and_not_with_their_square(monkeypatch):
    monkeypatch.setattr(bucketed_ranks, "_MAX_PARTS", 8)
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 2000)
    n_parts, write = [], Spill.write
    monkeypatch.setattr(Spill, "write", lambda *a: n_parts.append(len(a[2])) or write(*a))

    def count_parts(n_rows):
        n_parts.clear()
        rows = np.random.default_rng(0).normal(size=(n_rows, 2))
        labels = (rows[:, 0] > rows[:, 1]).astype(int)
        with ns.engine("threads", workers=2, memory="1MB"):
            found = ns.rank_features(rows, labels).sort_index()
        np.testing.assert_allclose(found["h"], scipy_h(rows, labels))
        assert max(n_parts) <= 8
        return sum(n_parts)

    assert count_parts(120_000) < 8 * count_parts(30_000)  # Blocks times buckets would be 16.


@pytest.mark.parametrize("n_cuts", [0, 1, 2, 3, 4, 7, 8, 40])
def test_a_split_puts_each_observed_value_in_its_range(n_cuts):
    rng = np.random.default_rng(n_cuts)
    values = rng.choice([np.nan, *range(-20, 20)], 500).astype(np.float32)
    highs = np.append(np.sort(rng.integers(-20, 20, n_cuts)), np.inf)
    order, ends = split_at(values, highs)
    wanted = np.searchsorted(highs, values)
    for at, places in enumerate(np.split(order, ends[:-1])):
        np.testing.assert_array_equal(places, np.flatnonzero(wanted == at))


def test_constant_and_empty_features_score_zero():
    frame = pd.DataFrame({"same": 7.0, "none": np.nan, "parts": [1, 2, 3, 4]})
    found = ns.rank_features(frame, pd.Series(["a", "a", "b", None]), sample_weight=1.1)
    assert found["score"].to_dict() == {"parts": pytest.approx(0.75), "same": 0, "none": 0}
    assert found["n_observed"].tolist() == [3, 3, 0]


def test_a_grid_takes_its_labels_in_any_order_of_dimensions():
    values = np.random.default_rng(0).normal(size=(6, 7, 2))
    grid = ns.open(xr.DataArray(values, dims=["y", "x", "t"], name="v"), feature_dims="t")
    labels = xr.DataArray((values[..., 1] > 0) * 5000, dims=["y", "x"])
    found = ns.rank_features(grid, labels.T).sort_index()
    np.testing.assert_allclose(found["h"], scipy_h(values.reshape(-1, 2), labels.values.ravel()))


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([0, 1], {"method": "boot"}, "method"),
        ([0, 1, 1], {}, "one for each row"),
        ([-1, -1], {}, "label -1"),
        (dask.array.array([0, 0.5]), {}, "whole numbers"),
        ([0, 1], {"sample_weight": [0, 0]}, "weight above zero"),
    ],
)
def test_bad_input_is_named(labels, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.rank_features([[1], [2]], labels, **options)
