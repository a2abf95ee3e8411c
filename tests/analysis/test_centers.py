import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests import oracles


@pytest.mark.slow
@pytest.mark.parametrize("missing", ["expected", "two-stage"])
def test_a_loaded_result_predicts_the_same(cluster, missing):
    frame = pd.DataFrame(oracles.correlated(500, 3, gaps=0.3), columns=list("abc"))
    frame.assign(constant=1.0, never=np.nan).to_csv("gaps.csv", index=False)
    assert cluster("gaps.csv", "--missing", missing) == 0
    assert main(["predict", "out", "gaps.csv", "-o", "again"]) == 0
    labels, result = xr.open_zarr("out/result.zarr").labels, ns.load("out")
    assert_array_equal(result.predict("gaps.csv"), labels)
    assert_array_equal(xr.open_zarr("again/result.zarr").labels, labels)

    scaler, model = result
    scaled = scaler.transform(frame.assign(constant=1.0))
    by_available_data = oracles.labels(scaled, model.cluster_centers_)
    assert np.array_equal(by_available_data, labels) == (missing == "two-stage")
