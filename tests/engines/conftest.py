import pytest

from tests import job_runs
from tests.engines import probes


@pytest.fixture(scope="package")
def rows():
    return probes.rows_with_gaps()


@pytest.fixture(scope="package")
def stored(rows, tmp_path_factory):
    return probes.store(tmp_path_factory.mktemp("engines") / "rows.zarr", rows)


@pytest.fixture(scope="package")
def undisturbed(stored, tmp_path_factory):
    """The result folder of the job on `stored`, from threads."""
    folder = tmp_path_factory.mktemp("engines") / "result"
    assert job_runs.run(stored, folder) == 0
    return folder
