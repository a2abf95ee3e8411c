"""A proxy in front of an S3 server on loopback, which spoils some of its replies."""

import contextlib
import http.client
import http.server
import threading
from itertools import count
from urllib.parse import urlsplit

BUSY = b"<Error><Code>ServiceUnavailable</Code><Message>Try again.</Message></Error>"


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.n_requests = number = next(proxy.numbers)
        fault = proxy.fault if number in proxy.spoiled else None
        if fault == "503":
            status, headers, reply = 503, [("Content-Length", len(BUSY))], BUSY
        else:
            sent = {name: value for name, value in self.headers.items() if name != "Expect"}
            with contextlib.closing(http.client.HTTPConnection(proxy.target)) as server:
                server.request(self.command, self.path, body, sent)
                answer = server.getresponse()
                status, headers, reply = answer.status, answer.getheaders(), answer.read()
        reply = b"" if self.command == "HEAD" else reply
        self.close_connection = True
        if fault == "cut reply" and not reply:  # The server has acted, and no one hears of it.
            return
        self.send_response_only(status)
        for name, value in dict([*headers, ("Connection", "close")]).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply[: len(reply) // 2] if fault == "cut reply" else reply)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Proxy(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_):
        """A client may hang up."""


@contextlib.contextmanager
def spoiling(endpoint, fault, spoiled):
    """Requests count from 1. Those in `spoiled` meet the `fault`: "503" or "cut reply"."""
    with Proxy(("127.0.0.1", 0), Handler) as proxy:
        proxy.target, proxy.fault, proxy.spoiled = urlsplit(endpoint).netloc, fault, spoiled
        proxy.numbers, proxy.n_requests = count(1), 0
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
