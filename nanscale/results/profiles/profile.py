"""Turn the cluster statistics of the label pass into a profile of each cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.feature_grid import FeatureGrid
from nanscale.io.profile import ratio
from nanscale.io.stored_form import StoredForm
from nanscale.methods.distribution import quantiles_of
from nanscale.results.profiles.contrasts import Contrasts, elsewhere, shares_of
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.cyclic import circular_quantiles
from nanscale.results.profiles.description import Describer, Trait, description_of, title_of
from nanscale.results.profiles.examples import ExampleRow, strangest_rows, typical_rows
from nanscale.results.profiles.quantities import QuantityProfile, quantity_profiles
from nanscale.results.profiles.quantity_traits import traits_of
from nanscale.results.profiles.rows import LabelledRows
from nanscale.results.profiles.statistics import StatisticsCounts, StatisticsPlan
from nanscale.results.profiles.table import ProfileTable, tabulate

_N_SHOWN_COLUMNS, _MAX_QUANTITIES = 4, 3
_MIN_EXCESS_OF_GAPS = 0.5
_QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class ClusterProfile:
    """The profile of one cluster. Shares, medians, precision and recall are weighted."""

    share: float  # Of the labelled rows.
    confidence: float  # The mean. NaN if the model has none.
    title: str  # The traits in short.
    description: str
    traits: Sequence[Trait]
    rule: str  # Empty if none was found. Then the next two are NaN.
    precision: float
    recall: float
    leading: Sequence[int]  # The few columns in which it stands out most.
    gap_pattern: Trait | None  # If its gaps set it apart more than its values do.
    typical_rows: Sequence[ExampleRow]


@dataclass(frozen=True)
class ClusterProfiles:
    """The profiles of all clusters, and the statistics that they were made from."""

    clusters: Sequence[ClusterProfile]
    columns: Sequence[Column]
    counts: Sequence[ColumnCounts]  # Of the ranked columns, which are the first.
    rows: LabelledRows
    is_sampled: bool  # Whether those `rows` are a sample, and so the `quartiles`.
    quartiles: np.ndarray  # Shape (k, 3, n_columns).
    gap_shares: np.ndarray  # The share of missing values, shape (k, n_ranked).
    strangest_rows: Sequence[ExampleRow]
    table: ProfileTable
    forms: Mapping[int, StoredForm]  # Of the features on which a condition can be written.
    is_weighted: bool
    means: np.ndarray  # By cluster and then of all rows, shape (k + 1, n_columns). They may be NaN.
    quantities: Sequence[QuantityProfile]  # The series or maps of a grid.
    map_leaves: np.ndarray  # What the plan's `MapLeaves` gave, or else empty.

    def leaders(self, scores: Mapping[int, float]) -> dict[str, float]:
        """Name the first three columns that score at all. A series or a map counts as one."""
        owners = {at: q.quantity.name for q in self.quantities for at in q.columns.tolist()}
        best: dict[str, float] = {}
        for at, score in scores.items():
            if score > 0 and len(best) < 3:
                best.setdefault(owners.get(at, self.columns[at].name), score)
        return best

    @property
    def examples(self) -> list[ExampleRow]:
        """All rows that the report shows: the typical ones and the strangest."""
        return [*(row for each in self.clusters for row in each.typical_rows), *self.strangest_rows]


def profile_clusters(
    plan: StatisticsPlan,
    counted: StatisticsCounts,
    with_rows: bool,
    grid: FeatureGrid | None = None,
    by_quantity: bool = True,
) -> ClusterProfiles:
    """Profile every cluster. Typical and strangest rows are included only if `with_rows`.

    With `by_quantity`, the series and maps of a `grid` are described whole, and not step by step.
    """
    k, columns, n_features = plan.k, plan.columns, plan.n_features
    rows = plan.kept_rows(counted)
    counts, is_sampled = plan.column_counts(counted, rows), bool(len(rows) < counted.n_rows.sum())
    contrasts = Contrasts.of(rows, columns[: plan.n_ranked], k)
    quantities = quantity_profiles(grid, columns[:n_features], counted.sums.by_weight)
    described = quantities if by_quantity else []
    wholes = [traits_of(each, rows, is_sampled) for each in described]
    in_quantities = {at for each in described for at in each.columns.tolist()}
    describer = Describer(columns, n_features, counts, rows, contrasts, is_sampled, in_quantities)
    gaps = np.column_stack([each.gaps for each in counts])
    weights = np.broadcast_to(counted.weights[:, None], gaps.shape)
    gap_shares = ratio(gaps, weights), ratio(elsewhere(gaps), elsewhere(weights))
    shares = shares_of(counted.weights)
    clusters, quartiles = [], np.empty((k, 3, len(columns)))
    for cluster, rule in enumerate(plan.rules):
        own, weight = rows.take(np.flatnonzero(rows.labels == cluster)), counted.weights[cluster]
        quartiles[cluster] = quantiles_of(own.values, own.weights, _QUARTILES)
        for at, origin in plan.origins.items():
            quartiles[cluster, :, at] = circular_quantiles(
                own.values[:, at], own.weights, _QUARTILES, columns[at].period or 0, origin
            )
        traits, (hits, picked) = describer.traits(cluster), counted.picked[cluster]
        traits = [*_of_quantities(described, wholes, cluster, contrasts.strength[cluster]), *traits]
        position = {columns[at].name: at for at in contrasts.leading(cluster)}
        names = dict.fromkeys([*(trait.column for trait in traits), *position])
        leading = [position[name] for name in names][:_N_SHOWN_COLUMNS]
        here, others = (each[cluster, :n_features] for each in gap_shares)
        pattern = _gap_pattern(columns, here, others, contrasts.strength[cluster, :n_features])
        pattern = pattern if 0 < shares[cluster] < 1 else None
        traits = [pattern, *traits] if pattern else traits
        clusters.append(
            ClusterProfile(
                share=float(shares[cluster]),
                confidence=float(counted.confidence[cluster] / weight) if weight else np.nan,
                title=title_of(traits, k) if weight else "no rows",
                description=description_of(traits, k) if weight else "no rows",
                traits=traits,
                rule=rule.text if rule and hits else "",
                precision=float(hits / picked) if hits else np.nan,
                recall=float(hits / weight) if hits else np.nan,
                leading=leading,
                gap_pattern=pattern,
                typical_rows=typical_rows(own, columns, leading) if with_rows else (),
            )
        )
    strangest = counted.strangest.rows
    odd = strangest_rows(strangest, columns[:n_features], counts, quartiles) if with_rows else ()
    moments = counted.sums.by_weight.with_total()
    return ClusterProfiles(
        clusters=clusters,
        columns=columns,
        counts=counts,
        rows=rows,
        is_sampled=is_sampled,
        quartiles=quartiles,
        gap_shares=gap_shares[0],
        strangest_rows=odd,
        table=tabulate(plan, counted, rows),
        forms=plan.forms,
        is_weighted=plan.is_weighted,
        means=np.where(moments.weight > 0, moments.mean, np.nan),
        quantities=quantities,
        map_leaves=np.concatenate([np.empty(0, np.int32), *counted.map_leaves]),
    )


def _of_quantities(
    quantities: Sequence[QuantityProfile],
    traits: Sequence[Sequence[Trait | None]],
    cluster: int,
    strength: np.ndarray,
) -> list[Trait]:
    """Return the cluster's traits of the few quantities in which it stands out most."""
    order = np.argsort([-strength[q.columns].mean().round(9) for q in quantities], kind="stable")
    return [trait for at in order[:_MAX_QUANTITIES] if (trait := traits[at][cluster])]


def _gap_pattern(
    columns: Sequence[Column], here: np.ndarray, others: np.ndarray, strength: np.ndarray
) -> Trait | None:
    at = int(np.argmax(here - others))
    if here[at] - others[at] < max(_MIN_EXCESS_OF_GAPS, strength.max() + 1e-9):
        return None
    name = columns[at].name
    return Trait.of_share(name, "is {}missing", "", here[at], others[at])
