import atexit
import shutil
import tempfile

import pytest
from hypothesis import settings

from tests import public_data, servers
from tests.loopback import stay_on_loopback

_HOME = tempfile.mkdtemp(prefix="nanscale-home-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
stay_on_loopback(_HOME)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
