"""What `analyze` stores predicts as it did, for each kind of model."""

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from tests import planted

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

MODELS = [
    ("answers", {}),
    ("numbers and answers", {}),
    ("stretched", {"method": "mixture"}),
    ("long tails", {"method": "median"}),
    ("numbers and answers", {"method": "mean", "missing": "expected"}),
    ("round", {"missing": "partial", "scale": "robust"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options"), MODELS)
def test_a_stored_result_says_the_same_of_each_row(kind, options, tmp_path):
    frame, _ = planted.planted(kind, 400, 3, seed=0)
    result = ns.analyze(frame, k=3, **options)
    result.save(tmp_path / "out")
    stored = ns.load(tmp_path / "out")
    pd.testing.assert_frame_equal(stored.columns, result.columns)
    np.testing.assert_array_equal(stored.predict(frame), result.labels)
    np.testing.assert_array_equal(stored.outlier_score, result.outlier_score)
    probabilities = np.asarray(stored.predict_proba(frame))
    np.testing.assert_array_equal(probabilities, result.predict_proba(frame))
    own = probabilities[np.arange(400), np.asarray(result.labels)]
    np.testing.assert_allclose(own, result.confidence, atol=1e-6)
    np.testing.assert_array_equal(
        stored.model.predict(stored.scaler.transform(frame)), result.labels
    )


def test_an_unseen_category_and_an_absent_column_are_gaps():
    frame, _ = planted.planted("numbers and answers", 400, 3, seed=0)
    result = ns.analyze(frame, k=3)
    expected = result.predict_proba(frame.assign(q0=None, x1=np.nan))
    with pytest.warns(ns.Notice) as notices:
        found = result.predict_proba(frame.assign(q0="unheard of").drop(columns="x1"))
    np.testing.assert_array_equal(found, expected)
    assert all(name in " ".join(str(each.message) for each in notices) for name in ("q0", "x1"))
