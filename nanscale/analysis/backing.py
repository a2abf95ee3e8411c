"""What stands behind a `Result`: an analysis in this process, or a result folder."""

import contextlib
import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nanscale import thresholds
from nanscale.analysis.label_pass import on_features
from nanscale.analysis.pipeline import input_changed_error, store_later
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.errors import InputError
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row, on_grid
from nanscale.models.evidence import Fitted
from nanscale.models.family import Labelling
from nanscale.models.model import Model
from nanscale.results.checksums import SUMMARY, Checksums
from nanscale.results.contents import Analysis
from nanscale.results.drift.distributions import BASELINE, Baseline, distributions_in
from nanscale.results.files.profile_files import read_table, read_tree, tree_of
from nanscale.results.files.result_zarr import read_fit, read_model, read_row_array
from nanscale.results.folder import (
    OutputFolder,
    copy_result,
    find_result,
    read_checksums,
    read_result_file,
)
from nanscale.results.format_versions import FORMATS
from nanscale.results.model_id import MODEL_ID, model_id_of
from nanscale.results.path import ResultPath
from nanscale.results.profiles.table import ProfileTable
from nanscale.version import __version__

_MAX_SCORES_READ = 10_000_000


class UnsavedResult:
    """An analysis in this process. It keeps the input, since saving takes another pass over it."""

    def __init__(self, analysis: Analysis) -> None:
        self.model, self.summary, self._analysis = analysis.model, analysis.summary, analysis
        self._fingerprint = analysis.rows.source.fingerprint()
        self._row_arrays = {name: self._in_form_of_input(name) for name in self.model.row_arrays}

    def row_array(self, name: str) -> Any:
        """Return one of the model's `row_arrays`, such as the labels."""
        return self._row_arrays[name]

    def profile_table(self) -> ProfileTable:
        """Return the profile table that the label pass has counted."""
        assert self._analysis.description is not None
        return self._analysis.description.profiles.table

    def baseline(self) -> Baseline:
        """Return the distributions of the analysed rows."""
        return self._analysis.baseline

    def decision_tree(self) -> dict[str, Any]:
        """Fit the tree behind `to_sql`, on the rows that the label pass has kept."""
        assert self._analysis.description is not None
        return tree_of(self._analysis.description)

    @property
    def rows(self) -> Table:
        """The rows that were analysed."""
        return self._analysis.rows

    def fitted(self) -> Fitted:
        """Return the model with the facts about its fit."""
        assert self._analysis.description is not None
        return self._analysis.description.fitted

    def renamed(self, model: Model) -> "UnsavedResult":
        """Return the same analysis, for a model that differs only in its names."""
        assert self._analysis.description is not None
        other = copy.copy(self)
        other.model, other.summary = model, _with_names(self.summary, model)
        fitted = replace(self.fitted(), model=model)
        description = replace(self._analysis.description, fitted=fitted)
        baseline = replace(self.baseline(), model_id=other.summary[MODEL_ID])
        other._analysis = replace(
            self._analysis,
            model=model,
            summary=other.summary,
            description=description,
            baseline=baseline,
        )
        return other

    def write(self, output: OutputFolder) -> None:
        """Write all files except summary.json into the output's draft."""
        source = self._analysis.rows.source
        if source.is_lazy and source.fingerprint() != self._fingerprint:
            raise input_changed_error()
        with engine_for(source.is_lazy) as engine:
            output.require_reached_by(engine)
        store_later(self._analysis, Run(), output.draft)

    def _in_form_of_input(self, name: str) -> Any:
        """Return a row array in the input's form: in memory, lazy, or on its grid."""
        rows, model = self._analysis.rows, self.model
        if (values := self._analysis.row_arrays.get(name)) is not None:
            return on_grid(rows, values.reshape(rows.source.layout.shape), name=name)
        work = model.labels if name == "labels" else partial(_field_of, model.score, name)
        per_row, dtype = on_features(len(model.columns.features), work), model.row_arrays[name]
        return for_each_row(rows, per_row, dtype, name=name, fingerprint=self._fingerprint)


