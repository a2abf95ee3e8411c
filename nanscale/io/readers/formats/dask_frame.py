"""Dask DataFrames. Each partition is computed by the worker that needs it."""

import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import pandas as pd
import pyarrow as pa
from dask.optimization import cull
from dask.task_spec import Alias

from nanscale.engines.surroundings import active_client, dask_worker
from nanscale.errors import InputError
from nanscale.io.readers.arrow_parts import ArrowPart, spooled, table_of_parts
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.readers.formats.pandas_frame import (
    arrow_table,
    conversions_of,
    has_names,
    with_text_names,
)
from nanscale.io.readers.spool import Spool
from nanscale.io.request import Request

# Partitions may share a few tasks. After a shuffle, each would repeat the work of all.
_MOST_REPEATED, _MOST_OF_GRAPH = 2, 0.75


def read(frame: Any, request: Request) -> StoredTable:
    """A named index becomes a column, as that of a pandas DataFrame does."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    is_named, name = has_names(frame), frame.index.name
    has_index = name is not None and name not in frame.columns
    index = [str(name)] if has_index and (request.has_kinds or name in request.ids) else []
    fields = {"is_named": is_named, "index": index, **conversions_of(frame._meta)}
    client = _client_of(frame)
    graphs = _graphs(frame) or (client and _graphs(client.persist(frame)))
    if not graphs:
        spool = Spool(request.new_scratch)
        kept = _spooled(frame, index, spool)
        return table_of_parts(kept, request, **spool.close(), **fields)
    partitions = [_Partition(graph, key, index, client) for key, graph in graphs]
    surveys = request.on_workers(partition.survey for partition in partitions)
    parts = [
        (schema, ArrowPart(partial(partition.load, n_rows), n_rows))
        for partition, (schema, n_rows) in zip(partitions, surveys, strict=True)
    ]
    return table_of_parts(parts, request, **fields)


def _client_of(frame: Any) -> Any:
    """The one that holds some of its partitions, or else the default one, if any."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        futures = distributed.futures_of(frame)
        return (futures and futures[0].client) or active_client()
    except ValueError:
        return None


def _graphs(frame: Any) -> list[tuple[Any, dict[Any, Any]]]:
    """The key and the tasks of each partition, if it is a future or can be computed by itself."""
    optimized = frame.optimize()
    graph, found = dict(optimized.__dask_graph__()), []
    if any(map(_is_shuffle_of_cluster, graph)):
        return []
    n_left = _MOST_REPEATED * len(graph)
    for key in optimized.__dask_keys__():
        while isinstance(graph[key], Alias) and graph[key].target != key:
            key = graph[key].target
        found.append((key, own := cull(graph, [key])[0]))
        is_wide = optimized.npartitions > 1 and len(own) > len(graph) * _MOST_OF_GRAPH
        needs_futures = len(own) > 1 and any(map(_is_future, own.values()))
        if (n_left := n_left - len(own)) < 0 or is_wide or needs_futures:
            return []
    return found


def _is_shuffle_of_cluster(key: Any) -> bool:
    """Whether this task belongs to a peer-to-peer shuffle, which only the scheduler can run."""
    return isinstance(key, str) and key.startswith("shuffle-barrier-")


def _is_future(task: Any) -> bool:
    return isinstance(task, getattr(sys.modules.get("distributed"), "Future", ()))


@dataclass(frozen=True)
class _Partition:
    """The process that has the `client` asks the cluster, which alone may reach the data."""

    graph: dict[Any, Any]
    key: Any
    index: Sequence[str]
    client: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Partition, (self.graph, self.key, self.index)

    def survey(self) -> tuple[pa.Schema, int]:
        """The types that it really has, which may not be those that Dask expects."""
        return self._apply(partial(_survey, self.index))

    def load(self, n_rows: int, names: Sequence[str]) -> pa.Table:
        return self._apply(partial(_columns, self.index, n_rows, names))

    def _apply(self, work: Callable[[pd.DataFrame], Any]) -> Any:
        is_held = _is_future(task := self.graph[self.key])
        if self.client is None or self.client.status != "running" or dask_worker() is not None:
            return _where_held(work, self.key) if is_held else _compute(work, self.graph, self.key)
        if is_held:
            return self.client.submit(work, task, pure=False).result()
        return self.client.submit(
            partial(_compute, work, self.graph, self.key), pure=False
        ).result()


def _compute(work: Callable[[pd.DataFrame], Any], graph: dict[Any, Any], key: Any) -> Any:
    return work(dask.get(graph, key))


def _where_held(work: Callable[[pd.DataFrame], Any], key: Any) -> Any:
    import distributed

    try:
        worker = distributed.get_worker()
    except ValueError:
        raise InputError(
            "This DataFrame lives on a Dask cluster. Keep that running, and use its client as the "
            "engine."
        ) from None
    if (own := worker.data.get(key)) is not None:
        return work(own)
    with distributed.worker_client() as client:
        # A future that is made here is never told of its result, but a task can depend on it.
        return client.submit(work, distributed.Future(key, client), pure=False).result()


def _survey(index: Sequence[str], frame: pd.DataFrame) -> tuple[pa.Schema, int]:
    frame = _with_index(frame, index)
    return arrow_table(frame, list(frame)).schema, len(frame)


def _columns(
    index: Sequence[str], n_rows: int, names: Sequence[str], frame: pd.DataFrame
) -> pa.Table:
    if len(frame) != n_rows:
        raise InputError(
            f"A partition of the Dask DataFrame had {n_rows:,} rows, and now has {len(frame):,}. "
            "Persist or store the frame first."
        )
    return arrow_table(_with_index(frame, index), names)


def _with_index(frame: pd.DataFrame, index: Sequence[str]) -> pd.DataFrame:
    return with_text_names(frame.reset_index() if index else frame)


def _spooled(frame: Any, index: Sequence[str], spool: Spool) -> list[tuple[pa.Schema, Part]]:
    """Dask computes them all in one go, in this process."""
    lock = threading.Lock()

    def keep(partition: pd.DataFrame) -> list[tuple[pa.Schema, Part]]:
        partition = _with_index(partition, index)
        with lock:
            return spooled([arrow_table(partition, list(partition))], spool)

    kept = dask.compute(*map(dask.delayed(keep), frame.to_delayed()), scheduler="threads")
    return [part for parts in kept for part in parts]
