"""Ray Datasets. Their blocks wait in Ray's object store, where the workers find them."""

import uuid
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa
import ray

from nanscale.errors import InputError
from nanscale.io.readers.arrow_parts import ArrowPart, table_of_parts
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.formats.pandas_frame import arrow_table, with_text_names
from nanscale.io.request import Request


def read(dataset: Any, request: Request) -> StoredTable:
    """Open a Ray Dataset as a table. It is executed once, in the order of its rows."""
    options = dataset.context.execution_options
    was_ordered, options.preserve_order = options.preserve_order, True
    try:
        references = [
            reference
            for bundle in dataset.materialize().iter_internal_ref_bundles()
            for reference in bundle.block_refs
        ]
    finally:
        options.preserve_order = was_ordered
    survey, blocks = ray.remote(_survey), _Blocks(references)
    found = ray.get([survey.remote(reference) for reference in references])
    parts = [
        (schema, ArrowPart(partial(blocks.load, number), n_rows))
        for number, (schema, n_rows) in enumerate(found)
    ]
    return table_of_parts(parts, request)


class _Keeper:
    """An actor that has the references. Ray never frees one that has been in a task's pickle."""

    def __init__(self, references: list[Any]) -> None:
        self._references = references

    def reference(self, number: int) -> list[Any]:
        return [self._references[number]]  # In a list, Ray leaves it unresolved.


class _Blocks:
    """They are freed when this object goes. Its copies do not own them."""

    def __init__(self, references: list[Any]) -> None:
        self._name = f"nanscale-blocks-{uuid.uuid4().hex}"
        keeper = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=-1)(_Keeper)
        actor = keeper.options(name=self._name, namespace="nanscale").remote(references)
        weakref.finalize(self, _release, actor, references).atexit = False

    def load(self, number: int, names: Sequence[str]) -> pa.Table:
        if not ray.is_initialized():  # Or a worker of another engine would start a Ray of its own.
            raise InputError(
                'A Ray Dataset can be read only while its Ray runs, on the engine "ray" or '
                '"threads". For any other, write it as Parquet first.'
            )
        keeper = ray.get_actor(self._name, namespace="nanscale")
        return _as_arrow(ray.get(ray.get(keeper.reference.remote(number))[0]), names)


def _release(actor: Any, references: list[Any]) -> None:
    references.clear()
    if ray.is_initialized():
        with suppress(Exception):  # That Ray may have been shut down, and another started.
            ray.kill(actor)


def _survey(block: Any) -> tuple[pa.Schema, int]:
    table = _as_arrow(block, None)
    return table.schema, len(table)


def _as_arrow(block: Any, names: Sequence[str] | None) -> pa.Table:
    if isinstance(block, pa.Table):
        return block
    frame = with_text_names(block)
    return arrow_table(frame, list(frame) if names is None else names)