@dataclass(frozen=True)
class StoredResult:
    """A result folder. The labels stay in it until they are asked for."""

    folder: ResultPath
    model: Model
    summary: dict[str, Any]
    checksums: Checksums
    stored_summary: dict[str, Any] | None = None  # The folder's own, if the names differ from it.

    rows = None  # A folder does not hold the rows that were analysed.

    @classmethod
    def read(cls, folder: ResultPath) -> "StoredResult":
        """Read the summary and the model, in whichever format they were stored."""
        with folder.reaching():
            summary, store = find_result(folder)
        if "format_version" not in summary:
            raise InputError(
                f"{folder} is not a finished nanscale result: it has no readable {SUMMARY}. "
                "Check the path, or run its job again."
            )
        if summary["format_version"] in list(FORMATS):
            with folder.reaching():
                checksums = read_checksums(folder, summary)
            model = read_model(store, checksums, summary["format_version"])
            return cls(folder, model, summary, checksums)
        raise InputError(
            f"{folder / SUMMARY} has result format {summary['format_version']}, and nanscale "
            f"{__version__} reads none later than {max(FORMATS)}. Upgrade nanscale."
        )

    def row_array(self, name: str) -> Any:
        """Read one of the model's `row_arrays`, such as the labels."""
        return read_row_array(self._unchanged_store(), self.checksums, name, self._unchanged_store)

    def profile_table(self) -> ProfileTable:
        """Read the profile table."""
        return read_table(self._read_file, self.summary)

    def baseline(self) -> Baseline:
        """Read the distributions of the fit's rows. An earlier nanscale stored only a few."""
        model_id = self.summary.get(MODEL_ID) or model_id_of(self.model)
        if (content := self._read_file(BASELINE)) is None:
            features = self.model.columns.feature_columns
            return Baseline(model_id, distributions_in(self.summary, features, self._n_outliers()))
        try:
            return replace(Baseline.from_stored(json.loads(content)), model_id=model_id)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self.folder / BASELINE} is damaged. Restore it, or run its job again."
            ) from error

    def decision_tree(self) -> dict[str, Any]:
        """Read the tree behind `to_sql`."""
        return read_tree(self._read_file, self.summary)

    def fitted(self) -> Fitted:
        """Read the facts about the model's fit."""
        return read_fit(self._unchanged_store(), self.checksums, self.model)

    def renamed(self, model: Model) -> "StoredResult":
        """Return the same folder, for a model that differs only in its names."""
        stored = self.stored_summary or self.summary
        return StoredResult(
            self.folder, model, _with_names(self.summary, model), self.checksums, stored
        )

    def write(self, output: OutputFolder) -> None:
        """Copy all files except summary.json into the output's draft."""
        if self.stored_summary is not None:
            raise InputError(
                "To save new names, the report and the labels table must be written again, which "
                "takes the rows that were analysed. Give them: result.rename(names, X=rows)."
            )
        self._unchanged_store()
        copy_result(self.folder, self.summary, self.checksums, output.draft)
        self._unchanged_store()

    def _n_outliers(self) -> int | None:
        """Count the stored outliers, unless the scores are absent or too many to read each time."""
        if "outlier_score" in self.model.row_arrays and self.summary["n_rows"] <= _MAX_SCORES_READ:
            with contextlib.suppress(InputError):  # A prediction needs no stored labels.
                scores = np.asarray(self.row_array("outlier_score"))
                return int(np.sum(scores > thresholds.DRIFT_OUTLIER_SCORE))
        return None

    def _read_file(self, name: str) -> bytes | None:
        if name not in self.summary.get("files", ()):
            return None
        self._unchanged_store()
        with self.folder.reaching():
            return read_result_file(self.folder, name, self.checksums)

    def _unchanged_store(self) -> ResultPath:
        """Return the path of result.zarr. Raise if the result was replaced since it was read."""
        with self.folder.reaching():
            summary, store = find_result(self.folder)
        loaded = self.stored_summary or self.summary
        if json.dumps(summary) != json.dumps(loaded):  # As text, in which NaN equals NaN.
            raise InputError(
                f"The result in {self.folder} has been replaced or removed since it was loaded. "
                "Load it again."
            )
        return store


def _with_names(summary: Mapping[str, Any], model: Model) -> dict[str, Any]:
    unnamed = {key: value for key, value in summary.items() if key != "names"}
    unnamed[MODEL_ID] = model_id_of(model)
    return unnamed | ({"names": list(model.tree.names)} if model.tree.names else {})


def _field_of(assign: Callable[[Block], Labelling], name: str, block: Block) -> np.ndarray:
    return getattr(assign(block), name)
