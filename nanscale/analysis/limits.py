"""The sizes past which an analysis is refused at once, since it would run on for hours."""

from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.errors import InputError
from nanscale.io.table import Table

# `analyze` compares all pairs of clusters, and both commands describe each cluster in a report.
MAX_K_OF_ANALYZE, MAX_K_OF_CLUSTER = 1_000, 20_000
MAX_COLUMNS = 100_000  # More than a genome has genes. The cells of a grid's maps do not count.


def check_number_of_clusters(options: AnalysisOptions) -> None:
    """Refuse a `k` that is malformed, or beyond the command's limit."""
    k = (options.k_range() or [int(options.k)])[-1]
    is_analyze = isinstance(options, AnalyzeDefaults)
    if k > (limit := MAX_K_OF_ANALYZE if is_analyze else MAX_K_OF_CLUSTER):
        raise InputError(
            f"`k` (--k) asks for {k:,} clusters, and `{'analyze' if is_analyze else 'cluster'}` "
            f"describes at most {limit:,}. Ask for fewer. For a codebook, use nanscale.KMeans."
        )


def check_width(table: Table) -> None:
    """Refuse a table or an array with more columns than can be screened and described."""
    if table.grid is None and len(table.names) > MAX_COLUMNS:
        raise InputError(
            f"The input has {table.source.n_rows:,} rows of {len(table.names):,} columns, and the "
            f"limit is {MAX_COLUMNS:,} columns. If the things to group are the columns, transpose "
            "it. Otherwise choose some with `features` (--features)."
        )
