import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from benchmarks import mlm_errors
from nanscale.engines import layout
from nanscale.mlm import MLMClassifier, MLMRegressor, regression
from nanscale.mlm.multilateration import locate
from nanscale.mlm.references import SELECTIONS
from nanscale.preprocessing import DOBSCV
from tests import oracles

COMPLETE = oracles.correlated(400, 4, gaps=0)
ROWS = ns.datasets.add_gaps(COMPLETE, 0.15, random_state=0)
OUTPUTS = np.c_[np.sin(COMPLETE[:, 0]), COMPLETE[:, 1] * COMPLETE[:, 2] / 20]
CLASSES = np.digitize(COMPLETE[:, 1], [4, 6])
each_kind = pytest.mark.parametrize(
    ("kind", "y"),
    [(MLMRegressor, OUTPUTS[:, 0]), (MLMRegressor, OUTPUTS), (MLMClassifier, CLASSES)],
    ids=["one output", "two outputs", "classes"],
)


@pytest.mark.slow
@parametrize_with_checks([MLMRegressor(), MLMClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def small_blocks(monkeypatch):
    """Seven blocks, of two steps each."""
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 64)
    monkeypatch.setattr(regression, "_CELLS_IN_A_STEP", 1)


def dense(distances, y, references, weights):
    """Predictions for the training rows, from whole matrices."""
    outputs = np.eye(3)[y] if y is CLASSES else y.reshape(len(y), -1)
    roots = np.sqrt(weights)[:, None]
    between = cdist(outputs, outputs[references])
    estimates = distances @ np.linalg.lstsq(distances * roots, between * roots)[0]
    if y is CLASSES:
        return y[references][estimates.argmin(axis=1)]
    return locate(outputs[references], estimates).reshape(y.shape)


@each_kind
@pytest.mark.parametrize("references", [range(20), [0, 1, 0, 2, 3, 4, 5, 5, 5, 6, 7, 8, 399]])
def test_blockwise_training_is_dense_least_squares(small_blocks, kind, y, references):
    rows, weights = COMPLETE.copy(), np.random.default_rng(0).random(400)
    rows[3] = rows[2]  # With another target.
    model = kind(references=references).fit(rows, y, sample_weight=weights)
    expected = dense(cdist(rows, rows[references]), y, references, weights)
    assert_allclose(model.predict(rows), expected, atol=1e-9)


def test_references_that_nearly_coincide_cost_no_digits(small_blocks):
    """The normal equations would have a condition number of about 1e18."""
    rows, y = COMPLETE.copy(), OUTPUTS[:, 0]
    rows[1] = rows[0] + 1e-8
    found = MLMRegressor(references=range(20)).fit(rows, y).predict(rows)
    assert_allclose(found, dense(cdist(rows, rows[:20]), y, range(20), np.ones(400)), atol=1e-5)


@each_kind
@pytest.mark.parametrize("missing", ["expected", "partial", "available"])
def test_gaps_go_through_the_named_distance(small_blocks, kind, y, missing):
    rows = ns.datasets.add_gaps(COMPLETE, 0.4, random_state=0)
    has, model = ~np.isnan(rows), kind(20, missing=missing).fit(rows, y)
    references = model.reference_indices_
    distances = ns.pairwise_distances(rows, missing=missing)[:, references]
    if missing == "expected":  # A reference is measured against itself like any other row.
        doubled = ns.pairwise_distances(rows, rows.copy(), missing=missing)
        distances = doubled[:, references]
    else:
        distances[~(has @ has[references].T)] = np.nan
        distances = np.where(np.isnan(distances), np.nanmean(distances, axis=0), distances)
    assert not has.any(axis=1).all()
    assert_array_equal(model.references_, rows[references])
    assert_allclose(model.predict(rows), dense(distances, y, references, has.any(1)), atol=1e-7)


@each_kind
@pytest.mark.parametrize("missing", ["expected", "partial"])
def test_whole_weights_equal_repeated_rows(kind, y, missing):
    weights = np.arange(400) % 4
    weighted = kind(25, missing=missing).fit(ROWS, y, sample_weight=weights)
    repeated = kind(25, missing=missing).fit(ROWS.repeat(weights, 0), y.repeat(weights, 0))
    assert_allclose(weighted.predict(ROWS), repeated.predict(ROWS), atol=1e-7)


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("name", SELECTIONS)
def test_lazy_blocks_give_the_same_lazily(kind, y, name, request):
    expected = kind(25, references=name, random_state=0).fit(ROWS, y).predict(ROWS)
    request.getfixturevalue("small_blocks")
    rows = dask.array.from_array(ROWS, (50, 4))
    model = kind(25, references=name, random_state=0).fit(rows, dask.array.from_array(y, 170))
    found = pickle.loads(pickle.dumps(model.predict(rows)))
    assert isinstance(found, dask.array.Array)
    assert found.dtype == expected.dtype
    assert_allclose(found, expected, atol=1e-7)


@each_kind
def test_targets_may_be_stored(kind, y, tmp_path):
    expected = kind(20).fit(ROWS, y).predict(ROWS)
    targets = pd.DataFrame(y).add_prefix("y")
    pd.DataFrame(ROWS).add_prefix("x").join(targets).to_parquet(tmp_path / "t.parquet")
    data = ns.open(tmp_path / "t.parquet", exclude=list(targets))
    for stored in (
        ns.open(tmp_path / "t.parquet", features=list(targets)),
        zarr.create_array(tmp_path / "y.zarr", data=y),
    ):
        assert_allclose(kind(20).fit(data, stored).predict(data), expected, atol=1e-7)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("kind", "y"), [(MLMRegressor, OUTPUTS[:, 0]), (MLMClassifier, np.array(list("abc"))[CLASSES])]
)
def test_a_grid_is_matched_and_answered_by_dimension(kind, y, is_lazy):
    grid = xr.DataArray(ROWS.reshape(20, 20, 4), dims=["y", "x", "t"])
    data = ns.open(grid.chunk(y=5) if is_lazy else grid, feature_dims="t")
    found = kind(20).fit(data, xr.DataArray(y.reshape(20, 20), dims=["y", "x"]).T).predict(data)
    assert found.dims == ("y", "x")
    assert found.values.ravel().tolist() == pytest.approx(kind(20).fit(ROWS, y).predict(ROWS))


