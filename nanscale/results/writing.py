"""Write the files of an analysis into the draft of a result folder."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.io.writers.stores import NewGroup, new_group
from nanscale.io.writers.zarr_arrays import StoredArray
from nanscale.models.model import Model
from nanscale.results.contents import Analysis
from nanscale.results.drift.distributions import BASELINE
from nanscale.results.files.labels_geotiff import write_labels_geotiff
from nanscale.results.files.labels_table import write_labels_table
from nanscale.results.files.profile_files import write_profile_files
from nanscale.results.files.result_zarr import (
    add_grid_centers,
    add_row_arrays,
    analysis_variables,
    stored_model,
)
from nanscale.results.folder import STORE
from nanscale.results.model_id import MODEL_ID
from nanscale.results.path import ResultPath, retried
from nanscale.results.report.names import legend_entries
from nanscale.results.report.page import render, render_prediction


@dataclass(frozen=True)
class ResultWriter:
    """An open draft. The label pass fills its `row_arrays`, and then `write` adds the rest."""

    draft: ResultPath
    local_folder: Path  # The draft itself, or a temporary folder that is uploaded to it.
    group: NewGroup  # result.zarr.
    row_arrays: dict[str, StoredArray]  # One for each of the model's `row_arrays`.

    def write(self, analysis: Analysis, run: Run) -> None:
        """Write every remaining file except summary.json, which commits the result."""
        rows, description = analysis.rows, analysis.description
        labels = None if rows.grid is None else self.row_arrays["labels"].in_zarr()
        self.group.add_variables(analysis_variables(analysis))
        (self.draft / BASELINE).write_text(analysis.baseline.as_json())
        add_grid_centers(self.group, analysis.model)
        row_names = {}
        if rows.text is not None:
            shown = [each.row for each in description.profiles.examples] if description else []
            with run.stage("table", resumable=False):
                row_names = write_labels_table(self.draft, analysis, self.row_arrays, shown)
            rows.source.check_unchanged()
        tags = {MODEL_ID: analysis.summary[MODEL_ID]}
        retried(write_labels_geotiff)(
            self.local_folder, rows.grid, labels, legend_entries(analysis.summary), tags
        )
        with run.stage("report", resumable=False):
            if description is None:
                page = retried(render_prediction)(analysis, labels)
            else:
                page = retried(render)(analysis, labels, row_names)
                write_profile_files(self.draft, description, analysis.summary)
            (self.draft / "report.html").write_text(page)


@contextlib.contextmanager
def open_draft(
    draft: ResultPath, model: Model, model_id: str, rows: Table
) -> Iterator[ResultWriter]:
    """Store the model, and create the empty arrays for the labels of `rows`."""
    variables, attributes = stored_model(model)
    attributes |= {MODEL_ID: model_id}
    with (
        draft.on_disk() as folder,
        new_group(ResultPath.at(folder, {}) / STORE, rows, variables, attributes) as group,
    ):
        yield ResultWriter(draft, folder, group, add_row_arrays(group, model, draft / STORE))
