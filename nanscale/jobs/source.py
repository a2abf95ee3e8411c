"""A job's input: files, or the reply to a query."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from nanscale.io.data import request_for
from nanscale.io.databases.address import find_database
from nanscale.io.readers.formats.database import Reply
from nanscale.io.readers.secrets import without_passwords
from nanscale.jobs.identity import Identity


class JobSource:
    """What a job reads, and how a rerun tells whether that has changed.

    Files have change stamps. A database has none that covers any query, so its rows are fetched
    and hashed. The job then works on those very rows.
    """

    def __init__(
        self, inputs: Sequence[str], storage_options: Mapping[str, Any], query: str | None
    ) -> None:
        self._inputs, self._storage_options, self._query = inputs, storage_options, query
        self._database = find_database(inputs)

    @property
    def is_query(self) -> bool:
        """Whether `identity` needs the job's engine, for scratch space."""
        return self._database is not None

    @cached_property
    def rows(self) -> Sequence[str] | Reply:
        """What to open."""
        if self._database is None:
            return self._inputs
        return Reply.fetch(self._database, request_for(query=self._query))

    def identity(self, options: Mapping[str, Any]) -> Identity:
        """Return the identity of the job that has this input and these options."""
        if query := options.get("query"):
            options = {**options, "query": without_passwords(query)}
        if isinstance(self.rows, Reply):
            return Identity.of_rows(self.rows.digest, options)
        return Identity.of(self._inputs, self._storage_options, options)
