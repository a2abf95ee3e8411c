"""Check that a table has rows that count: with an observed value and a weight above zero."""

import numpy as np

from nanscale.engines.run import Run
from nanscale.errors import InputError, listed
from nanscale.io.profile import Profile
from nanscale.io.table import Table


def check_enough_rows(table: Table, n_usable_rows: int, n_clusters: int) -> None:
    """Refuse more clusters than rows."""
    check_usable(table, n_usable_rows)
    if n_usable_rows < n_clusters:
        raise InputError(
            f"n_clusters={n_clusters} is more than the usable rows (n_samples={n_usable_rows}): "
            "those with an observed feature and a weight above zero. Ask for fewer clusters."
        )


def check_usable(table: Table, n_usable_rows: int) -> None:
    """Refuse data of which nothing counts."""
    if n_usable_rows == 0:
        cause = "has a weight above zero and " if table.source.is_weighted else ""
        raise InputError(
            f"No row {cause}observes any of {listed(table.names)}. "
            "Check the choice of features, and the weights, mask and `na_values`."
        )


def notify_of_unobserved(table: Table, is_observed: np.ndarray, run: Run) -> None:
    """Give a notice of the features that a fit ignores. `is_observed` has shape (n_features,)."""
    if never := [table.names[column] for column in np.flatnonzero(~is_observed)]:
        run.notify(f"Ignored, because they have no observed value: the features {listed(never)}.")


def weights_as_counts(profile: Profile, run: Run) -> float:
    """Return the factor by which weights become numbers of rows. See `rows_per_weight`."""
    return rows_per_weight(profile.total_weight, profile.n_usable_rows, run)


def rows_per_weight(total_weight: float, n_rows: int, run: Run) -> float:
    """Return 1, or with a notice, the factor that lifts weights of a smaller mean to mean 1."""
    mean = total_weight / n_rows
    if mean >= 1 - 1e-9:
        return 1.0
    run.notify(
        f"The weights average {mean:.3g}. Where they count as rows, they are scaled to mean 1."
    )
    return 1 / mean
