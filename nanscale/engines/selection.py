"""Which engine runs the work: the one that the user names, or the one that is already there."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from nanscale.engines.contract import Engine, Settings
from nanscale.engines.surroundings import active_client, dask_worker, is_ray_running, task_share
from nanscale.engines.threads import ThreadEngine
from nanscale.errors import InputError, check_count, check_number, unknown

_ADDRESSES = ["tcp://HOST:PORT", "tls://HOST:PORT", "ray://HOST:PORT", "gateway+https://HOST"]
_chosen: ContextVar[Engine | None] = ContextVar("nanscale_engine", default=None)


@contextlib.contextmanager
def engine(
    spec: Any = "threads",
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    scratch: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    wait: float = Settings.wait,
) -> Iterator[None]:
    """Run all work inside the `with` block on one engine. It closes only what it started.

    Parameters
    ----------
    spec : str or distributed.Client, default "threads"
        "threads"; "dask" or "ray", for the active client or Ray, else a new local one; a
        `tcp://` or `tls://` scheduler address; a `ray://` address; a `gateway+http://` or
        `gateway+https://` address, for a new cluster of that Dask Gateway; or a Dask client.
    workers : int, optional
        How many threads or local processes to start. Default: one for each core. On a gateway,
        how many workers to ask for. Default: 2.
    memory : int or str, optional
        The total for data and buffers over all workers, such as "2GB". Default: half of theirs.
    scratch : path or URL, optional
        Where temporary stores go. Every worker must reach it.
    storage_options : dict, optional
        Passed to fsspec, for a `scratch` that is a URL.
    wait : float, default 600
        The seconds for which a cluster may be without workers. Then it is a TimeoutError.

    Returns
    -------
    context manager
        It starts or joins the engine on entry, and gives None. Fitted models and lazy labels stay
        valid after it ends.

    Examples
    --------
    >>> import nanscale as ns
    >>> data = ns.datasets.blobs(1000, 4, 3, random_state=0).data
    >>> with ns.engine("threads", workers=2, memory="500MB"):
    ...     model = ns.KMeans(3, random_state=0).fit(data)
    >>> model.cluster_centers_.shape
    (3, 4)
    """
    root = None if scratch is None else os.fspath(scratch)
    with chosen(spec, workers, Settings(parse_memory(memory), root, storage_options or {}, wait)):
        yield


@contextlib.contextmanager
def chosen(spec: Any, workers: int | None, settings: Settings) -> Iterator[Engine]:
    """`engine`, for the rest of the package."""
    if workers is not None:
        check_count("workers", workers)
    check_number("wait", settings.wait, 0)
    with contextlib.closing(_start(spec, workers, settings)) as started:
        token = _chosen.set(started)
        try:
            yield started
        finally:
            _chosen.reset(token)


@contextlib.contextmanager
def engine_for(is_lazy: bool) -> Iterator[Engine]:
    """The chosen engine. Without one, lazy data goes to an active Dask or Ray, else to threads.

    Inside a task of either, all data goes to as many threads as the task was granted.
    """
    if (current := _chosen.get()) is not None:
        yield current
        return
    with contextlib.closing(_default_engine(is_lazy)) as started:
        yield started


@contextlib.contextmanager
def local_engine() -> Iterator[Engine]:
    """Threads, for samples and other small work of the driver."""
    if isinstance(current := _chosen.get(), ThreadEngine):
        yield current
        return
    with contextlib.closing(_default_engine(is_lazy=False)) as started:
        yield started


def parse_memory(memory: int | str | None) -> int | None:
    """The bytes in a size such as "2GB" or "512 MiB"."""
    if memory is None:
        return None
    from dask.utils import parse_bytes

    with contextlib.suppress(ValueError, OverflowError):
        text = str(memory)  # Dask would read a bare unit, or True, as one of it.
        if any(map(str.isdigit, text)) and (n_bytes := parse_bytes(text)) > 0:
            return n_bytes
    raise InputError(f'memory must be a positive size such as "2GB" or "512MiB", not {memory!r}.')


def _default_engine(is_lazy: bool) -> Engine:
    if share := task_share():
        return ThreadEngine(share.n_threads, Settings(share.memory and share.memory // 2))
    spec = "threads"
    if is_lazy:
        spec = "dask" if active_client() else "ray" if is_ray_running() else spec
    return _start(spec, None, Settings())


def _replace_inherited_engine() -> None:
    """Give a forked child threads of its own, with the settings of its parent's engine."""
    if (inherited := _chosen.get()) is not None:
        workers = len(inherited.workers()) if isinstance(inherited, ThreadEngine) else None
        _chosen.set(ThreadEngine(workers, inherited.settings))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_inherited_engine)


def _start(spec: Any, workers: int | None, settings: Settings) -> Engine:
    if spec == "threads":
        return ThreadEngine(workers, settings)
    name = spec if isinstance(spec, str) else ""
    if name == "ray" or name.startswith("ray://"):
        return _start_ray(spec, workers, settings)
    if name == "dask" or name.startswith(("tcp://", "tls://")) or hasattr(spec, "nthreads"):
        return _start_dask(spec, workers, settings)
    if name.startswith(("gateway+http://", "gateway+https://")):
        return _start_gateway(name.removeprefix("gateway+"), workers, settings)
    shown = re.sub(r"(?<=//).*@", "", name) or spec  # Without a password.
    raise unknown("engine", shown, ["threads", "dask", "ray", *_ADDRESSES])


def _start_gateway(url: str, workers: int | None, settings: Settings) -> Engine:
    try:
        from nanscale.engines.on_gateway import on_new_cluster
    except ImportError as error:
        raise InputError(
            "dask-gateway is not installed. Install nanscale with its extra: [gateway]."
        ) from error
    return on_new_cluster(url, workers, settings)


def _start_dask(spec: Any, workers: int | None, settings: Settings) -> Engine:
    from nanscale.engines.on_dask import DaskEngine

    if spec == "dask" and workers is None and dask_worker() is not None:
        return DaskEngine.around_task(settings)
    if spec == "dask":
        spec = active_client() if workers is None else None
        if spec is None:
            return DaskEngine.local(workers, settings)
    _refuse_workers(workers)
    return DaskEngine.at(spec, settings) if isinstance(spec, str) else DaskEngine(spec, settings)


def _start_ray(spec: str, workers: int | None, settings: Settings) -> Engine:
    try:
        from nanscale.engines.on_ray import RayEngine
    except ImportError as error:
        raise InputError("Ray is not installed. Install nanscale with its extra: [ray].") from error

    if spec == "ray" and not is_ray_running() and "RAY_ADDRESS" not in os.environ:
        return RayEngine.local(workers, settings)
    _refuse_workers(workers)
    if spec == "ray" and is_ray_running():
        return RayEngine(settings)
    return RayEngine.at(os.environ["RAY_ADDRESS"] if spec == "ray" else spec, settings)


def _refuse_workers(workers: int | None) -> None:
    if workers is not None:
        raise InputError(
            "`workers` (--workers) sizes a cluster that nanscale starts, and this one is running "
            "already. Leave it out, and scale the cluster itself."
        )
