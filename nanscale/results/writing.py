"""Write the files of an analysis into a draft of the result folder."""

from collections.abc import Mapping
from typing import Any

from nanscale.analysis.label_pass import LabelCounts
from nanscale.analysis.pipeline import Analysis
from nanscale.results.folder import STORE
from nanscale.results.labels_geotiff import write_labels_geotiff
from nanscale.results.labels_table import write_labels_table
from nanscale.results.path import ResultPath
from nanscale.results.result_zarr import write_store


def write_labels(draft: ResultPath, analysis: Analysis) -> tuple[LabelCounts, Any]:
    """result.zarr and, for a table, labels.csv or labels.parquet. Gives the stored labels too."""
    with draft.on_disk() as folder:
        counts, arrays = write_store(draft / STORE, folder / STORE, analysis)
        if analysis.rows.text is not None:
            write_labels_table(folder, analysis.rows.text, arrays["labels"])
        write_labels_geotiff(folder, analysis.rows.grid, arrays["labels"], analysis.model.k)
    return counts, arrays["labels"]


def write_report(
    draft: ResultPath, analysis: Analysis, summary: Mapping[str, Any], labels: Any
) -> None:
    """report.html, of an analysis that has its evidence."""
    from nanscale.report.page import render  # Matplotlib is slow to load.

    (draft / "report.html").write_text(render(analysis, summary, labels))
