"""Write the files of an analysis into a draft of the result folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nanscale.analysis.pipeline import Analysis, Outcome
from nanscale.engines.run import Run
from nanscale.results.folder import STORE
from nanscale.results.labels_geotiff import write_labels_geotiff
from nanscale.results.labels_table import write_labels_table
from nanscale.results.path import ResultPath, retried
from nanscale.results.report.page import render
from nanscale.results.result_zarr import LabelInto, write_store


@dataclass(frozen=True)
class WrittenLabels:
    """What the report needs of them."""

    outcome: Outcome
    labels: Any  # The stored array.
    row_names: Mapping[int, str]  # The ids of the rows that the report shows, by position.


def write_labels(
    draft: ResultPath, analysis: Analysis, label_into: LabelInto, run: Run
) -> WrittenLabels:
    """result.zarr and, for a table, the labels table."""
    with draft.on_disk() as folder:
        outcome, arrays = write_store(draft / STORE, folder / STORE, analysis, label_into)
        row_names = {}
        if analysis.rows.text is not None:
            shown = [each.row for each in outcome.portraits.examples] if outcome.portraits else []
            with run.stage("table", resumable=False):
                row_names = write_labels_table(draft, analysis, arrays, shown)
        grid, k = analysis.rows.grid, analysis.model.k
        retried(write_labels_geotiff)(folder, grid, arrays["labels"], k)
    return WrittenLabels(outcome, arrays["labels"], row_names)


def write_report(
    draft: ResultPath,
    analysis: Analysis,
    summary: Mapping[str, Any],
    written: WrittenLabels,
    run: Run,
) -> None:
    """report.html, of an analysis that has its evidence."""
    with run.stage("report", resumable=False):
        outcome, labels, row_names = written.outcome, written.labels, written.row_names
        page = retried(render)(analysis, outcome, summary, labels, row_names)
        (draft / "report.html").write_text(page)
