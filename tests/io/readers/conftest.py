import logging
import uuid

import pytest


@pytest.fixture(scope="module")
def s3_options():
    """Those of an S3 server on this machine."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        # A client that lost its options must fail here, and not look for a real service.
        patch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        yield {"endpoint_url": address, "key": "KEY-FOR-TESTS", "secret": "hunter2-secret"}
    server.stop()


@pytest.fixture
def bucket(s3_options):
    """A new bucket's URL, and its file system."""
    import s3fs

    filesystem, name = s3fs.S3FileSystem(**s3_options), uuid.uuid4().hex
    filesystem.mkdir(name)
    return f"s3://{name}", filesystem
