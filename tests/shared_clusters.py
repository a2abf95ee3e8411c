"""One Dask and one Ray for all the tests that only need a cluster to be there.

Starting a cluster, whose workers must then load their libraries and kernels, takes longer than most
tests. But a running one takes all lazy data, and is never quite idle. So its tests run one after
another, in one process, and it ends after the last. They must leave it as they found it.
"""

import contextlib
import re

import pytest

from tests import servers

_running = {}  # What ends each cluster, by its engine's name.


def on_engines(*names):
    """Run a test for each name as `shared_engine`, which `ns.engine` and `--engine` then join."""
    ids = [name if name == "threads" else f"shared-{name}" for name in names]
    return pytest.mark.parametrize("shared_engine", names, ids=ids, indirect=True)


def cluster_of(test_id):
    """Return the name of the shared cluster that a test uses, or an empty string."""
    found = re.search(r"\[.*shared-(dask|ray)", test_id)
    return found[1] if found else ""


@pytest.fixture
def shared_engine(request):
    """The name of an engine. A cluster has two workers of one thread each."""
    if (name := request.param) != "threads" and name not in _running:
        stack = contextlib.ExitStack()
        stack.enter_context(servers.dask_client(2) if name == "dask" else servers.local_ray(2))
        _running[name] = stack
    return name


@pytest.fixture
def client(shared_engine):
    """The client of the shared Dask, for a test that is marked `on_engines("dask")`."""
    import distributed

    return distributed.default_client()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: cluster_of(item.nodeid))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    for name in _running.keys() - {nextitem and cluster_of(nextitem.nodeid)}:
        _running.pop(name).close()


def pytest_sessionfinish():
    pytest_runtest_teardown(None)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Under `--dist loadfile`, deal the tests of a cluster as if they were one file."""
    from xdist.scheduler import LoadFileScheduling

    class ByClusterOrFile(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return cluster_of(nodeid) or super()._split_scope(nodeid)

    return ByClusterOrFile(config, log) if config.getvalue("dist") == "loadfile" else None
