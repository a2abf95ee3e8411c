import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns

X = np.arange(24.0).reshape(8, 3)
MASK = X % 5 == 0
GAPPY = np.where(MASK, np.nan, X)


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (np.asfortranarray(GAPPY), {}, GAPPY),
        (X.astype(">f8"), {}, X),
        (X.astype(np.int16), {"mask": MASK}, GAPPY),
        (np.ma.array(X, mask=MASK), {}, GAPPY),
        (X, {"na_values": [0, 5, 10, 15, 20]}, GAPPY),
        (np.float32([[-999.9, 1]]), {"na_values": -999.9}, [[np.nan, 1]]),
        ([1, None, 3], {}, [[1], [np.nan], [3]]),
        (X, {"features": ["x2", "x0"]}, X[:, [2, 0]]),
        (X, {"exclude": "x1", "weights": "x0"}, X[:, [2]]),
        (da.from_array(GAPPY, ((3, 0, 5), (2, 1))), {}, GAPPY),
        (da.ma.masked_array(da.from_array(X, 3), MASK), {}, GAPPY),
        (X, {"mask": da.from_array(MASK, 3)}, GAPPY),
        (np.empty((0, 3)), {}, np.empty((0, 3))),
    ],
)
def test_arrays_become_rows_with_nan(source, options, expected):
    assert_array_equal(ns.open(source, **options).to_numpy(), expected)


def test_dask_array_of_unknown_chunk_sizes():
    array = da.from_array(X, (2, 3))
    filtered = array[array[:, 0] > 7]
    assert_array_equal(ns.open(filtered).to_numpy(), X[X[:, 0] > 7])
    assert np.isnan(filtered.shape[0])


def test_the_callers_arrays_never_change():
    values, mask, weights = X.copy(), MASK.copy(), np.arange(8.0)
    data = ns.open(values, mask=mask, na_values=[1], weights=weights)
    ns.KMeans(2, random_state=0).fit(ns.Scaler().fit_transform(data))
    ns.open(values).to_numpy()[:] = -1
    assert_array_equal(values, X)
    assert_array_equal(mask, MASK)
    assert_array_equal(weights, np.arange(8))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.where(X == 13, -np.inf, X), {}, r"Row 4 .* 'x1' holds infinity"),
        (X, {"weights": [1, 1, -1, 1, 1, 1, 1, 1]}, "Row 2 .* weight -1"),
        (GAPPY, {"weights": "x2"}, "Row 1 .* weight nan"),
        (X, {"weights": [1, 2]}, "one for each row"),
        (X, {"mask": MASK[:2]}, "mask has the shape"),
        (X, {"mask": "m"}, "is a name"),
        (X, {"features": ["X1"]}, "Did you mean 'x1'"),
        (X, {"feature_dims": "time"}, "no named dimensions"),
        (X, {"na_values": ["?"]}, "must be numbers"),
        (X.reshape(2, 4, 3), {}, "3 dimensions"),
        ([[1, 2], [3]], {}, "rows of one length"),
        ([["a"]], {}, "real numbers"),
        (X * 1j, {}, "real numbers"),
    ],
)
def test_faults_name_their_place(source, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.open(source, **options).to_numpy()
