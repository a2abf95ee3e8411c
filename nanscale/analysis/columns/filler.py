"""Find a large block of identical cells in a grid, such as a scene's border of zeros."""

import numpy as np

from nanscale import thresholds
from nanscale.io.table import Table
from nanscale.models.preparation.blank import BlankStep
from nanscale.results.profiles.wording import percent_text


def find_filler(values: np.ndarray, table: Table) -> tuple[BlankStep | None, list[str]]:
    """Return the step that blanks such cells of a sample, if they are no data, and the notice.

    They are taken for data if other cells have their value too, as with sea ice or a desert.
    """
    is_map = table.grid is not None and sum(n > 1 for n in table.source.layout.shape) > 1
    if not is_map or any(column.levels for column in table.columns):
        return None, []
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    is_flat = (low == high) & (np.count_nonzero(~np.isnan(values), axis=1) > (values.shape[1] > 1))
    distinct, counts = np.unique(low[is_flat], return_counts=True)
    if (share := counts.max(initial=0) / len(values)) < thresholds.FILLER_MIN_SHARE:
        return None, []
    value = distinct[counts.argmax()]
    step, text = BlankStep(float(value)), str(value).removesuffix(".0")
    others = values[~step.is_blank(values)]
    if len(np.unique(np.nansum(others, axis=1))) < thresholds.COPIES_MIN_DISTINCT:
        return None, []  # With so few different cells, many are bound to be equal.
    found = f"About {percent_text(share)} of the cells hold {text} in every feature."
    option = f"--na {text} (na_values=[{text}])" if value >= 0 else f"--na={text}"
    is_rare = np.mean(others[~np.isnan(others)] == value) < thresholds.FILLER_MAX_SHARE_ELSEWHERE
    if is_rare and values.shape[1] > 1:
        return step, [
            f"{found} They are taken for a border without data, and get the label -1. To make "
            f"that value a gap wherever it occurs, give {option}."
        ]
    return None, [f"{found} They are clustered. If they stand for no data, give {option}."]
