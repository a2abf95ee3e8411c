"""Record in a model what the analysed rows show of the input's form."""

from dataclasses import replace

from nanscale.analysis.columns.one_hot import find_one_hot_sets
from nanscale.io.table import Table
from nanscale.models.domains import domains_of
from nanscale.models.model import Model
from nanscale.results.profiles.rows import LabelledRows


def with_form_of(model: Model, table: Table, kept: LabelledRows, n_ranked: int) -> Model:
    """Return the model with what `impute` and `centers` need, from the `kept` rows of `table`.

    The columns that the model leaves out follow the table's first `n_ranked`.
    """
    left_out = table.columns[n_ranked:]
    sets = find_one_hot_sets(kept.values[:, n_ranked:], left_out) if left_out else ()
    return replace(
        model,
        domains=domains_of(kept.values, table.columns),
        left_out_sets=tuple(
            (tuple(left_out[at].name for at in each.members), each.has_baseline) for each in sets
        ),
        feature_grid=table.grid.features if table.grid else None,
        climatology=table.climatology,
    )