@pytest.mark.parametrize("missing", ["expected", "partial"])
def test_a_feature_that_is_never_observed_is_ignored_for_good(missing):
    y = OUTPUTS[:, 0]
    with pytest.warns(ns.Notice, match="no observed value"):
        model = MLMRegressor(20, missing=missing).fit(np.c_[ROWS, np.full(400, np.nan)], y)
    expected = MLMRegressor(20, missing=missing).fit(ROWS, y).predict(ROWS)
    assert_allclose(model.predict(np.c_[ROWS, np.arange(400)]), expected, atol=1e-7)


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e4), (np.float64, 1e8)])
def test_rows_far_from_the_origin_train_like_centred_ones(dtype, offset):
    far, y = (ROWS + offset).astype(dtype), OUTPUTS[:, 0]
    near = far.astype(float) - offset
    found = MLMRegressor(20).fit(far, y).predict(far)
    assert_allclose(found, MLMRegressor(20).fit(near, y).predict(near), atol=1e-4)


@each_kind
def test_a_target_may_be_missing_only_where_the_row_does_not_count(kind, y):
    holed, weights = y.astype(float), np.arange(400) != 7
    holed[7] = np.nan
    with pytest.raises(ns.InputError, match=r"Row 7 .* weight 0"):
        kind(20).fit(ROWS, holed)
    found = kind(20).fit(ROWS, holed, sample_weight=weights).predict(ROWS)
    assert_allclose(found, kind(20).fit(ROWS[weights], y[weights]).predict(ROWS), atol=1e-7)
    with pytest.raises(ns.InputError, match=r"Row 7 .* cannot be a reference"):
        kind(references=[1, 7]).fit(ROWS, holed, sample_weight=weights)


