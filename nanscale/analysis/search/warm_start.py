"""Fit earlier groups to new rows. The columns, their preparation and the clusters' numbers stay."""

from dataclasses import replace

import numpy as np

from nanscale.analysis.search.by_centers import with_components
from nanscale.analysis.search.discover import Discovery, finish
from nanscale.analysis.search.proposal import Proposal
from nanscale.analysis.search.stability import cluster_stability
from nanscale.engines.programs import BlockPasses, Program
from nanscale.methods.sampling.sample import Sample
from nanscale.models.groups import Groups
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import Explorer

_MOST_STEPS = 100


def carry_on(earlier: Groups, pilot: Sample, rng: np.random.Generator) -> Program[Discovery]:
    """The passes see the model's features, as does the `pilot`."""
    prepared = earlier.tails.view(pilot.rows)
    marginals = Marginals.of(prepared, earlier.components.schema)
    explorer = replace(Explorer.of(prepared, marginals, len(earlier), rng), prior=earlier.prior)
    groups, n_iter = earlier, 0
    if earlier.centers is None:
        # After a shift, all of a cluster's rows may look like outliers. So it begins at its rows.
        numbers, labels = earlier.components.means, earlier.labels_of_prepared(explorer.rows)
        is_seen = pilot.profile.is_observed[marginals.schema.numbers]
        start = explorer.around(numbers, labels) if is_seen.all() else earlier.components
        start = replace(start, background=earlier.components.background)
        fit = explorer.fit(start, earlier.shape)
        groups, n_iter = replace(earlier, components=fit.components), fit.n_iter
    elif pilot.is_whole:
        groups, n_iter = BlockPasses(pilot.rows).run(earlier.finish(1.0, _MOST_STEPS))
    groups, n_more = yield from finish(groups, pilot)
    if groups.centers is not None:
        groups = with_components(explorer, groups.tails, groups.embedding, groups.centers)
    return Discovery(
        Proposal(groups, None, n_iter + n_more),
        cluster_stability(groups, explorer),
        None if pilot.is_whole else len(pilot.rows),
    )
