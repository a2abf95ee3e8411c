import pytest

from tests import job_runs
from tests.engines import probes


@pytest.fixture(scope="session")
def rows():
    return probes.rows_with_gaps()


@pytest.fixture(scope="session")
def stored(rows, tmp_path_factory):
    return probes.store(tmp_path_factory.mktemp("engines") / "rows.zarr", rows)


@pytest.fixture(scope="session")
def undisturbed(stored, tmp_path_factory):
    """The result folder of the job on `stored`, from threads."""
    folder = tmp_path_factory.mktemp("engines") / "result"
    assert job_runs.run(stored, folder) == 0
    return folder
