"""Where a `Result` has its rows from: an analysis in this process, or a result folder."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nanscale.analysis.label_pass import label_rows, on_features
from nanscale.analysis.model import Labelling, Model
from nanscale.analysis.pipeline import Analysis, Outcome
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.errors import InputError
from nanscale.io.writers.outputs import for_each_row, on_grid
from nanscale.results.folder import SUMMARY, OutputFolder, copy_result, find_result
from nanscale.results.format_versions import FORMATS
from nanscale.results.path import ResultPath
from nanscale.results.result_zarr import read_model, read_row_array
from nanscale.results.writing import write_labels, write_report
from nanscale.version import __version__


class UnsavedResult:
    """It holds on to the input, since saving takes another pass over it."""

    def __init__(self, analysis: Analysis, outcome: Outcome, summary: dict[str, Any]) -> None:
        self.model, self.summary, self._analysis = analysis.model, summary, analysis
        self._fingerprint = analysis.rows.source.fingerprint()
        self._row_arrays = {
            name: self._in_its_form(name, [block[at] for block in outcome.counts.collected])
            for at, name in enumerate(self.model.row_arrays)
        }
        self._outcome = replace(outcome, counts=replace(outcome.counts, collected=[]))

    def row_array(self, name: str) -> Any:
        """One of the model's `row_arrays`."""
        return self._row_arrays[name]

    def write(self, output: OutputFolder) -> None:
        """All files but the summary, into the draft."""
        draft, source = output.draft, self._analysis.rows.source
        if source.is_lazy and source.fingerprint() != self._fingerprint:
            raise _input_changed()
        with engine_for(source.is_lazy) as engine:
            output.require_reached_by(engine)
        run = Run()  # For its progress alone: the summary stays that of the analysis.
        written = write_labels(draft, self._analysis, partial(self._label_again, run), run)
        write_report(draft, self._analysis, self.summary, written, run)

    def _in_its_form(self, name: str, collected: list[np.ndarray]) -> Any:
        rows, model = self._analysis.rows, self.model
        if collected:
            values: np.ndarray = np.concatenate(collected, dtype=model.row_arrays[name])
            return on_grid(rows, values.reshape(rows.source.layout.shape), name=name)
        work = model.labeller() if name == "labels" else partial(_field_of, model.assigner(), name)
        per_row, dtype = on_features(len(model.columns.features), work), model.row_arrays[name]
        return for_each_row(rows, per_row, dtype, name=name, fingerprint=self._fingerprint)

    def _label_again(self, run: Run, arrays: list[Any]) -> Outcome:
        with run.stage("write"):
            now = label_rows(self.model, self._analysis.rows, run, arrays=arrays)
        before = self._outcome.counts
        is_same = np.isclose(now.objective, before.objective, rtol=1e-9, atol=0)
        if not (is_same and now.checksum == before.checksum):
            raise _input_changed()
        return self._outcome


@dataclass(frozen=True)
class StoredResult:
    """The labels stay in the folder until they are asked for."""

    folder: ResultPath
    model: Model
    summary: dict[str, Any]

    @classmethod
    def read(cls, folder: ResultPath) -> "StoredResult":
        with folder.reaching():
            summary, store = find_result(folder)
        if "format_version" not in summary:
            raise InputError(
                f"{folder} is not a finished nanscale result: it has no readable {SUMMARY}. "
                "Check the path, or run its job again."
            )
        for stored_as in FORMATS:
            if stored_as.version == summary["format_version"]:
                return cls(folder, read_model(store, stored_as), summary)
        raise InputError(
            f"{folder} has result format {summary['format_version']}, and nanscale {__version__} "
            f"reads none later than {FORMATS[-1].version}. Upgrade nanscale."
        )

    def row_array(self, name: str) -> Any:
        """One of the model's `row_arrays`."""
        return read_row_array(self._unchanged_store(), name, self._unchanged_store)

    def write(self, output: OutputFolder) -> None:
        """All files but the summary, into the draft."""
        self._unchanged_store()
        copy_result(self.folder, self.summary, output.draft)
        self._unchanged_store()

    def _unchanged_store(self) -> ResultPath:
        with self.folder.reaching():
            summary, store = find_result(self.folder)
        if json.dumps(summary) != json.dumps(self.summary):  # As text, in which NaN equals NaN.
            raise InputError(
                f"The result in {self.folder} has been replaced or removed since it was loaded. "
                "Load it again."
            )
        return store


def _field_of(assign: Callable[[Block], Labelling], name: str, block: Block) -> np.ndarray:
    return getattr(assign(block), name)


def _input_changed() -> InputError:
    return InputError(
        "The input has changed since it was analysed, so the saved labels would not be this "
        "result's. Analyze it again."
    )
