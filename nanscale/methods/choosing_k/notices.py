"""What the user is told about a chosen K."""

from collections.abc import Sequence

from nanscale.engines.run import Run

NO_STRUCTURE = (
    "The data shows no cluster structure: nowhere do the rows thin out between two clusters. "
    "Any clusters only divide one cloud."
)


def notify_of_k(k: int, tried: Sequence[int], has_structure: bool, run: Run) -> None:
    """Warn if the rows are one cloud, and if the chosen K lies at an end of those tried."""
    if not has_structure:
        run.notify(NO_STRUCTURE)
    if len(tried) > 1 and (k == tried[-1] or k == tried[0] > 2):
        way = "larger" if k == tried[-1] else "smaller"
        run.notify(
            f"The best K, {k}, is at the end of the range. Try {way} ones too, with `k` (--k)."
        )
