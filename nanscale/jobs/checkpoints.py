"""Checkpoints: the result of each pass over all rows, stored under a digest of what it asked.

Methods are deterministic, so a rerun asks the same passes again, and is answered from here until it
comes to where the killed run ended. No method knows of this. A record that is absent or damaged, or
a pass that asks anything else, costs a pass and never the result.
"""

import contextlib
import errno
import json
import logging
from collections import Counter
from dataclasses import asdict
from typing import Any

import joblib

from nanscale.engines.blocks import Source
from nanscale.engines.passes import Compute
from nanscale.engines.programs import Pass
from nanscale.errors import InputError
from nanscale.jobs import checkpoint_files
from nanscale.jobs.identity import Identity
from nanscale.results.path import ResultPath

_JOB = "job.json"
_MIN_ROOM_BYTES, _ROOM_SHARE_OF_DATA = 2**30, 0.1
_log = logging.getLogger("nanscale")


class Checkpoints:
    """The stored passes of one job, as a `CheckpointStore`.

    If the folder holds another job's checkpoints, that is an error. With `overwrite`, they are
    removed when the first new one is written.
    """

    def __init__(self, folder: ResultPath, identity: Identity, overwrite: bool) -> None:
        self._folder, self._identity = folder, identity
        self._is_on = identity.input is not None
        earlier = (folder / _JOB).read_json() if self._is_on else {}
        changes = ", ".join(identity.changes(earlier)) if earlier else ""
        if changes and not overwrite:
            raise InputError(
                f"The output holds an unfinished job, which cannot be resumed. Changed since: "
                f"{changes}. Undo that, or add --overwrite to start afresh."
            )
        self._stored = set(folder.names()) if earlier and not changes else set()
        if changes:
            _log.info("Not resuming the unfinished job. Changed since: %s.", changes)
        elif earlier:
            _log.info("Resuming the unfinished job, with %d stored passes.", len(self._stored) - 1)
        self._n_bytes = self.n_recalled = 0
        self._n_passes: Counter[str] = Counter()  # By stage.

    def recall_or_compute(self, stage: str, source: Source, work: Pass, compute: Compute) -> Any:
        """Return the stored result of this pass, or else `compute(work)`, which is then stored."""
        if (digest := _digest(source, work) if self._is_on else None) is None:
            return compute(work)
        file = f"{stage}-{self._n_passes[stage]:06}-{digest}.npz"
        self._n_passes[stage] += 1
        if file in self._stored:
            with contextlib.suppress(OSError, ValueError):
                result = checkpoint_files.from_bytes((self._folder / file).read_bytes())
                self.n_recalled += 1
                return result
        result = compute(work)
        max_bytes = max(_MIN_ROOM_BYTES, _ROOM_SHARE_OF_DATA * source.n_rows * source.row_bytes)
        if self._n_bytes < max_bytes:
            self._store(file, result)
        return result

    def discard_if_new(self) -> None:
        """Remove what this run has stored, unless it carried on from an earlier one."""
        if self._n_bytes and not self._stored:
            self._folder.remove()

    def _store(self, file: str, result: Any) -> None:
        try:
            content = checkpoint_files.to_bytes(result)
        except TypeError:
            return
        try:
            if not (self._n_bytes or self._stored):
                self._folder.remove()
                self._folder.make_folder()
                (self._folder / _JOB).write_text(json.dumps(asdict(self._identity)))
            self._n_bytes += len(content)
            (self._folder / file).write_bytes(content)
        except Exception as error:  # Storage libraries have errors of their own.
            _log.warning("A checkpoint could not be written (%s). The job goes on.", error)
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                self._is_on = False
                self._folder.remove()  # The result needs the room more.


def _digest(source: Source, work: Pass) -> str | None:
    """Hash a pass and the shape of its source. Return None if it cannot be, as for a lambda."""
    try:
        return str(joblib.hash((source.n_rows, source.n_features, work), "sha1"))
    except Exception:
        return None
