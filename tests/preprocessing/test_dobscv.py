import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier

import nanscale as ns
from nanscale.preprocessing import DOBSCV
from tests import oracles


def test_neighbours_go_to_different_folds():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(30), 4))
    rows = groups[:, None] * 100.0 + rng.normal(size=(120, 6))
    rows[rng.random(rows.shape) < 0.1] = np.nan
    for train, test in DOBSCV(4, random_state=0).split(rows):
        assert sorted(groups[test]) == list(range(30))
        assert sorted([*train, *test]) == list(range(120))


def test_each_class_is_spread_evenly():
    rows, _, _ = oracles.blobs(103)
    classes = np.array(["rare"] * 7 + ["common"] * 96)
    tests = [test for _, test in DOBSCV(5, random_state=0).split(rows, classes)]
    assert sorted(np.sum(classes[test] == "rare") for test in tests) == [1, 1, 1, 2, 2]
    assert sorted(map(len, tests)) == [20, 20, 21, 21, 21]


def test_it_serves_a_grid_search():
    rows, classes, _ = oracles.blobs(gaps=0)
    search = GridSearchCV(
        KNeighborsClassifier(), {"n_neighbors": [1, 3]}, cv=DOBSCV(3, random_state=0)
    )
    assert search.fit(rows, classes).best_score_ > 0.99


def test_too_few_rows():
    with pytest.raises(ns.InputError, match="Lower n_splits"):
        list(DOBSCV(5).split(np.eye(3)))
