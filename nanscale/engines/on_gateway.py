"""A Dask cluster that a Dask Gateway makes for one `with` block."""

import contextlib
import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote, urlsplit

import aiohttp
import dask_gateway
import distributed
from dask_gateway.client import ClusterStatus

from nanscale.engines.contract import Settings
from nanscale.engines.on_dask import DaskEngine
from nanscale.engines.signals import unwinding_on_sigterm
from nanscale.errors import InputError

_DEFAULT_WORKERS = 2
_REQUEST_FAULTS = (
    aiohttp.ClientError,
    dask_gateway.GatewayClusterError,  # 409
    dask_gateway.GatewayServerError,  # 500
    ValueError,  # 404 and 422
)
_log = logging.getLogger("nanscale")


class Gateway(dask_gateway.Gateway):
    """For a `with` block."""

    def __del__(self) -> None:
        """The base class would close itself again, which fails and prints a traceback."""


def on_new_cluster(url: str, workers: int | None, settings: Settings) -> DaskEngine:
    """Authentication, the proxy's address and cluster options come from Dask's configuration."""
    with contextlib.ExitStack() as owned:
        owned.enter_context(unwinding_on_sigterm())
        gateway = owned.enter_context(_connect(url))
        # In a thread, so that an interrupt cannot lose the name of a cluster that was made.
        submission = owned.enter_context(ThreadPoolExecutor(1)).submit(gateway.submit)
        owned.callback(_stop, gateway, submission)
        with _reporting(gateway, "make a cluster"):
            name = _cluster_name(gateway, submission)
        _log.info("The gateway is starting the cluster %s.", name)
        with _reporting(gateway, f"start the cluster {name}"):
            cluster = _await_scheduler(gateway, name, settings.wait)
        with _reporting(gateway, f"give the cluster {name} its workers"):
            gateway.scale_cluster(name, workers or _DEFAULT_WORKERS)
        client = distributed.Client(
            cluster.scheduler_address, security=cluster.security, set_as_default=False
        )
        owned.callback(client.close)
        return DaskEngine(client, settings, owned.pop_all())


def _connect(url: str) -> Any:
    """A user and password in the address go to the gateway, and into no message."""
    parts = urlsplit(url)
    try:
        is_address = bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address:
        raise InputError("Write a gateway's address as gateway+https://HOST[:PORT][/PATH].")
    auth = None
    if parts.username is not None:
        auth = dask_gateway.BasicAuth(unquote(parts.username), unquote(parts.password or ""))
    address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    return Gateway(address, auth=auth)


@contextlib.contextmanager
def _reporting(gateway: Any, what: str) -> Iterator[None]:
    """A fault of the gateway's own becomes a ConnectionError."""
    try:
        yield
    except InputError:
        raise
    except _REQUEST_FAULTS as error:
        raise ConnectionError(
            f"The Dask Gateway at {gateway.address} failed to {what} ({_reason(error)}). Try "
            "again, or look at the gateway's logs."
        ) from None


def _reason(error: Exception) -> str:
    """Describe the error in one line. aiohttp's full text would show the request's headers."""
    return " ".join(str(getattr(error, "message", error)).split())[:200] or type(error).__name__


def _cluster_name(gateway: Any, submission: Future[str]) -> str:
    try:
        return submission.result()
    except (OSError, ValueError, aiohttp.ClientError) as error:
        if getattr(error, "status", 0) >= 500:
            raise
        raise InputError(
            f"The Dask Gateway at {gateway.address} made no cluster ({_reason(error)}). Check the "
            "address, and `gateway.auth` and `gateway.cluster.options` in Dask's configuration."
        ) from None


def _await_scheduler(gateway: Any, name: str, limit: float) -> Any:
    began = time.monotonic()
    while (cluster := gateway.get_cluster(name)).status is ClusterStatus.PENDING:
        if time.monotonic() - began > limit:
            raise TimeoutError(
                f"The cluster {name} has not started in {limit:g} s. Look at the gateway's logs, "
                "or allow more time with `wait` (--wait)."
            )
        time.sleep(0.2)
    if cluster.status is not ClusterStatus.RUNNING:
        raise ConnectionError(
            f"The cluster {name} failed to start. Look at the gateway's logs. With a current Dask, "
            'it needs ClusterConfig.scheduler_cmd = ["dask", "scheduler"], and likewise worker_cmd.'
        )
    return cluster


def _stop(gateway: Any, submission: Future[str]) -> None:
    if submission.exception() is not None:
        return
    name = submission.result()
    try:
        gateway.stop_cluster(name)
    except (OSError, *_REQUEST_FAULTS) as error:
        reason = _reason(error)
        _log.warning(
            "The cluster %s may still run: the gateway did not stop it (%s).", name, reason
        )