@each_kind
def test_the_score_is_scikit_learns_also_on_a_lazy_grid(small_blocks, kind, y):
    model, weights = kind(20).fit(ROWS, y), np.arange(400) % 3
    score = accuracy_score if kind is MLMClassifier else r2_score
    expected = score(y, model.predict(ROWS), sample_weight=weights)
    assert model.score(ROWS, y, weights) == pytest.approx(expected)
    grid, targets = (
        ns.open(xr.DataArray(each.reshape(20, 20, -1)).chunk(dim_0=3), feature_dims="dim_2")
        for each in (ROWS, y)
    )
    assert model.score(grid, targets, weights) == pytest.approx(expected)


def test_named_classes_may_have_gaps_and_differ_when_scoring():
    names = pd.Series(np.array(list("abc"))[CLASSES]).mask(np.arange(400) == 7)
    with pytest.raises(ns.InputError, match="Row 7"):
        MLMClassifier(20).fit(ROWS, names)
    model = MLMClassifier(20).fit(ROWS, names, sample_weight=names.notna())
    assert model.classes_.tolist() == ["a", "b", "c"]
    others = names.fillna("b").replace("a", "z")
    assert model.score(ROWS, others) == pytest.approx(np.mean(model.predict(ROWS) == others))


def test_a_class_without_a_reference_is_named():
    with pytest.warns(ns.Notice, match="classes 2 have no reference"):
        model = MLMClassifier(references=np.flatnonzero(CLASSES < 2)[:20]).fit(ROWS, CLASSES)
    assert_array_equal(model.classes_, [0, 1, 2])


@each_kind
def test_a_grid_search_over_dob_scv_folds(kind, y):
    search = GridSearchCV(kind(), {"n_references": [6, 0.2]}, cv=DOBSCV(3, random_state=0))
    search.fit(COMPLETE, y)
    assert search.best_params_ == {"n_references": 0.2}
    assert search.best_score_ > 0.6


def test_too_many_references_for_the_memory_are_refused():
    rows = np.random.default_rng(0).normal(size=(50_000, 2))
    with (
        ns.engine(memory="1GB"),
        pytest.raises(ns.InputError, match=r"25,000 references needs .* 1 GB. Lower n_references"),
    ):
        MLMRegressor(0.5).fit(rows, rows[:, 0])


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        *[(MLMRegressor(bad), CLASSES, "a count, or a share") for bad in (0, 1.5, True, "all")],
        (MLMRegressor(401), CLASSES, "more than the usable rows"),
        (MLMRegressor(references="kmeans++"), CLASSES, "Did you mean"),
        *[(MLMRegressor(references=bad), CLASSES, "0 to 399") for bad in ([400], [-1], [], [0.5])],
        (MLMRegressor(missing="fwpd"), CLASSES, "Choose from"),
        (MLMRegressor(), CLASSES[1:], "for each row"),
        (MLMRegressor(), OUTPUTS[1:], "for each row"),
        (MLMRegressor(), "price", "stored column"),
        (MLMRegressor(), ["a"] * 400, "use MLMClassifier"),
        (MLMClassifier(), OUTPUTS[:, 0], "use MLMRegressor"),
        (MLMClassifier(), dask.array.zeros((400, 2)), "one class for each row"),
    ],
)
def test_bad_input_is_refused(model, y, message):
    with pytest.raises(ns.InputError, match=message):
        model.fit(ROWS, y)


def test_the_articles_errors_at_a_tenth_of_the_rows(data_folder):
    stock, s1 = (
        mlm_errors.median_errors(name, 10, ["random", "maximin"]) for name in ("stock", "s1")
    )
    assert stock == pytest.approx([0.0390, 0.0352], rel=0.1)
    assert s1[1] <= 0.6 * s1[0]
