"""Dask DataFrames. Each partition is computed by the worker that needs it."""

import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import pandas as pd
import pyarrow as pa
from dask.optimization import cull

from nanscale.errors import InputError
from nanscale.readers.arrow_parts import ArrowPart, spooled, table_of_parts
from nanscale.readers.contract import Part, StoredTable
from nanscale.readers.formats.pandas_frame import arrow_table, with_text_names
from nanscale.readers.spool import Spool
from nanscale.sources.request import Request

# Partitions may share a few tasks. After a shuffle, each would repeat the work of all.
_MOST_REPEATED = 2


def read(frame: Any, request: Request) -> StoredTable:
    """A named index becomes a column, as that of a pandas DataFrame does."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    is_named, name = all(isinstance(name, str) for name in frame.columns), frame.index.name
    has_index = name is not None and name not in frame.columns
    index = [str(name)] if has_index and (request.has_kinds or name in request.ids) else []
    fields = {"is_named": is_named, "index": index}
    if (client := _client_of(frame)) and not _graphs(frame):
        frame = client.persist(frame)
    if not (graphs := _graphs(frame)):
        spool = Spool(request.new_scratch)
        kept = _spooled(frame, index, spool)
        return table_of_parts(kept, request, **spool.close(), **fields)
    partitions = [_Partition(graph, key, index) for key, graph in graphs]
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
        return (futures and futures[0].client) or distributed.default_client()
    except ValueError:
        return None


def _graphs(frame: Any) -> list[tuple[Any, dict[Any, Any]]]:
    """The key and the tasks of each partition, unless they depend on one another."""
    optimized = frame.optimize()
    graph, found = dict(optimized.__dask_graph__()), []
    n_left = _MOST_REPEATED * len(graph)
    for key in optimized.__dask_keys__():
        found.append((key, own := cull(graph, [key])[0]))
        is_wide = optimized.npartitions > 1 and len(own) > len(graph) * 0.75
        if (n_left := n_left - len(own)) < 0 or is_wide or (len(own) > 1 and _futures(own)):
            return []
    return found


def _futures(graph: dict[Any, Any]) -> list[Any]:
    future_type = getattr(sys.modules.get("distributed"), "Future", ())
    return [task for task in graph.values() if isinstance(task, future_type)]


@dataclass(frozen=True)
class _Partition:
    graph: dict[Any, Any]
    key: Any
    index: Sequence[str]

    def survey(self) -> tuple[pa.Schema, int]:
        """The types that it really has, which may not be those that Dask expects."""
        frame = self._compute()
        return arrow_table(frame, list(frame)).schema, len(frame)

    def load(self, n_rows: int, names: Sequence[str]) -> pa.Table:
        if len(frame := self._compute()) != n_rows:
            raise InputError(
                f"A partition of the Dask DataFrame had {n_rows:,} rows, and now has "
                f"{len(frame):,}. Persist or store the frame first."
            )
        return arrow_table(frame, names)

    def _compute(self) -> pd.DataFrame:
        futures = _futures(self.graph)
        found = _fetch(futures[0]) if futures else dask.get(self.graph, self.key)
        return _with_index(found, self.index)


def _fetch(future: Any) -> pd.DataFrame:
    import distributed

    try:
        worker = distributed.get_worker()
    except ValueError:
        if future.client is None:
            raise InputError(
                "This DataFrame lives on a Dask cluster. Use that cluster's client as the engine."
            ) from None
        return future.result()
    if (own := worker.data.get(future.key)) is not None:
        return own
    with distributed.worker_client() as client:
        return distributed.Future(future.key, client).result()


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
