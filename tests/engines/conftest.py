import pytest

from tests.engines import probes


@pytest.fixture(scope="package")
def rows():
    return probes.rows_with_gaps()


@pytest.fixture(scope="package")
def stored(rows, tmp_path_factory):
    return probes.store(tmp_path_factory.mktemp("engines") / "rows.zarr", rows)
