import pytest

from nanscale.engines import layout
from nanscale.estimators.prototype_clustering import ESTIMATORS


@pytest.fixture(params=list(ESTIMATORS))
def method(request):
    return request.param


@pytest.fixture
def estimator(method):
    return ESTIMATORS[method]


@pytest.fixture
def block_rows(monkeypatch):
    """Call it to make blocks that small."""
    return lambda n_rows: monkeypatch.setattr(layout, "_BLOCK_ROWS", n_rows)
