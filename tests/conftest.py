import atexit
import gc
import shutil
import tempfile

import pytest
from hypothesis import settings

from nanscale.engines import retries
from tests import public_data, servers, shared_clusters
from tests.loopback import stay_on_loopback

_HOME = tempfile.mkdtemp(prefix="nanscale-home-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
stay_on_loopback(_HOME)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A test that uses one of these is slow without being marked, wherever the fixture is defined.
SLOW_FIXTURES = {
    *("client", "scheduler", "gateway", "nodes"),  # Clusters.
    *("s3", "s3_options"),
    "postgresql",
    "browser",
    "data_folder",
    "wheel",
}


def pytest_configure(config):
    config.pluginmanager.register(shared_clusters)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    for item in items:
        has_cluster = shared_clusters.cluster_of(item.nodeid) or _has_cluster_as_parameter(item)
        if has_cluster or SLOW_FIXTURES & {*item.fixturenames}:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # Or each full collection walks through all the libraries that the tests import.


def _has_cluster_as_parameter(item):
    """Whether its parameter `engine` is Dask or Ray: a name, or a tuple that starts with one."""
    engine = item.callspec.params.get("engine") if hasattr(item, "callspec") else None
    return (engine[0] if isinstance(engine, tuple) else engine) in ("dask", "ray")


@pytest.fixture(autouse=True, scope="session")
def _short_pauses():
    """A test of a fault that lasts need not wait a quarter of a minute for the last try."""
    with pytest.MonkeyPatch.context() as patch:
        pauses = [pause / 100 for pause in retries.SECONDS_BETWEEN_TRIES]
        patch.setattr(retries, "SECONDS_BETWEEN_TRIES", pauses)
        yield


@pytest.fixture(scope="session")
def data_folder():
    if not public_data.FOLDER.is_dir():
        pytest.skip("NANSCALE_TEST_DATA does not name the folder of public data")
    return public_data.FOLDER


@pytest.fixture(scope="session")
def s3():
    """The storage options of a server with the empty bucket `bucket`."""
    with servers.s3() as storage_options:
        yield storage_options


@pytest.fixture(scope="session")
def postgresql():
    """The URL of a server's database, with the password."""
    if servers.postgresql_programs() is None:
        pytest.skip("PostgreSQL is not installed")
    with servers.postgresql() as url:
        yield url
