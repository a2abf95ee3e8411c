"""A store on a real HTTP server, which fails for one chunk."""

import http.server
import threading
from functools import partial

import numpy as np
import pytest
import zarr

import nanscale as ns
from nanscale.engines import retries


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path.endswith("/c/2/0") and self.server.n_failures:
            self.server.n_failures -= 1
            if self.server.status is not None:  # Otherwise the connection is dropped.
                self.send_error(self.server.status)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(stored, monkeypatch):
    monkeypatch.setattr(retries, "SECONDS_BETWEEN_TRIES", [0] * 4)
    handler = partial(Handler, directory=stored)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        server.data = ns.open(zarr.open_array(f"http://127.0.0.1:{server.server_port}", mode="r"))
        yield server
        server.shutdown()


@pytest.mark.parametrize("status", [503, None])
def test_a_fault_that_passes_is_retried(server, rows, status):
    server.status, server.n_failures = status, 8
    np.testing.assert_array_equal(server.data.to_numpy(), rows)
    assert server.n_failures == 0


def test_a_lasting_fault_ends_the_work_with_its_cause(server):
    server.status, server.n_failures = 503, 99
    with pytest.raises(OSError, match=r"failed 5 times.*chunk c/2/0.*Service Unavailable"):
        server.data.profile()


def test_a_refusal_is_not_retried(server):
    server.status, server.n_failures = 403, 4
    with pytest.raises(ns.InputError, match="Forbidden"):
        server.data.profile()


@pytest.mark.parametrize("error", [PermissionError, OSError, ns.InputError, KeyError])
def test_what_cannot_pass_is_not_retried(error):
    tries = []

    def read():
        tries.append(1)
        raise error

    with pytest.raises(error):
        retries.retry(read)
    assert len(tries) == 1
