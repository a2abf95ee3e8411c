"""SciPy's sparse matrices, and DataFrames with several levels of column names."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import nanscale as ns


@pytest.fixture
def dense():
    rng = np.random.default_rng(0)
    values = (rng.random((80, 4)) < 0.5) * rng.normal(size=(80, 4))
    values[::2, :2] += 20
    values[3, 3] = np.nan
    return values


@pytest.fixture
def pivoted(dense):
    columns = pd.MultiIndex.from_product([["sales", "visits"], [2023, 2024]])
    return pd.DataFrame(dense, columns=columns)


@pytest.mark.parametrize("form", ["csr_matrix", "csc_array", "coo_array", "lil_matrix"])
def test_absent_cells_are_zeros_and_a_stored_nan_is_a_gap(dense, form):
    sparse = getattr(scipy.sparse, form)(dense)
    assert_array_equal(ns.open(sparse).to_numpy(), dense)
    found, expected = (ns.KMeans(2, random_state=0).fit(each) for each in (sparse, dense))
    assert_array_equal(found.cluster_centers_, expected.cluster_centers_)
    assert isinstance(found.labels_, np.ndarray)


@pytest.mark.slow
def test_a_sparse_matrix_is_never_dense_as_a_whole():
    sparse = scipy.sparse.eye_array(20_000, 2_000, format="csr")  # 320 MB when dense.
    model = ns.KMeans(2, random_state=0).fit(sparse[:10])
    tracemalloc.start()
    with ns.engine("threads", workers=1, memory="50MB"):
        assert len(model.predict(sparse)) == 20_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.slow
def test_a_mixture_takes_a_sparse_matrix(dense):
    model = ns.Mixture(2, random_state=0).fit(sparse := scipy.sparse.csr_array(dense))
    assert_array_equal(model.predict_proba(sparse), model.predict_proba(dense))


def test_the_levels_of_a_name_are_joined(pivoted, dense):
    data = ns.open(pivoted)
    assert list(data.feature_names) == ["sales_2023", "sales_2024", "visits_2023", "visits_2024"]
    assert_array_equal(data.to_numpy(), dense)
    assert_array_equal(ns.open(dd.from_pandas(pivoted, 2)).to_numpy(), dense)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
def test_both_are_analysed_and_predicted(pivoted, dense, tmp_path):
    for name, rows in {"pivoted": pivoted, "sparse": scipy.sparse.csr_array(dense)}.items():
        result = ns.analyze(rows, k=2)
        labels = np.asarray(result.labels)
        assert_array_equal(labels != labels[0], np.arange(80) % 2)
        result.save(tmp_path / name)
        assert_array_equal(ns.load(tmp_path / name).predict(rows), labels)
